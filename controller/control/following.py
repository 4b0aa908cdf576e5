"""Notice a unit that does not do as it is told, and notice when it does again.

A unit is off its reference when it is far from it and getting no nearer. After a time-out, or at once if a generator's
power collapses, dispatch works around it. It then gets a probe, a reference a little way from where it is stuck:
reaching that shows it has recovered, and cannot upset the plant.
"""

from dataclasses import replace
from math import copysign

from controller.control.cycle import Cycle
from controller.control.decision import Mode, Severity
from controller.control.droop import flow_gain_kw_per_hz
from controller.control.memory import ByName, Lapse, Memory, Phase
from controller.control.roles import holds_flow, is_dark

STRAINED_HZ = 0.75  # beyond this units are at their limits, and references mean little
BOILER_S = 300.0
PROGRESS = 0.2  # of the tolerance


def watch_following(cycle: Cycle, memory: Memory, earlier_kw: ByName) -> Memory:
    if cycle.is_row or not cycle.live or memory.mode.mode is Mode.BLACK_START or cycle.seen.dead_bus:
        return replace(memory, lapses={}) if memory.lapses else memory
    lapses = {}
    for name in (*cycle.site.units, *cycle.site.renewables):
        before = memory.lapses.get(name)
        if before is None and _on_its_reference(cycle, memory, name):
            continue
        if (lapse := _lapse(cycle, memory, name, before, earlier_kw.get(name, 0.0))) is not None:
            lapses[name] = lapse
        if lapse and lapse.probe_kw is not None:
            _raise_alarm(cycle, name, memory.estimates.power_kw[name])
        elif before and before.probe_kw is not None:
            cycle.event("unit", name, "is dispatched again")
    _watch_boilers(cycle, memory)
    return replace(memory, lapses=lapses)


def _watch_boilers(cycle: Cycle, memory: Memory) -> None:
    """Only an alarm: a boiler is slow and has a thermostat of its own, so it is no less fit for being off a while."""
    for name in cycle.site.boilers:
        kw, asked_kw = cycle.seen.get(name, "heat_kw"), memory.targets.heat_kw.get(name) if memory.targets else None
        steered = cycle.takes(name, "heat_ref_kw") and cycle.seen.get(name, "remote") != 0
        if steered and kw is not None and asked_kw is not None and abs(kw - asked_kw) > cycle.tolerance_kw(name):
            message = f"{name} gives {kw:.0f} kW of heat, and is asked for {asked_kw:.0f}"
            cycle.alarm(f"{name}: not following", message, after_s=max(BOILER_S, cycle.settings.follow_timeout_s))


def _on_its_reference(cycle: Cycle, memory: Memory, name: str) -> bool:
    """The usual case, told quickly."""
    reference_kw = memory.setpoints.power_kw.get(name)
    if reference_kw is None or cycle.deviation_hz or name in cycle.layout.ffc:
        return False
    return abs(memory.estimates.power_kw[name] - reference_kw) <= min(cycle.tolerance_kw(name), abs(reference_kw) / 2)


def _raise_alarm(cycle: Cycle, name: str, kw: float) -> None:
    if is_dark(cycle, name, kw):
        cycle.alarm(f"{name}: tripped", f"{name} gives no power, and is dispatched around", Severity.CRITICAL)
    else:
        cycle.alarm(f"{name}: not following", f"{name} does not follow its reference, and is dispatched around")


def _lapse(cycle: Cycle, memory: Memory, name: str, lapse: Lapse | None, earlier_kw: float) -> Lapse | None:
    run = memory.runs.get(name)
    if (run and run.phase is not Phase.RUNNING) or cycle.seen.get(name, "remote") == 0:
        return None
    kw, expected_kw = cycle.seen.get(name, "power_kw"), _expected_kw(cycle, memory, name)
    confirmed = lapse if lapse and lapse.probe_kw is not None else None
    if kw is None or expected_kw is None:
        return confirmed
    if confirmed:
        return _still_lapsed(cycle, memory, name, confirmed, kw, expected_kw)

    tolerance_kw, least_kw = cycle.tolerance_kw(name), cycle.layout.span_kw[name][0]
    lit_kw = 0.8 * least_kw if least_kw > 0.02 * cycle.layout.rating_kw[name] else tolerance_kw
    dark = is_dark(cycle, name, kw) and expected_kw >= lit_kw
    if not dark and abs(expected_kw - kw) <= tolerance_kw:
        return None
    collapsed = dark and earlier_kw >= lit_kw
    if not collapsed and (
        lapse is None or (kw - lapse.from_kw) * copysign(1, expected_kw - kw) > PROGRESS * tolerance_kw
    ):
        return Lapse(cycle.now_s, kw)
    if lapse and not collapsed and not cycle.timed_out(lapse.since_s, cycle.settings.follow_timeout_s):
        return lapse
    return _probed(cycle, memory, name, kw, expected_kw)


def _probed(cycle: Cycle, memory: Memory, name: str, kw: float, toward_kw: float) -> Lapse:
    probe_kw = kw + copysign(2 * cycle.tolerance_kw(name), toward_kw - kw)
    return Lapse(cycle.now_s, kw, cycle.within_limits_kw(memory, name, probe_kw))


def _still_lapsed(cycle: Cycle, memory: Memory, name: str, lapse: Lapse, kw: float, expected_kw: float) -> Lapse | None:
    tolerance_kw = cycle.tolerance_kw(name)
    if is_dark(cycle, name, lapse.from_kw):
        return lapse if is_dark(cycle, name, kw) or kw < 0.01 * cycle.layout.rating_kw[name] else None
    moved_kw = abs(kw - lapse.from_kw)
    if moved_kw >= tolerance_kw / 2 and abs(expected_kw - kw) <= tolerance_kw / 2:
        return None
    return _probed(cycle, memory, name, kw, expected_kw) if moved_kw > 3 * tolerance_kw else lapse


def _expected_kw(cycle: Cycle, memory: Memory, name: str) -> float | None:
    """What its last reference asks of it, or None where that cannot be told."""
    setpoints, kw = memory.setpoints, memory.estimates.power_kw[name]
    if name in cycle.site.renewables:
        return min(kw, setpoints.power_kw[name]) if name in setpoints.power_kw else None
    unsure = cycle.seen.breaker_closed is not True and cycle.seen.frequency_hz is None
    if unsure or _balances_the_island(cycle, memory, name) or abs(cycle.deviation_hz) > STRAINED_HZ:
        # Even so, a generator that is meant to run gives its minimum, unless a surplus pushes it under.
        least_kw = cycle.layout.span_kw[name][0]
        return max(kw, least_kw) if least_kw > 0 and setpoints.flow_kw and cycle.deviation_hz < STRAINED_HZ else None
    if holds_flow(cycle, name):
        area = cycle.layout.area[name]
        if area not in setpoints.flow_kw or area not in cycle.seen.flow_kw:
            return None
        line_kw = setpoints.flow_kw[area] + flow_gain_kw_per_hz(cycle, memory, name) * cycle.deviation_hz
        asked_kw = kw + cycle.seen.flow_kw[area] - line_kw
    elif name in setpoints.power_kw:
        asked_kw = setpoints.power_kw[name] - cycle.gains_kw_per_hz[name] * cycle.deviation_hz
    else:
        return None
    low_kw, high_kw = cycle.limits_kw(memory, name)
    if memory.mode.islanded or holds_flow(cycle, name):  # droop and flow control know nothing of our levels of charge
        low_kw, high_kw = min(low_kw, max(kw, cycle.layout.span_kw[name][0])), max(high_kw, kw)
    return min(high_kw, max(low_kw, asked_kw))


def _balances_the_island(cycle: Cycle, memory: Memory, name: str) -> bool:
    if cycle.seen.breaker_closed:
        return False
    self_appointed = cycle.site.units[name].grid_forming and not cycle.takes(name, "master_command")
    return (
        self_appointed or name in (memory.mastery.unit, memory.mastery.outgoing) or cycle.seen.get(name, "master") == 1
    )
