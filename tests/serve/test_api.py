import asyncio
import json
import re
import signal
import socket
import ssl
import subprocess
import sys

import httpx
import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from hypothesis import given
from hypothesis import strategies as st

from controller.control.decision import Mode
from controller.runtime.daemon import Daemon
from controller.serve import gate, web
from controller.serve.rates import RateLimit
from controller.serve.servers import NOT_RESTARTED, serving
from controller.serve.tokens import Holder, Role, Tokens, create_token, revoke_token
from controller.site.load import load_site
from controller.site.problems import InputError, RunError
from controller.site.serve import LOOPBACK, Address, Serve
from drivers.opcua.certificates import key_pem, make_certificate
from tests.runtime.rig import alarm_keys, rig_for
from tests.serve.rig import bearer, serve
from tests.waiting import PATIENCE_S, until


async def test_every_route_that_changes_anything_refuses_no_token_a_wrong_one_and_a_viewers(tmp_path):
    async with serve(tmp_path, demo=True) as served:
        routes = [
            (method, path.replace("{unit}", "engine"))
            for path, operations in served.servers.app.openapi()["paths"].items()
            for method in operations
            if method != "get"
        ]
        assert {("put", "/api/v1/grid/schedule"), ("post", "/api/v1/demo/events")} < set(routes)
        for method, path in [*routes, ("patch", "/a/route/of/the/future")]:
            for headers, refusal in (({}, 401), (bearer("mgcc_wrong"), 401), (bearer(served.viewer), 403)):
                response = await served.http.request(method, path, json={"kw": 5, "for_s": 60}, headers=headers)
                assert response.status_code == refusal, (method, path, headers)
        assert (await served.status())["events"] == []


async def test_a_schedule_is_followed_recorded_and_expires(tmp_path):
    async with serve(tmp_path) as served:
        answer = await served.command("PUT", "grid/schedule", {"kw": 20, "for_s": 60})
        assert (answer.status_code, answer.json()["accepted"]) == (200, True)
        order = (await served.status())["orders"]["pcc"]
        assert (order["kw"], order["who"]) == (20, "control-room")
        await until(lambda: abs(served.grid_kw - 20) < 3)
        await until(lambda: not served.daemon.memory.orders)
        recorded = []
        for _ in range(400):  # until the recorder's thread has written both
            events = (await served.http.get("/api/v1/events")).json()["events"]
            recorded = [(each["kind"], each["who"]) for each in events if each["kind"] in ("command", "expiry")]
            if len(recorded) == 2:
                break
            await asyncio.sleep(0.05)
        assert recorded == [("command", "control-room"), ("expiry", "controller")]


async def test_each_command_reaches_the_step_and_an_unsafe_one_is_refused_with_its_reason(tmp_path):
    async with serve(tmp_path, "control.reconnect_delay_s=2", "control.transfer_s=2") as served:

        async def verdict(*request):
            answer = await served.command(*request)
            assert answer.status_code == (200 if answer.json()["accepted"] else 409)
            return answer.json()["accepted"], answer.json()["reason"]

        accepted, reason = await verdict("PUT", "grid/schedule", {"kw": 5000})
        assert not accepted and "can be held safely" in reason
        assert (await verdict("PUT", "units/engine/override", {"kw": 900}))[0] is False
        assert (await verdict("PUT", "units/engine/override", {"kw": 90}))[0]
        await until(lambda: abs(served.plant.read("engine")["power_kw"] - 90) < 1)
        assert (await verdict("DELETE", "units/engine/order"))[0]
        assert (await verdict("PUT", "units/battery/withdrawal"))[0]
        assert (await served.status())["assets"]["battery"]["state"] == "withdrawn"
        assert (await verdict("DELETE", "units/battery/order"))[0]
        assert await verdict("DELETE", "units/engine/lock-out") == (False, "engine is not locked out")
        assert await verdict("DELETE", "grid/schedule") == (False, "pcc is under no order")
        assert await verdict("POST", "black-start") == (False, "the bus is not known to be dead")
        cycles = []
        served.daemon.listeners.append(cycles.append)
        assert (await verdict("POST", "grid/island"))[0]
        await served.until(lambda decision: decision.mode is Mode.ISLANDED)
        leaving = [each.decision for each in cycles if each.decision.mode is Mode.PLANNED_ISLANDING]
        assert leaving and all(each.assets["pcc"].reason == each.mode_reason for each in leaving)
        assert (await verdict("POST", "grid/reconnect"))[0]
        await served.until(lambda decision: decision.mode is Mode.GRID_CONNECTED)
        assert (await verdict("PUT", "control", {"live": False}))[0]
        assert (await served.status())["live"] is False
        unknown = await served.command("PUT", "units/engin/override", {"kw": 1})
        assert (unknown.status_code, "did you mean 'engine'?" in unknown.text) == (404, True)
        assert (await served.command("POST", "demo/events", {"action": "lose_grid"})).status_code == 404


BAD_BODIES = [
    *(
        f'{{"kw": {kw}, "for_s": 60}}'
        for kw in ("NaN", "-Infinity", "1e999", "1e30", "9" * 400, '"50"', "true", "null")
    ),
    *(f'{{"kw": 5, "for_s": {for_s}}}' for for_s in ("NaN", "0", "-1", "1e12")),
    *('{"kw": 5, "four_s": 60}', '{"kw": 5, "\\ud800": 1}', "{}", "[]", "", "{", "[" * 4000, b"\xff\xfe\x00"),
]


async def test_bad_requests_are_refused_in_a_sentence(tmp_path):
    async with serve(tmp_path) as served:
        http, operator = served.http, bearer(served.operator)
        for body in BAD_BODIES:
            response = await http.put("/api/v1/grid/schedule", content=body, headers=operator)
            assert response.status_code in (400, 422) and isinstance(response.json()["detail"], str), body
        assert (await served.command("PUT", "control", {"live": "no"})).status_code == 422
        lone = await http.post("/api/v1/alarms/acknowledge", content='{"key": "\\ud800"}', headers=operator)
        assert lone.status_code == 422
        assert (await http.put("/api/v1/grid/schedule", content=" " * 5000, headers=operator)).status_code == 413
        for query in (
            "",
            "channel=live&from=soon",
            "channel=live&from=2030-01-01&to=2020-01-01",
            "channel=live&points=0",
            "channel=powr_kw:engine",
            "channel=power_kw",
        ):
            assert (await http.get(f"/api/v1/history?{query}")).status_code == 422, query
        assert (await served.status())["events"] == []
        as_curl_sends_it = operator | {"Content-Type": "application/x-www-form-urlencoded"}
        assert (await http.put("/api/v1/grid/schedule", content='{"kw": 5}', headers=as_curl_sends_it)).is_success


async def test_other_sites_and_foreign_hosts_are_refused(tmp_path):
    async with serve(tmp_path, "serve.hosts=[plant.example]") as served:

        async def code(headers, method="GET", path="/api/v1/status"):
            return (await served.http.request(method, path, headers=headers)).status_code

        assert await code({}) == await code({"Host": "localhost:1"}) == await code({"Origin": served.url}) == 200
        for host in ("other.example", "127.0.0.1.other.example", "[", ""):
            assert await code({"Host": host}) == await code({"Host": host}, path="/") == 400
        for foreign in ({"Origin": "http://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}):
            assert await code(foreign) == 403
            assert await code(foreign | bearer(served.operator), "POST", "/api/v1/grid/island") == 403
        # What comes through a proxy does not come from loopback.
        assert await code({"Host": "plant.example"}) == 401
        assert await code({"Host": "plant.example"} | bearer(served.viewer)) == 200
        assert await code(bearer("mgcc_wrong")) == 401
        assert "default-src 'none'" in (await served.http.get("/")).headers["content-security-policy"]
        assert await code({}, path="/docs") == await code({}, path="/static/%2e%2e/app.py") == 404


async def test_beyond_loopback_reading_needs_a_token(tmp_path):
    async with serve(tmp_path) as served:
        wide = gate.Gate(served.servers.app, Serve(), Address("0.0.0.0", 8470), served.servers.tokens)  # never bound
        async with httpx.AsyncClient(transport=httpx.ASGITransport(wide), base_url="http://127.0.0.1") as http:
            for path in ("/api/v1/status", "/api/v1/site", "/api/v1/events", "/metrics", "/openapi.json"):
                assert (await http.get(path)).status_code == 401
                assert (await http.get(path, headers=bearer(served.viewer))).status_code == 200
            for path in ("/", "/static/js/main.js", "/healthz"):
                assert (await http.get(path)).status_code == 200


@pytest.mark.parametrize(
    "wide", ["listen=192.0.2.1:8470", "upward.opcua={listen: '192.0.2.1:4850', certificate: a, private_key: b}"]
)
async def test_beyond_loopback_nothing_listens_until_there_is_a_token(tmp_path, monkeypatch, wide):
    def never_bound(*_):
        raise RunError("it would have listened")

    monkeypatch.setattr("controller.serve.servers.listening", never_bound)
    daemon = Daemon(load_site("starter", [f"serve.{wide}"]), tmp_path)
    with pytest.raises(InputError, match=r"(?s)192\.0\.2\.1.*mgcc token create"):
        await serving(daemon).__aenter__()
    create_token(tmp_path, "wall", Role.VIEWER)
    with pytest.raises(RunError, match="would have listened"):
        await serving(daemon).__aenter__()


async def test_streams_are_limited_share_one_serialisation_and_end_with_their_token(tmp_path):
    async with serve(tmp_path, "serve.max_streams=1") as served:
        watch = served.servers.app.state.desk.watch
        async with served.http.stream("GET", "/api/v1/stream", headers=bearer(served.viewer)) as stream:
            lines = (line async for line in stream.aiter_lines() if line)
            first, second = [json.loads((await anext(lines)).removeprefix("data: ")) for _ in range(2)]
            assert second["time"] > first["time"]
            assert (await served.http.get("/api/v1/stream")).status_code == 503
            assert watch.status_json() is watch.status_json()
            revoke_token(tmp_path, "wall")
            _ = [line async for line in lines]
        async with served.http.stream("GET", "/api/v1/stream") as stream:
            assert stream.status_code == 200
        await until(lambda: watch.streams == 0)
        assert (await served.http.get("/api/v1/status", headers=bearer(served.viewer))).status_code == 401


async def test_health_fails_before_cycles_and_when_they_stop_and_no_command_lies_in_wait(tmp_path, monkeypatch):
    async with serve(tmp_path, cycling=False) as served:
        assert (await served.http.get("/healthz")).json()["status"] == "starting"
        assert (await served.http.get("/metrics")).status_code == 200
        await served.rig.run(3)
        assert (
            (await served.http.get("/healthz")).status_code == (await served.http.head("/healthz")).status_code == 200
        )
        await served.stall()
        health = await served.http.get("/healthz")
        assert (health.status_code, health.json()["status"]) == (503, "stalled")
        assert (await served.status())["stale"] is True
        monkeypatch.setattr("controller.serve.watch.Watch.stale_after_s", 0.01)
        assert (await served.command("POST", "grid/island")).status_code == 503
        assert (await served.rig.run()).replies == ()


async def test_history_is_bounded_and_shows_gaps_as_gaps(tmp_path):
    async with serve(tmp_path, "history.flush_s=0.05", cycling=False) as served:
        await served.rig.run(20)
        served.rig.served.advance(30)
        decision = await served.rig.run(20)

        async def history(**query):
            asked = {"channel": ["power_kw:engine", "power_kw:removed"], **query}
            return (await served.http.get("/api/v1/history", params=asked)).json()

        async with asyncio.timeout(PATIENCE_S):
            while len((answer := await history())["time"]) < 14:  # noqa: ASYNC110 - for the recorder's thread
                await asyncio.sleep(0.05)
        engine, unknown = answer["traces"]
        assert answer["step_s"] == 5
        assert [mean is None for mean in engine["mean"]] == [False] * 4 + [True] * 6 + [False] * 4
        assert engine["mean"][-1] == pytest.approx(decision.assets["engine"].measured_kw, abs=5)
        assert set(unknown["mean"]) == {None}
        assert len((await history(points=2, **{"from": "0001-01-02", "to": "9999-12-30"}))["time"]) <= 3
        assert (await history(to="1980-01-01"))["time"] == (await history(**{"from": "2300-01-01"}))["time"] == []
        unescaped = await served.http.get(f"/api/v1/history?channel=live&from={answer['time'][10]}")
        assert unescaped.json()["time"] == answer["time"][10:]
        served.rig.clock.error_s = -3600  # what was recorded now lies in the future
        assert (await history())["time"] == []


async def test_a_slow_cycle_is_no_gap_in_history(tmp_path):
    async with serve(tmp_path, "control.cycle_s=12", "history.flush_s=0.05", cycling=False) as served:
        await served.rig.run(12)
        await served.rig.stop()  # which writes what was waiting
        (live,) = (await served.http.get("/api/v1/history?channel=live")).json()["traces"]
    assert len(live["mean"]) > 4 and set(live["mean"]) == {1}


async def test_a_client_that_asks_too_often_waits_and_an_operator_still_gets_through(tmp_path, monkeypatch):
    monkeypatch.setattr(gate, "RateLimit", lambda per_s, burst: RateLimit(per_s, 3, lambda: 0.0))
    async with serve(tmp_path) as served:
        assert [(await served.http.get("/metrics")).status_code for _ in range(4)] == [200, 200, 200, 429]
        assert (await served.http.get("/healthz")).status_code == 200
        assert (await served.command("PUT", "grid/schedule", {"kw": 5})).is_success


@given(st.lists(st.floats(0, 1), max_size=200))
def test_no_more_is_admitted_than_the_rate_and_the_burst_allow(gaps_s):
    now_s, admitted = 0.0, 0
    limit = RateLimit(2, 5, lambda: now_s)
    for gap_s in gaps_s:
        now_s += gap_s
        admitted += limit.admits("a")
    assert min(5, len(gaps_s)) <= admitted <= 5 + 2 * now_s + 1e-6


async def test_a_connection_that_says_nothing_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(web, "IDLE_S", 0.05)
    async with serve(tmp_path, cycling=False) as served, asyncio.timeout(30):
        reader, writer = await asyncio.open_connection(LOOPBACK, httpx.URL(served.url).port)
        assert await reader.read() == b""
        writer.close()


async def test_tls(tmp_path):
    certificate, key = make_certificate("urn:test", LOOPBACK, 1)
    (tmp_path / "cert.pem").write_bytes(certificate.public_bytes(Encoding.PEM))
    (tmp_path / "key.pem").write_bytes(key_pem(key))
    files = [f"serve.tls.certificate={tmp_path / 'cert.pem'}", f"serve.tls.private_key={tmp_path / 'key.pem'}"]
    async with serve(tmp_path, *files, verify=ssl.create_default_context(cafile=tmp_path / "cert.pem")) as served:
        assert served.url.startswith("https://") and (await served.status())["site"] == "starter"
    (tmp_path / "key.pem").write_text("not a key")
    with pytest.raises(InputError, match=r"serve\.tls.*not a pair"):
        async with serve(tmp_path / "again", *files):
            pass


async def test_a_busy_port_is_an_error_unless_nobody_chose_it(tmp_path, monkeypatch):
    with socket.create_server((LOOPBACK, 0)) as taken:
        address = Address(*taken.getsockname())
        monkeypatch.setattr("controller.serve.servers.DEFAULT_LISTEN", str(address))
        async with rig_for(tmp_path) as rig:
            with pytest.raises(RunError, match=f"cannot listen on {address}: address already in use; .*--listen"):
                async with serving(rig.daemon, address):
                    pass
            handlers = signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)
            async with serving(rig.daemon) as servers:
                await rig.run()
                assert str(address) not in servers.url
                assert handlers == (signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT))
                rig.daemon.reload(rig.site.changed(serve=Serve(require_token=True)))
                await rig.run_until(lambda decision: NOT_RESTARTED in alarm_keys(decision), 5)
            assert rig.daemon.listeners == []


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("serve.listen=nowhere", "HOST:PORT"),
        ("serve.listen=127.0.0.1:70000", "HOST:PORT"),
        ("serve.upward.modbus.listen=0.0.0.0:502", "allow"),
        ("serve.upward.modbus.allow=[dms]", "not an IP address"),
        ("serve.upward.opcua.listen=0.0.0.0:4840", "mgcc certificate"),
        ("serve.webhook.url=file:///x", "not a web address"),
        ("serve.webhook.url=http://me:secret@127.0.0.1/", "token_file"),
        ("serve.hosts=[https://plant.example]", "scheme"),
    ],
)
def test_bad_settings_name_their_fix(override, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load_site("starter", [override])


def test_a_lent_token_is_stored_nowhere(tmp_path):
    tokens, holder = Tokens(tmp_path), Holder("demo", Role.OPERATOR)
    assert tokens.holder_of(tokens.lend(holder)) == holder
    assert list(tmp_path.iterdir()) == []


def test_the_daemon_imports_nothing_heavy():
    heavy = "{'plotly', 'scipy', 'highspy', 'asyncua', 'httpx'}"
    code = "import sys, controller.cli.run, controller.serve.app as app; app.plotly_folder()"
    code += f"; print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
