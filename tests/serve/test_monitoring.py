import json
import re
import shutil
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.serve import webhook
from tests.peers.installed import require_peer
from tests.runtime.rig import alarm_keys
from tests.serve.rig import serve
from tests.waiting import until

ROOT = Path(__file__).parents[2]
RULES = ROOT / "config" / "alerts" / "mgcc.rules.yaml"


async def test_metrics_say_what_the_plant_does_and_leave_out_what_is_not_known(tmp_path):
    async with serve(tmp_path, cycling=False) as served:
        served.rig.served.cut("roof")
        decision = await served.rig.run_until(lambda decision: "roof: no reply" in alarm_keys(decision))
        families = list(text_string_to_metric_families((await served.http.get("/metrics")).text))
    values = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert all(family.name.startswith("mgcc_") for family in families)
    assert values["mgcc_power_kw", "engine"] == decision.assets["engine"].measured_kw
    assert values["mgcc_mode", "grid_connected"] == values["mgcc_alarm", "false", "roof: no reply", "warning"] == 1
    assert values["mgcc_device_up", "roof"] == 0 and ("mgcc_power_kw", "roof") not in values
    served_names = {family.name for family in families} | {key[0] for key in values}
    assert set(re.findall(r"mgcc_\w+", RULES.read_text())) <= served_names
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    assert [each.name for each in families if each.name not in manual and "process" not in each.name] == []


def test_prometheus_fires_the_example_rules(tmp_path):
    require_peer("promtool", shutil.which("promtool"))
    series = {'mgcc_readiness{state="ready"}': 0, 'mgcc_readiness{state="not_ready"}': 1, "mgcc_islanding_reserve": 1}
    fired = {
        "exp_labels": {"severity": "warning"},
        "exp_annotations": {"summary": "The site might not survive losing the grid"},
    }
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": f"{value}+0x10"} for name, value in series.items()],
        "alert_rule_test": [{"eval_time": "6m", "alertname": "MgccNotReadyToIsland", "exp_alerts": [fired]}],
    }
    (tmp_path / "test.yaml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    done = subprocess.run(["promtool", "test", "rules", tmp_path / "test.yaml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def receiver(answer):
    """`answer` is given how many posts have come, and returns the status for the last."""
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            posts.append(body | {"path": self.path, "authorization": self.headers["Authorization"]})
            self.send_response(answer(len(posts)))
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield (
                (f"serve.webhook.url=http://127.0.0.1:{server.server_port}/secret", "serve.webhook.retry_s=0.01"),
                posts,
            )
        finally:
            server.shutdown()


async def test_an_alarm_is_posted_until_it_arrives_and_again_when_it_clears(tmp_path):
    (tmp_path / "key").write_text("open sesame\n")
    with receiver(lambda count: 503 if count < 3 else 204) as (settings, posts):
        async with serve(tmp_path, *settings, f"serve.webhook.token_file={tmp_path / 'key'}") as served:
            served.daemon.alarm("disk: <full>", "it is full")
            await until(lambda: len(posts) == 3)
            served.daemon.alarm("disk: <full>", None)
            await until(lambda: len(posts) == 4)
            await served.until(lambda decision: not decision.alarms)
    assert posts[0] == posts[1] == posts[2]
    assert [(each["state"], each["key"], each["severity"]) for each in posts[2:]] == [
        ("raised", "disk: <full>", "warning"),
        ("cleared", "disk: <full>", "warning"),
    ]
    assert posts[0]["authorization"] == "Bearer open sesame" and "<" not in posts[0]["text"]


@pytest.mark.parametrize(("status", "tries"), [(500, 2), (404, 1), (307, 1)])
async def test_a_message_that_cannot_be_delivered_is_given_up_with_an_alarm(tmp_path, status, tries):
    with receiver(lambda count: status if count <= tries else 200) as (settings, posts):
        async with serve(tmp_path, *settings, "serve.webhook.attempts=2") as served:
            served.daemon.alarm("one: first", "first")
            await served.until(lambda decision: webhook.FAILING in alarm_keys(decision))
            assert "secret" not in json.dumps(await served.status())
            served.daemon.alarm("two: second", "second")
            await until(lambda: len(posts) > tries)
    assert [(each["key"], each["lost_before"]) for each in posts] == [("one: first", 0)] * tries + [("two: second", 1)]
    assert {each["path"] for each in posts} == {"/secret"}


async def test_a_hung_receiver_costs_no_cycle_and_only_the_oldest_messages(tmp_path, monkeypatch):
    monkeypatch.setattr(webhook, "MOST_QUEUED", 2)
    awake = threading.Event()
    with receiver(lambda _: awake.wait(60) and 200) as (settings, posts):
        async with serve(tmp_path, *settings, "serve.webhook.timeout_s=60", cycling=False) as served:
            for number in range(6):
                served.daemon.alarm(f"alarm: {number}", "up")
                await served.rig.run()
                await until(lambda: posts)
            awake.set()
            await until(lambda: len(posts) == 3)
    assert [(each["key"][-1], each["lost_before"]) for each in posts] == [("0", 0), ("4", 3), ("5", 0)]
