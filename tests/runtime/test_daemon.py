import asyncio
import os
import signal
import threading
from math import inf

import pytest

from controller.control.commands import Island, Reconnect, SetLive, Withdraw
from controller.control.decision import Mode, Ready
from controller.control.late import ARRIVED
from controller.history.cycles import stored_batches
from controller.history.database import reading
from controller.runtime import stepper
from controller.runtime.daemon import Daemon
from controller.runtime.planner import FAILED, REST_S
from controller.runtime.schedule import Schedule
from controller.site.problems import RunError
from sim_devices.events import Event
from tests.runtime.rig import QUICK, alarm_keys, rig_for
from tests.waiting import until


async def command(rig, action):
    reply = asyncio.create_task(rig.daemon.submit(action, "operator"))
    await asyncio.sleep(0)  # lets it queue
    await rig.run()
    return await reply


async def test_the_plant_follows_the_dispatch_on_both_protocols(tmp_path):
    async with rig_for(tmp_path, "demo") as rig:
        decision = await rig.run(40)
    assert (decision.mode, decision.readiness.state, decision.alarms) == (Mode.GRID_CONNECTED, Ready.READY, ())
    assert rig.plant.power_kw["fuel_cell"] == pytest.approx(decision.reference("fuel_cell", "power_ref_kw"), abs=1)
    assert rig.plant.grid_kw == pytest.approx(decision.reference("turbine", "flow_ref_kw"), abs=2)
    assert not rig.plant.truth.bad_references


async def test_shadow_mode_decides_and_writes_nothing_until_switched_live(tmp_path):
    async with rig_for(tmp_path, write=False) as rig:
        decision = await rig.run(20)
        assert decision.references
        assert (decision.live, rig.plant.truth.writes) == (False, 0)
        assert (await command(rig, SetLive(True))).accepted
        await rig.run(2)
        assert rig.plant.truth.writes


async def test_a_second_daemon_on_the_same_directory_is_refused(tmp_path):
    async with rig_for(tmp_path) as rig:
        with pytest.raises(RunError, match="already running"):
            await Daemon(rig.site, tmp_path).__aenter__()
        assert (await rig.run(2)).references


async def test_a_restart_keeps_the_mode_and_the_operators_orders_without_a_bump(tmp_path):
    async with rig_for(tmp_path) as rig:
        await rig.run(10)
        assert (await command(rig, Withdraw("battery", 3600))).accepted
        assert (await command(rig, Island())).accepted
        await rig.run_until(lambda decision: decision.mode is Mode.ISLANDED)
        before = await rig.run(30)
        await rig.stop()
        await rig.start()
        after = await rig.run()
    assert after.mode is Mode.ISLANDED
    assert after.assets["battery"].state == before.assets["battery"].state
    assert after.reference("engine", "power_ref_kw") == pytest.approx(before.reference("engine", "power_ref_kw"), abs=5)


async def test_a_step_that_raises_gives_a_safe_hold_until_it_stops(tmp_path, monkeypatch):
    async with rig_for(tmp_path) as rig:
        await rig.run(5)
        with monkeypatch.context() as patch:
            patch.setattr(stepper, "step", lambda *_: 1 / 0)
            held = await rig.run(3)
        assert held.mode is Mode.SAFE_HOLD
        assert any("ZeroDivisionError" in alarm.message for alarm in held.alarms)
        await rig.run_until(lambda decision: decision.mode is Mode.GRID_CONNECTED)


async def test_a_solver_that_misses_its_deadline_costs_no_cycle(tmp_path, monkeypatch):
    release, real_step = threading.Event(), stepper.step

    def stuck_unless_hurried(site, memory, snapshot, plan):
        assert snapshot.hurry or release.wait(60)
        return real_step(site, memory, snapshot, plan)

    monkeypatch.setattr(stepper, "may_run_long", lambda _: True)
    monkeypatch.setattr(stepper, "step", stuck_unless_hurried)
    async with rig_for(tmp_path) as rig:
        decision = await rig.run(3)
        release.set()
    assert rig.daemon.latest.snapshot.hurry
    assert decision.references


async def test_a_dispatch_that_ends_after_its_deadline_is_taken_up(tmp_path, monkeypatch):
    release, real_step = threading.Event(), stepper.step

    def slow_unless_hurried(site, memory, snapshot, plan):
        assert snapshot.hurry or release.wait(60)
        return real_step(site, memory, snapshot, plan)

    monkeypatch.setattr(stepper, "may_run_long", lambda _: True)
    monkeypatch.setattr(stepper, "step", slow_unless_hurried)
    async with rig_for(tmp_path, write=False) as rig:
        assert "dispatch: fallback" in alarm_keys(await rig.run())
        release.set()
        decision = await rig.run_until(lambda _: rig.daemon.latest.snapshot.late)
    assert decision.dispatched == ARRIVED
    assert "dispatch: fallback" not in alarm_keys(decision)
    with reading(tmp_path) as database:
        assert list(stored_batches(database, 0, inf))[-1].cycles[-1].snapshot == rig.daemon.latest.snapshot


@pytest.mark.parametrize("ending", ["stop", "shadow"])
async def test_a_close_request_is_withdrawn_before_the_daemon_lets_go(tmp_path, ending):
    async with rig_for(tmp_path, overrides=(*QUICK, "control.reconnect_delay_s=0")) as rig:
        await rig.run(8)
        assert (await command(rig, Island())).accepted
        await rig.run_until(lambda decision: decision.mode is Mode.ISLANDED)
        rig.served.advance = lambda _: None  # so that the relay has no time to close
        assert (await command(rig, Reconnect())).accepted
        await rig.run_until(lambda _: rig.plant.read("pcc")["close_request"] == 1)
        if ending == "stop":
            await rig.stop()
        else:
            rig.daemon.reload(rig.site.changed(control=rig.site.control.model_copy(update={"write": False})))
            assert not (await rig.run()).live
        assert rig.plant.read("pcc")["close_request"] == 0


@pytest.mark.parametrize("step_s", [-3600, 365 * 86_400])
async def test_a_clock_step_is_alarmed_and_moves_no_timer(tmp_path, step_s):
    async with rig_for(tmp_path) as rig:
        await rig.run(5)
        await command(rig, Withdraw("battery", 20))
        withdrawn = (await rig.run()).assets["battery"].state
        rig.clock.error_s = step_s
        decision = await rig.run(2)
        assert "clock: stepped" in alarm_keys(decision)
        assert decision.assets["battery"].state == withdrawn
        assert (await rig.run(25)).assets["battery"].state != withdrawn


async def test_losing_every_link_is_alarmed_and_recovered_from(tmp_path):
    async with rig_for(tmp_path, overrides=(*QUICK, "grid.device.timeout_s=0.2")) as rig:
        await rig.run(5)
        rig.served.apply(Event("cut_link"))
        rig.served.advance(10)
        lost = await rig.run_until(lambda decision: "pcc: no reply" in alarm_keys(decision), cycles=5)
        assert lost.readiness.state is Ready.UNKNOWN
        rig.served.apply(Event("restore_link"))
        await rig.run_until(lambda decision: decision.readiness.state is not Ready.UNKNOWN)


async def test_a_reload_takes_effect_at_the_next_cycle(tmp_path):
    async with rig_for(tmp_path) as rig:
        assert (await rig.run(20)).targets.grid_kw != pytest.approx(30, abs=1)
        rig.daemon.reload(rig.site.changed(grid=rig.site.grid.model_copy(update={"schedule_kw": 30.0})))
        assert (await rig.run(2)).targets.grid_kw == pytest.approx(30, abs=0.1)


async def test_a_plan_survives_a_killed_worker_a_restart_and_a_reload_and_then_expires(tmp_path):
    async with rig_for(tmp_path, overrides=["planning.horizon_hours=6"]) as rig:
        planner = rig.daemon.planner
        await rig.run_until(lambda _: planner.busy)
        await until(lambda: planner.worker.pid)
        os.kill(planner.worker.pid, signal.SIGKILL)
        await until(lambda: not planner.busy)
        decision = await rig.run()
        assert FAILED in alarm_keys(decision)
        assert decision.targets.guided_by != "plan"

        await rig.run(int(REST_S) + 1)
        await until(lambda: not planner.busy)
        assert FAILED not in alarm_keys(await rig.run_until(lambda decision: decision.targets.guided_by == "plan"))

        await rig.stop()
        await rig.start()
        rig.daemon.planner.tend = lambda *_: None
        assert (await rig.run()).targets.guided_by == "plan"
        rig.daemon.reload(rig.site.changed())
        assert (await rig.run()).targets.guided_by == "plan"

        rig.served.advance(rig.site.planning.lifetime_s)
        await rig.run_until(lambda decision: decision.targets.guided_by != "plan", cycles=5)


async def test_the_schedule_repeats_its_jobs_on_the_event_loop():
    threads = asyncio.Queue()
    schedule = Schedule()
    schedule.start([(0.01, lambda: threads.put_nowait(threading.current_thread()))])
    async with asyncio.timeout(30):
        assert [await threads.get() for _ in range(3)] == [threading.current_thread()] * 3
    schedule.stop()
