"""The state machine of the modes. docs/modes.md has the diagram.

The breaker's position outranks everything: whatever the mode was, it follows a breaker that has moved. Each stage of a
transition waits for feedback, and at its time-out goes back to where it came from, with an alarm.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from controller.control.cycle import Cycle
from controller.control.decision import Mode, Severity
from controller.control.memory import Memory, ModeState, Phase, Stage
from controller.site.schema import PCC

SETTLED_HZ = 0.1
SETTLING_TIMEOUT_S = 30.0


def advance_mode(cycle: Cycle, memory: Memory) -> Memory:
    state = _watch_grid(cycle, memory.mode)
    state = _forced(cycle, state) or _STEPS[state.mode](cycle, memory, state)
    if state.failure:
        cycle.alarm(*state.failure)
    if state.islanded and cycle.site.grid and not state.by_choice:
        cycle.alarm("pcc: grid lost", "the PCC has opened, and the site is on its own", Severity.CRITICAL)
    if cycle.seen.dead_bus:
        cycle.alarm("site: dead bus", "the site is without power", Severity.CRITICAL)
    if state.stage is Stage.BLIND:
        cycle.alarm("site: no readings", f"safe hold: {state.reason}", Severity.CRITICAL)
    return memory if state is memory.mode else replace(memory, mode=state)


def enter(cycle: Cycle, state: ModeState, mode: Mode, reason: str, stage: Stage = Stage.STEADY) -> ModeState:
    if (mode, stage) == (state.mode, state.stage):
        return _waiting(state, reason)
    cycle.event("mode", mode.value, reason)
    return replace(state, mode=mode, stage=stage, reason=reason, since_s=cycle.now_s, settled_since_s=None)


def opening_flow_kw(cycle: Cycle) -> float:
    return cycle.settings.open_below_kw or 0.01 * cycle.layout.capacity_kw


def _waiting(state: ModeState, reason: str) -> ModeState:
    return state if reason == state.reason else replace(state, reason=reason)


def _watch_grid(cycle: Cycle, state: ModeState) -> ModeState:
    healthy = cycle.seen.get(PCC, "grid_healthy") == 1
    if healthy == (state.healthy_since_s is not None):
        return state
    return replace(state, healthy_since_s=cycle.now_s if healthy else None)


def _forced(cycle: Cycle, state: ModeState) -> ModeState | None:
    """The changes that the plant makes for us."""
    seen = cycle.seen
    if seen.blind:
        return enter(cycle, state, Mode.SAFE_HOLD, "no device answers, so all is left to droop", Stage.BLIND)
    if seen.breaker_closed is not None and seen.breaker_closed == state.islanded:
        return _follow_breaker(cycle, replace(state, islanded=not seen.breaker_closed, switched_s=cycle.now_s))
    sequenced = state.mode is Mode.RESYNCHRONISING or state.stage in (Stage.ISOLATING, Stage.ENERGISING)
    if seen.dead_bus and not sequenced and state.stage is not Stage.DEAD_BUS:
        return enter(cycle, state, Mode.SAFE_HOLD, "the bus is dead", Stage.DEAD_BUS)
    if not cycle.live and state.mode in (Mode.PLANNED_ISLANDING, Mode.RESYNCHRONISING, Mode.BLACK_START):
        return _steady(cycle, replace(state, request=None), "shadow mode called off the transition")
    return None


def _follow_breaker(cycle: Cycle, state: ModeState) -> ModeState:
    if not state.islanded:
        state = replace(state, request=None, by_choice=False, failure=None, black_start_tried=False)
        return enter(cycle, state, Mode.GRID_CONNECTED, "the PCC has closed")
    if state.mode is Mode.BLACK_START:
        return state
    asked = state.mode is Mode.PLANNED_ISLANDING or state.request == "island"
    state = replace(state, request=None, by_choice=asked, failure=None)
    if cycle.seen.dead_bus:
        return enter(cycle, state, Mode.SAFE_HOLD, "the PCC has opened, and the bus is dead", Stage.DEAD_BUS)
    if state.stage is Stage.OPENING:
        return enter(cycle, state, Mode.ISLANDED, "the PCC has opened as planned")
    return enter(cycle, state, Mode.UNPLANNED_ISLANDING, "the PCC has opened; restoring frequency")


def _steady(cycle: Cycle, state: ModeState, reason: str) -> ModeState:
    if cycle.seen.dead_bus:
        return enter(cycle, state, Mode.SAFE_HOLD, reason, Stage.DEAD_BUS)
    return enter(cycle, state, Mode.ISLANDED if state.islanded else Mode.GRID_CONNECTED, reason)


def _give_up(cycle: Cycle, state: ModeState, key: str, message: str) -> ModeState:
    return _steady(cycle, replace(state, request=None, failure=(key, message)), message)


def _settling(cycle: Cycle, state: ModeState, goal_met: bool) -> ModeState:
    if goal_met == (state.settled_since_s is not None):
        return state
    return replace(state, settled_since_s=cycle.now_s if goal_met else None)


def _grid_connected(cycle: Cycle, memory: Memory, state: ModeState) -> ModeState:
    if state.request == "island":
        state = replace(state, request=None, failure=None)
        return enter(cycle, state, Mode.PLANNED_ISLANDING, "bringing the exchange to zero", Stage.UNLOADING)
    return state


def _planned_islanding(cycle: Cycle, memory: Memory, state: ModeState) -> ModeState:
    settings = cycle.settings
    if state.request == "reconnect":
        return _steady(cycle, replace(state, request=None), "the islanding was called off")
    flow_kw = cycle.seen.flow_kw.get(cycle.site.root)
    if flow_kw is None or cycle.seen.breaker_closed is None:
        return _give_up(
            cycle, state, "pcc: islanding failed", "the PCC cannot be read, so the islanding was called off"
        )
    if state.stage is Stage.OPENING:
        if cycle.timed_out(state.since_s, settings.breaker_timeout_s):
            return _give_up(cycle, state, "pcc: islanding failed", "the breaker did not open")
        return state
    short = memory.targets is None or memory.targets.critical_kw > 0
    state = _settling(cycle, state, abs(flow_kw) <= opening_flow_kw(cycle) and not short and _has_holder(cycle, memory))
    if cycle.lasted(state.settled_since_s, settings.meter_lag_s) and cycle.now_s > state.since_s:
        return enter(cycle, state, Mode.PLANNED_ISLANDING, "opening the PCC", Stage.OPENING)
    if cycle.timed_out(state.since_s, settings.islanding_timeout_s):
        return _give_up(cycle, state, "pcc: islanding failed", f"the exchange stayed at {flow_kw:.0f} kW, not zero")
    return state


def _has_holder(cycle: Cycle, memory: Memory) -> bool:
    if (targets := memory.targets) is None:
        return False
    on = [*targets.running, *(name for name in cycle.site.batteries if name not in targets.unavailable)]
    return any(cycle.can_hold_frequency(name) or targets.droop_kw_per_hz.get(name) for name in on)


def _unplanned_islanding(cycle: Cycle, memory: Memory, state: ModeState) -> ModeState:
    state = _settling(cycle, state, abs(cycle.deviation_hz) <= SETTLED_HZ)
    if cycle.lasted(state.settled_since_s, cycle.settings.meter_lag_s):
        return enter(cycle, state, Mode.ISLANDED, "frequency has settled")
    if cycle.timed_out(state.since_s, SETTLING_TIMEOUT_S):
        return enter(cycle, state, Mode.ISLANDED, "frequency has not settled")
    return state


def _islanded(cycle: Cycle, memory: Memory, state: ModeState) -> ModeState:
    if state.black_start_tried and cycle.lasted(state.since_s, cycle.settings.black_start_timeout_s):
        state = replace(state, black_start_tried=False)
    return _toward_grid(cycle, state)


def _toward_grid(cycle: Cycle, state: ModeState) -> ModeState:
    automatic = cycle.settings.auto_reconnect and not state.by_choice
    if not (cycle.site.grid and cycle.live and (automatic or state.request == "reconnect")):
        return state
    if not cycle.takes(PCC, "close_request") or cycle.seen.breaker_closed is not False:
        return state
    if state.healthy_since_s is None:
        return _waiting(state, "waiting for the grid to return")
    if not cycle.lasted(state.healthy_since_s, cycle.settings.reconnect_delay_s):
        return _waiting(state, f"the grid is back, and must stay healthy for {cycle.settings.reconnect_delay_s:g} s")
    return enter(cycle, state, Mode.RESYNCHRONISING, "waiting for the sync-check relay to close")


def _resynchronising(cycle: Cycle, memory: Memory, state: ModeState) -> ModeState:
    if state.request == "island":
        return _steady(cycle, replace(state, request=None, by_choice=True), "the reconnection was called off")
    if state.healthy_since_s is None or cycle.seen.breaker_closed is None:
        return _steady(cycle, state, "the grid is no longer known to be healthy")
    if cycle.timed_out(state.since_s, cycle.settings.sync_timeout_s):
        waiting_again = replace(state, healthy_since_s=cycle.now_s)
        return _give_up(cycle, waiting_again, "pcc: reconnection failed", "the sync-check relay did not close")
    return state


def _safe_hold(cycle: Cycle, memory: Memory, state: ModeState) -> ModeState:
    if not cycle.seen.dead_bus:
        return _steady(cycle, state, "control resumes from the measured state")
    if (reconnecting := _toward_grid(cycle, state)).mode is Mode.RESYNCHRONISING:
        return reconnecting
    automatic = cycle.settings.auto_black_start and not state.black_start_tried
    if cycle.live and (automatic or state.request == "black_start"):
        request = None if state.request == "black_start" else state.request
        state = replace(state, request=request, failure=None, black_start_tried=True)
        return enter(cycle, state, Mode.BLACK_START, "opening the PCC and the loads", Stage.ISOLATING)
    return state


def _black_start(cycle: Cycle, memory: Memory, state: ModeState) -> ModeState:
    seen = cycle.seen
    if state.stage is Stage.ISOLATING:
        cleared = all(seen.get(name, "connected") != 1 for name in memory.cuts)
        if not seen.dead_bus:
            return _steady(cycle, state, "the bus is live again")
        if seen.breaker_closed is False and (
            cleared or cycle.timed_out(state.since_s, cycle.settings.breaker_timeout_s)
        ):
            return enter(cycle, state, Mode.BLACK_START, "starting the grid-forming units", Stage.ENERGISING)
        problem, timeout_s = "the PCC is not known to be open", cycle.settings.breaker_timeout_s
    elif state.stage is Stage.ENERGISING:
        if seen.breaker_closed is None:
            return _give_up(cycle, state, "site: black start failed", "the PCC is no longer known to be open")
        if not seen.dead_bus:
            return enter(cycle, state, Mode.BLACK_START, "starting units and restoring load", Stage.RESTORING)
        if any(
            run.phase is Phase.STOPPED and run.since_s > state.since_s and not run.failures
            for run in memory.runs.values()
        ):
            return _give_up(cycle, state, "site: black start failed", "the bus collapsed as it was energised")
        problem, timeout_s = "no unit energised the bus", cycle.settings.black_start_timeout_s
    else:
        if all(cycle.site.loads[name].shed or cycle.site.loads[name].flexible for name in memory.cuts):
            return enter(cycle, state, Mode.ISLANDED, "the critical load is restored")
        problem, timeout_s = "not all the critical load can be carried", cycle.settings.black_start_timeout_s
    return (
        _give_up(cycle, state, "site: black start failed", problem)
        if cycle.timed_out(state.since_s, timeout_s)
        else state
    )


_STEPS: Mapping[Mode, Callable[[Cycle, Memory, ModeState], ModeState]] = {
    Mode.GRID_CONNECTED: _grid_connected,
    Mode.PLANNED_ISLANDING: _planned_islanding,
    Mode.UNPLANNED_ISLANDING: _unplanned_islanding,
    Mode.ISLANDED: _islanded,
    Mode.RESYNCHRONISING: _resynchronising,
    Mode.BLACK_START: _black_start,
    Mode.SAFE_HOLD: _safe_hold,
}
