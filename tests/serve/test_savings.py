"""Against sums done by hand, on a history written for the purpose."""

import asyncio
from contextlib import closing

import pytest

from controller.history.database import open_for_writing
from controller.history.samples import SUMMARY_S
from controller.serve.baseline import compare
from controller.serve.savings import Savings, _in_worker
from controller.site.load import site_from
from tests.serve.rig import serve

NIGHT, DAY = 0.1, 0.3
MIDNIGHT_S = 1_781_481_600
SITE = {
    "format": 1,
    "name": "shop",
    "grid": {
        "import_max_kw": 500,
        "buy_price": {"periods": [{"value": NIGHT, "from": "00:00", "to": "01:00"}, {"value": DAY}]},
    },
    "batteries": {
        "pack": {
            "capacity_kwh": 100,
            "charge_max_kw": 50,
            "discharge_max_kw": 50,
            "charge_efficiency_percent": 100,
            "discharge_efficiency_percent": 100,
        }
    },
    "loads": {"shop": {}},
}


def savings_of(folder, battery_kw, soc_percent, unnamed_kw=0, **others):
    """Two hours of a 50 kW load, in quarters; the first hour is cheap."""
    channels = {("load_kw", "shop"): [50] * 8, ("power_kw", "pack"): battery_kw}
    channels["flow_kw", "site"] = [50 + unnamed_kw - kw for kw in battery_kw]
    channels["soc_percent", "pack"] = [soc_percent - sum(battery_kw[:n]) / 4 - battery_kw[n] / 8 for n in range(8)]
    channels |= {(key, ""): others.get(key, [1] * 8) for key in ("live", "breaker_closed")}
    with closing(open_for_writing(folder)) as database:
        for number, (channel, values) in enumerate(channels.items()):
            database.execute("INSERT INTO channels VALUES (?, ?, ?)", (number, *channel))
            rows = [(SUMMARY_S, MIDNIGHT_S + n * SUMMARY_S, number, 1, *[value] * 3) for n, value in enumerate(values)]
            database.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
        return compare(database, site_from(SITE), MIDNIGHT_S, MIDNIGHT_S + 7200)


def test_buying_cheap_for_a_dear_hour_saves_the_spread(tmp_path):
    savings = savings_of(tmp_path, [-50] * 4 + [50] * 4, 0)
    assert (savings.cost, savings.baseline_cost) == pytest.approx((100 * NIGHT, 50 * NIGHT + 50 * DAY), abs=0.01)
    assert (savings.saved, savings.compared_h) == pytest.approx((50 * (DAY - NIGHT), 2), abs=0.01)


def test_doing_as_load_following_does_saves_nothing(tmp_path):
    assert savings_of(tmp_path, [50] * 4 + [0] * 4, 50).saved == pytest.approx(0, abs=0.01)


def test_energy_kept_in_store_is_credited_and_not_taken_for_a_loss(tmp_path):
    savings = savings_of(tmp_path, [0] * 8, 100)
    assert (savings.cost - savings.baseline_cost, savings.stored_kwh) == pytest.approx((20, 100), abs=0.01)
    assert savings.saved == pytest.approx(0, abs=0.01)


def test_load_that_no_name_accounts_for_is_the_rules_to_serve_too(tmp_path):
    savings = savings_of(tmp_path, [0] * 8, 0, unnamed_kw=20)
    assert (savings.baseline_cost, savings.saved) == pytest.approx((70 * (NIGHT + DAY), 0), abs=0.01)


def test_a_loss_is_reported_as_one(tmp_path):
    assert savings_of(tmp_path, [50] * 4 + [-50] * 4, 50).saved == pytest.approx(-50 * (DAY - 0.2), abs=0.01)


def test_shadow_mode_and_islands_are_left_out(tmp_path):
    assert savings_of(tmp_path / "a", [0] * 8, 0, live=[0] * 8).saved is None
    partly = savings_of(tmp_path / "b", [0] * 8, 0, live=[0.5] + [1] * 7, breaker_closed=[1, 1, 1, 0] + [1] * 4)
    assert (partly.compared_h, partly.saved) == pytest.approx((1.5, 0), abs=0.01)


def test_without_history_the_note_says_so_plainly(tmp_path):
    assert _in_worker(site_from(SITE), tmp_path, 0, 1) == Savings(note="history cannot be read")


async def test_a_daemon_that_runs_load_following_finds_next_to_no_saving(tmp_path):
    async with serve(tmp_path, "history.flush_s=0.05", cycling=False) as served:
        await served.rig.run(90)
        answers = await asyncio.gather(*(served.http.get("/api/v1/savings") for _ in range(3)))
    savings = answers[0].json()
    assert all(answer.json() == savings for answer in answers)
    assert savings["cost"] > 0 and abs(savings["saved"]) < 0.1 * savings["cost"], savings
