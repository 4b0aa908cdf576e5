"""Replay, restart, and the totals that outlive both."""

from dataclasses import replace
from math import inf
from pathlib import Path

import pytest
from pytest import approx

from controller.control.commands import Island, Override, SetLive
from controller.control.decision import Mode
from controller.control.memory import Memory
from controller.control.restart import resume
from controller.control.situation import planning_state
from controller.control.step import step
from controller.site.load import load_site, site_from
from controller.studies.bench import Bench
from sim_devices.events import Event
from tests.control.rig import (
    NOON,
    ONE_AREA,
    TWO_AREAS,
    ask,
    bench_of,
    generator,
    merged,
    minimal_points,
    one_area_script,
)


def test_a_replay_through_json_gives_the_same_decisions():
    bench = Bench(load_site("demo"))
    happenings = {
        10: Event("scale_load", None, 1.2),
        20: Event("lose_grid"),
        35: Event("trip", next(iter(bench.site.units))),
    }
    memory = Memory.initial(bench.site)
    for index in range(60):
        if index in happenings:
            bench.apply(happenings[index])
        recorded = bench.cycle()
        memory, replayed = step(bench.site, Memory.from_json(memory.to_json()), bench.snapshot)
        assert replayed == recorded


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 2}', "format 2"), ('{"format": 1}', "damaged"), ("{", "damaged")]
)
def test_a_memory_that_cannot_be_read_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        Memory.from_json(text)


@pytest.mark.parametrize("points", [{}, minimal_points("power_ref_kw")])
@pytest.mark.parametrize("forget", [False, True])
def test_a_restart_in_an_island_makes_no_bump(points, forget):
    bench = bench_of(TWO_AREAS, points)
    bench.apply(Event("lose_grid"))
    bench.run(40)
    before_kw = bench.plant.power_kw
    bench.restart(5, forget=forget)
    for _ in range(10):
        bench.cycle()
        assert bench.plant.power_kw == approx(before_kw, abs=1)
    assert bench.decision.mode is Mode.ISLANDED


def test_a_restart_keeps_the_mode_and_counts_the_gap_toward_an_order():
    bench = bench_of(ONE_AREA, {"control": {"auto_reconnect": True}})
    bench.settle()
    ask(bench, Island())
    bench.run(30)
    assert ask(bench, Override("dear", 100, for_s=60)).accepted
    bench.restart(30)
    assert (bench.run(25).mode, bench.decision.assets["dear"].state) == (Mode.ISLANDED, "overridden")
    assert bench.run(10).assets["dear"].state == "running"


def test_a_changed_site_keeps_what_still_applies():
    script = one_area_script()
    script.cycle(Override("dear", 25, 600), SetLive(False))
    script.site = site_from(
        merged(ONE_AREA, {"generators": {"dear": None, "new": generator(0.3)}, "loads": {"mill": {}}})
    )
    script.memory = resume(script.site, script.memory, script.time_s)
    decision = script.cycle(dear=None, new={"power_kw": 20})
    assert (decision.live, script.memory.orders, decision.targets.running) == (False, {}, ("cheap", "new"))


@pytest.mark.parametrize(
    ("change", "live"),
    [
        ({}, True),
        ({"name": "another"}, None),
        ({"control": {"write": True}}, None),
        ({"reserve": {"islanding": "fixed_droop"}}, None),  # with no breaker point, it may not be written to
    ],
)
def test_leave_to_write_holds_only_for_the_site_that_it_was_given_for(change, live):
    shadow = {"control": {"write": False}}
    script = one_area_script(shadow)
    assert script.cycle(SetLive(True)).live
    assert resume(site_from(merged(ONE_AREA, shadow, change)), script.memory, NOON).live is live


def test_a_state_saved_in_format_1_is_still_taken_up():
    """The file stands for what users have on disk, so it is never made again."""
    memory = Memory.from_json(Path(__file__).with_name("memory-format-1.json").read_text())
    resumed = resume(load_site("demo"), memory, memory.time_s + 5)
    assert (resumed.mode.mode, resumed.mode.by_choice, resumed.live) == (Mode.ISLANDED, True, True)
    assert resumed.runs == memory.runs
    assert resumed.estimates.area_kw == memory.estimates.area_kw != {}


def test_an_infinity_does_not_spoil_the_saved_state():
    script = one_area_script()
    script.cycle()
    memory = replace(script.memory, targets=replace(script.memory.targets, marginal_price={"main": inf}))
    assert Memory.from_json(memory.to_json()) == memory


def test_the_months_peak_is_the_highest_mean_and_starts_again_at_local_midnight():
    script = one_area_script({"timezone": "Europe/Oslo", "control": {"write": False}})
    script.time_s = NOON + 15 * 86_400 + 9 * 3600 - 1  # an hour before July begins in Oslo
    script.cycle()
    peaks_kw = [
        script.cycle(after_s=300, pcc={"power_kw": kw}).month_peak_kw for kw in [30, 270, -50, *[60] * 9, 10, 20, 30]
    ]
    assert peaks_kw == approx([0, 0, *[100] * 9, 0, 0, 0, 20])


def test_the_months_peak_outlives_a_restart_with_the_clock_unset():
    script = one_area_script({"control": {"write": False}})
    script.cycle(after_s=0)
    script.cycle(after_s=900)
    script.time_s, today_s = 100.0, script.time_s
    script.memory = resume(script.site, Memory.from_json(script.memory.to_json()), script.time_s)
    script.run(2)
    script.time_s = today_s + 60
    assert script.cycle().month_peak_kw == approx(105)
    assert planning_state(script.site, script.memory).month_peak_kw == approx(105)
