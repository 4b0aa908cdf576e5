import pytest
from pytest import approx

from controller.control.commands import (
    Acknowledge,
    Command,
    CommandAdapter,
    Override,
    Release,
    ReleaseExchange,
    ResetLockOut,
    SetExchange,
    SetLive,
    Withdraw,
)
from controller.control.fitness import run_problems
from controller.site.load import site_from
from tests.control.rig import (
    ONE_AREA,
    TWO_AREAS,
    ask,
    assert_sound,
    bench_of,
    generator,
    merged,
    minimal_points,
    one_area_script,
)

RESERVED = {"reserve": {"islanding": "fixed_droop"}}


def test_an_override_is_recorded_followed_and_expires_whatever_the_wall_clock_does():
    script = one_area_script()
    script.run(10)
    decision = script.cycle(Override("dear", 25, for_s=30))
    assert [(event.kind, event.who, event.time_s) for event in decision.events] == [("command", "kim", script.time_s)]
    script.time_s += 1e6
    assert script.run(29).reference("dear", "power_ref_kw") == 25
    assert script.decision.assets["dear"].reason == "held at 25 kW: overridden by kim"
    assert script.cycle().reference("dear", "power_ref_kw") == approx(20, abs=0.01)


def test_a_set_exchange_is_followed_until_released():
    bench = bench_of(ONE_AREA)
    bench.settle()
    assert ask(bench, SetExchange(-20, 900)).accepted
    bench.run(10)
    assert bench.plant.grid_kw == approx(-20, abs=0.5)
    assert ask(bench, ReleaseExchange()).accepted
    bench.run(10)
    assert bench.plant.grid_kw == approx(105, abs=0.5)


def test_a_withdrawn_unit_stops_once_its_relief_runs():
    quick = {"warm_up_s": 2, "cool_down_s": 2}
    units = {"generators": {"cheap": {"commitment": quick}, "spare": generator(0.4, commitment=quick)}}
    bench = bench_of(ONE_AREA, RESERVED, units)
    bench.run(30)
    assert not bench.plant.sources["spare"].running
    assert ask(bench, Withdraw("cheap", 600)).accepted
    bench.run_until(lambda _: not bench.plant.sources["cheap"].running, 60)
    assert bench.plant.sources["spare"].running
    assert_sound(bench)


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        (SetExchange(290, 60), "only -100.0 to 210.0 kW"),
        (SetExchange(float("nan"), 60), "not a number"),
        (SetExchange(0, 0), "must last"),
        (SetExchange(0, float("nan")), "must last"),
        (Override("cheap", 250, 60), "20 to 200 kW"),
        (Override("chaep", 50, 60), "did you mean 'cheap'"),
        (Withdraw("cheap", 60), "if the grid were lost"),
        (Release("cheap"), "under no order"),
        (ResetLockOut("cheap"), "not locked out"),
        (Acknowledge("pcc: no reply"), "no alarm"),
    ],
)
def test_a_refusal_gives_its_reason_and_changes_nothing(action, reason):
    script = one_area_script(RESERVED)
    before = script.run(10)
    after = script.cycle(action)
    assert not after.replies[0].accepted
    assert reason in after.replies[0].reason
    assert after.references == before.references
    assert [event.kind for event in after.events] == ["refusal"]


def test_the_islands_only_holder_cannot_be_withdrawn():
    bench = bench_of(ONE_AREA, {"grid": None, "generators": {"dear": {"droop_kw_per_hz": 0}}})
    bench.settle()
    assert "only unit" in ask(bench, Withdraw("cheap", 60)).reason


def test_commands_round_trip_as_json():
    command = Command(Withdraw("cheap", 60), "kim", "7")
    assert CommandAdapter.validate_json(CommandAdapter.dump_json(command)) == command


NO_BREAKER = {"grid": {"device": {"points": {"breaker_closed": None}}}}
NO_RESERVE = {"reserve": {"islanding": "none"}}


@pytest.mark.parametrize(
    ("parts", "places"),
    [
        ([minimal_points("flow_ref_kw")], []),
        ([minimal_points("flow_ref_kw"), NO_BREAKER], ["grid.device"]),
        ([minimal_points("flow_ref_kw"), NO_BREAKER, NO_RESERVE], []),
        ([minimal_points("power_ref_kw"), NO_BREAKER, NO_RESERVE], ["grid.device"]),
        ([minimal_points("power_ref_kw"), NO_BREAKER, {"control": {"write": False}}], []),
        ([minimal_points("flow_ref_kw"), {"grid": {"buy_price": None}}], ["grid"]),
    ],
)
def test_what_run_must_refuse(parts, places):
    assert [problem.place for problem in run_problems(site_from(merged(TWO_AREAS, *parts)))] == places


def test_a_command_cannot_make_live_what_run_would_refuse():
    bench = bench_of(TWO_AREAS, minimal_points("flow_ref_kw"), NO_BREAKER, live=False)
    assert "breaker" in ask(bench, SetLive(True)).reason
    assert not bench.plant.truth.writes
