"""Shed load at once, and restore it in steps.

Dispatch says what must go. A load comes back only when a trial dispatch serves it with a margin, one step at a time and
the most important first. Critical load is cut only when the plant itself shows that it cannot go on.
"""

from collections.abc import Iterable
from dataclasses import replace

from controller.control.cycle import Cycle
from controller.control.decision import Mode
from controller.control.memory import Cut, Memory, Stage
from controller.control.situation import SAGGING_HZ, Situation, can_switch, harm_of
from controller.dispatch.result import Dispatch

PARTIAL_STEP = 0.25  # of a load's demand
BLACK_START_STEP_S = 5.0
DISTRESS_S = 2.0
OVERLOAD = 0.02
SMALL_KW = 1e-3


def watch_loads(cycle: Cycle, memory: Memory) -> Memory:
    """Account for loads that go off with no dispatch, so that they too come back in steps."""
    if cycle.is_row:
        return memory
    if not cycle.live:  # someone else may have restored them
        kept = {name: cut for name, cut in memory.cuts.items() if _still_cut(cycle, name, cut)}
        return memory if len(kept) == len(memory.cuts) else replace(memory, cuts=kept)
    dropped = [name for name in _dropped(cycle, memory) if not cycle.site.loads[name].flexible]
    return _with_cuts(cycle, memory, dict.fromkeys(dropped, 0.0)) if dropped else memory


def _dropped(cycle: Cycle, memory: Memory) -> Iterable[str]:
    mode, loads = memory.mode, cycle.site.loads
    if mode.stage is Stage.ISOLATING:
        return (name for name in loads if can_switch(cycle, name))
    if mode.islanded and mode.switched_s == cycle.now_s and memory.targets:
        return memory.targets.armed
    if not memory.setpoints.flow_kw:  # control is taking over, and finds them off
        return (
            n for n in loads if cycle.seen.get(n, "connected") == 0 and n not in memory.cuts and can_switch(cycle, n)
        )
    return ()


def _still_cut(cycle: Cycle, name: str, cut: Cut) -> bool:
    if not cut.allowed_kw and cycle.seen.get(name, "connected") == 1:
        return False
    return (cycle.seen.get(name, "power_kw") or 0.0) <= cut.allowed_kw + 0.05 * cut.demand_kw


def _with_cuts(cycle: Cycle, memory: Memory, allowed_kw: dict[str, float]) -> Memory:
    cuts, estimates = dict(memory.cuts), memory.estimates
    drawn_kw, area_kw = dict(estimates.drawn_kw), dict(estimates.area_kw)
    for name, kw in allowed_kw.items():
        if name not in cuts or cuts[name].allowed_kw > kw:
            cycle.event("load", name, f"limited to {kw:.0f} kW" if kw else "shed")
        last_kw = memory.targets.load_kw.get(name, 0.0) if memory.targets else cycle.site.loads[name].peak_kw or 0.0
        cuts[name] = Cut(cuts[name].demand_kw if name in cuts else max(drawn_kw[name], last_kw), kw)
        area_kw[cycle.layout.area[name]] += kw - drawn_kw[name]
        drawn_kw[name] = kw
    estimates = replace(estimates, drawn_kw=drawn_kw, area_kw=area_kw)
    return replace(memory, cuts=cuts, cuts_reviewed_s=cycle.now_s, estimates=estimates)


def in_distress(cycle: Cycle, memory: Memory) -> bool:
    """Whether measurements show a deficit that the plant cannot bear for long."""
    seen, layout = cycle.seen, cycle.layout
    if cycle.deviation_hz < -SAGGING_HZ:
        return True
    if any(
        kw > (1 + OVERLOAD) * layout.flow_span_kw[a][1] + SMALL_KW
        for a, kw in seen.flow_kw.items()
        if a in layout.flow_span_kw
    ):
        return True
    return memory.mode.islanded and any(
        (seen.get(name, "power_kw") or 0.0) > cycle.limits_kw(memory, name)[1] + OVERLOAD * layout.rating_kw[name]
        for name in cycle.site.units
    )


def must_cut_critical(cycle: Cycle, memory: Memory) -> bool:
    """A tie's meter lags, and its overload may be gone already. Frequency does not lag."""
    wait_s = DISTRESS_S + (0.0 if cycle.deviation_hz < -SAGGING_HZ else cycle.settings.meter_lag_s)
    return in_distress(cycle, memory) and cycle.persists("distress", wait_s)


def shed(cycle: Cycle, memory: Memory, situation: Situation, result: Dispatch) -> Memory:
    allowed_kw = {}
    for name, kw in result.shed_kw.items():
        if (
            kw <= SMALL_KW
            or name not in cycle.site.loads
            or cycle.site.loads[name].flexible
            or not can_switch(cycle, name)
        ):
            continue
        terms = situation.site.loads[name].shed
        if terms or must_cut_critical(cycle, memory):
            partly = terms.partial if terms else cycle.takes(name, "power_ref_kw")
            allowed_kw[name] = max(0.0, situation.state.load_kw[name] - kw) if partly else 0.0
    return _with_cuts(cycle, memory, _fewest(cycle, memory, result, allowed_kw)) if allowed_kw else memory


def _fewest(cycle: Cycle, memory: Memory, result: Dispatch, allowed_kw: dict[str, float]) -> dict[str, float]:
    """Dispatch spreads a shortage over critical loads. Those that can only be switched go one at a time."""
    whole = [name for name, kw in allowed_kw.items() if not kw and not cycle.site.loads[name].shed]
    if len(whole) < 2:
        return allowed_kw
    drawn_kw = memory.estimates.drawn_kw
    enough = [name for name in whole if drawn_kw[name] >= sum(result.shed_kw[each] for each in whole)]
    first = min(enough, key=drawn_kw.__getitem__) if enough else max(whole, key=drawn_kw.__getitem__)
    return {name: kw for name, kw in allowed_kw.items() if name == first or name not in whole}


def restoration_due(cycle: Cycle, memory: Memory) -> bool:
    if not (memory.cuts and cycle.live) or cycle.seen.dead_bus or memory.mode.mode is Mode.UNPLANNED_ISLANDING:
        return False
    pause_s = cycle.settings.restore_delay_s
    if any(not cycle.site.loads[name].shed for name in memory.cuts):
        pause_s = min(pause_s, BLACK_START_STEP_S)
    return cycle.lasted(memory.cuts_reviewed_s, max(pause_s, cycle.settings.meter_lag_s + cycle.dt_s))


def _importance(cycle: Cycle, name: str) -> tuple[float, float]:
    terms = cycle.site.loads[name].shed
    return (terms.priority, terms.cost_per_kwh) if terms else (float("inf"), 0.0)


def restore(cycle: Cycle, memory: Memory, situation: Situation) -> Memory:
    memory = replace(memory, cuts_reviewed_s=cycle.now_s)
    if in_distress(cycle, memory):
        return memory
    for name in sorted(memory.cuts, key=lambda name: _importance(cycle, name), reverse=True):
        cut = memory.cuts[name]
        if not can_switch(cycle, name) or (kw := _room_kw(cycle, situation, name, cut)) <= cut.allowed_kw + SMALL_KW:
            continue
        whole = kw >= cut.demand_kw - SMALL_KW
        cycle.event("load", name, "restored" if whole else f"allowed {kw:.0f} kW")
        memory = _with_cuts(cycle, memory, {name: min(kw, cut.demand_kw)})
        return replace(memory, cuts={other: c for other, c in memory.cuts.items() if other != name or not whole})
    return memory


def _room_kw(cycle: Cycle, situation: Situation, name: str, cut: Cut) -> float:
    """How much of a shed load may now be served."""
    terms = situation.site.loads[name].shed
    margin = 1 + (cycle.settings.restore_margin_percent if terms else OVERLOAD * 100) / 100
    in_steps = terms.partial if terms else cut.allowed_kw > 0
    step_kw = min(cut.demand_kw, cut.allowed_kw + PARTIAL_STEP * cut.demand_kw) if in_steps else cut.demand_kw
    trial_kw = cut.allowed_kw + margin * (step_kw - cut.allowed_kw)
    result = situation.changed(load_kw={**situation.state.load_kw, name: trial_kw}).try_out()
    rivals = [
        other
        for other in result.shed_kw
        if other in cycle.site.loads and _importance(cycle, other) >= _importance(cycle, name)
    ]
    short_kw = max(sum(result.shed_kw[other] for other in rivals), harm_of(situation.site, result).critical_kw)
    if short_kw <= SMALL_KW:
        return max(step_kw, 2 * SMALL_KW)
    room_kw = (trial_kw - short_kw - cut.allowed_kw) / margin
    return cut.allowed_kw + room_kw if in_steps and room_kw > 0.05 * cut.demand_kw else cut.allowed_kw
