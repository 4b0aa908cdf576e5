"""Transitions, their time-outs and their ways back, against the simulated plant."""

from itertools import pairwise

from pytest import approx

from controller.control.commands import BlackStart, Island, Reconnect, SetLive
from controller.control.decision import Mode
from sim_devices.events import Event
from tests.control.rig import ONE_AREA, TWO_AREAS, alarms, ask, assert_sound, bench_of, device

SWITCHED = device("power_kw", "connected", "connect_command")
FORMING = {
    "generators": {"cheap": {"grid_forming": True}},
    "loads": {"town": {"device": SWITCHED}, "mill": {"peak_kw": 80, "shed": {"cost_per_kwh": 2}}},
    "simulation": {"load_kw": {"mill": 60}},
}


def reach(bench, mode, within_s=120):
    return bench.run_until(lambda decision: decision.mode is mode, within_s)


def islanded(*parts):
    bench = bench_of(*parts)
    bench.settle()
    bench.apply(Event("lose_grid"))
    reach(bench, Mode.ISLANDED)
    return bench


def test_a_planned_islanding_opens_on_no_flow_and_stays_until_told():
    bench = bench_of(TWO_AREAS, {"control": {"auto_reconnect": True}})
    bench.settle()
    assert ask(bench, Island()).accepted
    bench.run_until(lambda decision: decision.reference("pcc", "open_command"))
    assert abs(bench.decision.flows["north"].measured_kw) < 10
    assert (bench.run(60).mode, bench.decision.alarms) == (Mode.ISLANDED, ())
    assert bench.plant.truth.worst_deviation_hz < 0.01
    assert ask(bench, Reconnect()).accepted
    reach(bench, Mode.GRID_CONNECTED)
    assert_sound(bench)


def test_a_breaker_that_does_not_open_sends_the_site_back():
    bench = bench_of(ONE_AREA)
    import_kw = bench.settle().targets.grid_kw
    bench.apply(Event("jam_breaker"))
    ask(bench, Island())
    assert alarms(reach(bench, Mode.GRID_CONNECTED)) == {"pcc: islanding failed"}
    assert bench.run(15).reference("pcc", "open_command") == 0
    assert bench.plant.grid_kw == approx(import_kw, abs=1)


def test_an_islanding_is_called_off_when_the_flow_will_not_come_down():
    bench = bench_of(ONE_AREA, {"control": {"islanding_timeout_s": 40}})
    bench.settle()
    bench.apply(Event("stick"))
    ask(bench, Island())
    assert "pcc: islanding failed" in alarms(reach(bench, Mode.GRID_CONNECTED))
    assert not bench.plant.truth.switching.count


def test_an_islanding_that_would_lose_critical_load_is_refused():
    bench = bench_of(ONE_AREA, {"simulation": {"load_kw": {"town": 450}}})
    bench.settle()
    assert ask(bench, Island()).reason == "50 kW of critical load could not be carried"


def test_reconnection_is_opt_in():
    bench = islanded(ONE_AREA)
    assert ask(bench, Reconnect()).reason == "the grid is not healthy"
    bench.apply(Event("restore_grid"))
    assert bench.run(60).mode is Mode.ISLANDED


def test_the_grid_must_stay_healthy_and_the_exchange_ramps_from_zero():
    bench = islanded(TWO_AREAS, {"control": {"auto_reconnect": True}})
    for event in ("restore_grid", "lose_grid", "restore_grid"):
        bench.apply(Event(event))
        assert bench.run(15).mode is Mode.ISLANDED
    reach(bench, Mode.GRID_CONNECTED, within_s=15)
    references_kw = [0, bench.decision.reference("n_ffc", "flow_ref_kw")]
    references_kw += [bench.cycle().reference("n_ffc", "flow_ref_kw") for _ in range(12)]
    assert references_kw[-1] == approx(bench.decision.targets.grid_kw)
    assert max(b - a for a, b in pairwise(references_kw)) < references_kw[-1] / 9
    assert not bench.decision.alarms
    assert_sound(bench)


def test_a_close_request_is_withdrawn_when_the_relay_does_not_close():
    bench = islanded(ONE_AREA, {"control": {"sync_timeout_s": 15}})
    bench.apply(Event("restore_grid"))
    bench.apply(Event("jam_breaker"))
    ask(bench, Reconnect())
    reach(bench, Mode.RESYNCHRONISING)
    assert not ask(bench, SetLive(False)).accepted
    assert "pcc: reconnection failed" in alarms(reach(bench, Mode.ISLANDED))
    assert not bench.plant.breaker.requested


def test_a_relay_that_waits_for_the_phase_is_given_some_slip():
    bench = islanded(TWO_AREAS)
    bench.apply(Event("restore_grid"))
    bench.apply(Event("jam_breaker"))
    ask(bench, Reconnect())
    reach(bench, Mode.RESYNCHRONISING)
    bench.run(50)
    assert bench.plant.frequency_hz == approx(49.99, abs=0.001)


def test_a_dead_bus_waits_for_a_command_then_load_returns_critical_first():
    bench = bench_of(ONE_AREA, FORMING, {"simulation": {"load_kw": {"town": 120}}})
    bench.settle()
    assert not ask(bench, BlackStart()).accepted
    bench.apply(Event("blackout"))
    assert "site: dead bus" in alarms(bench.run(30))
    assert (bench.decision.mode, bench.plant.live) == (Mode.SAFE_HOLD, False)
    assert ask(bench, BlackStart()).accepted
    events = [event for _ in range(100) for event in bench.cycle().events]
    assert [event.subject for event in events if event.message == "restored"] == ["town", "mill"]
    assert (bench.decision.mode, bench.plant.truth.blackouts.count) == (Mode.ISLANDED, 1)
    assert_sound(bench)


def test_an_automatic_black_start_is_tried_once():
    bench = bench_of(ONE_AREA, FORMING, {"control": {"auto_black_start": True, "black_start_timeout_s": 30}})
    bench.settle()
    bench.apply(Event("blackout"))
    bench.apply(Event("fail_starts", "cheap", 9))
    reach(bench, Mode.BLACK_START)
    assert "site: black start failed" in alarms(reach(bench, Mode.SAFE_HOLD))
    assert all(bench.cycle().mode is Mode.SAFE_HOLD for _ in range(60))
    assert bench.plant.read("cheap")["run_command"] == 0


def test_a_black_start_that_collapses_is_given_up():
    bench = bench_of(
        ONE_AREA, {"generators": {"cheap": {"grid_forming": True}}, "simulation": {"load_kw": {"town": 380}}}
    )
    bench.settle()
    bench.apply(Event("blackout"))
    bench.run(3)
    ask(bench, BlackStart())
    assert "site: black start failed" in alarms(bench.run(100))
    assert (bench.decision.mode, bench.plant.truth.starts) == (Mode.SAFE_HOLD, 1)


def test_a_dead_site_takes_the_grid_back():
    bench = bench_of(ONE_AREA, FORMING, {"control": {"auto_reconnect": True}})
    bench.settle()
    bench.apply(Event("blackout"))
    bench.run(5)
    bench.apply(Event("restore_grid"))
    reach(bench, Mode.GRID_CONNECTED)
    assert not bench.run(60).alarms
    assert bench.plant.power_kw["cheap"] > 100


def test_with_all_links_lost_nothing_is_steered_and_control_resumes_without_a_bump():
    bench = bench_of(TWO_AREAS)
    bench.settle()
    before_kw = bench.plant.power_kw
    bench.silence()
    assert "site: no readings" in alarms(reach(bench, Mode.SAFE_HOLD))
    assert not any(write.value for write in bench.verdict.writes)
    bench.restore()
    assert (bench.run(10).mode, bench.decision.alarms) == (Mode.GRID_CONNECTED, ())
    assert bench.plant.power_kw == approx(before_kw, abs=0.5)


def test_shadow_mode_follows_the_breaker_and_starts_no_transition():
    bench = bench_of(TWO_AREAS, {"control": {"auto_reconnect": True}}, live=False)
    bench.run(5)
    assert "shadow" in ask(bench, Island()).reason
    bench.apply(Event("open_breaker"))
    assert (bench.run(80).mode, bench.plant.truth.writes) == (Mode.ISLANDED, 0)
