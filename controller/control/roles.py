"""What each unit can be asked to do now. A unit with no role is simply dispatched."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.control.cycle import Cycle
from controller.control.memory import Memory, Phase


class Role(NamedTuple):
    state: str
    reason: str
    pin_kw: float | None = None  # dispatch works around this power; None puts the unit out of the dispatch
    steered: bool = True  # False: its reference cannot be relied on to arrive, so it stays as it is, or there is none
    at_rest: bool = False  # out of the dispatch, yet fit to be started


Roles = Mapping[str, Role]
AT_MINIMUM = (Phase.WARMING, Phase.UNLOADING, Phase.COOLING)
MANUAL, SILENT = "in manual", "no reply"


def roles_of(cycle: Cycle, memory: Memory) -> Roles:
    roles = {}
    for name in cycle.layout.span_kw:
        role = None if cycle.is_row or name in cycle.seen.sound else _by_equipment(cycle, memory, name)
        role = role or _by_sequence(cycle, memory, name) or _by_conduct(cycle, memory, name)
        if role:
            roles[name] = role
    return roles


def is_dark(cycle: Cycle, name: str, kw: float) -> bool:
    """Whether a generator gives too little to be running."""
    low_kw, high_kw = cycle.layout.span_kw[name]
    return name in cycle.site.generators and kw < max(low_kw / 2, 0.005 * high_kw)


def is_on(roles: Roles, name: str) -> bool:
    return name not in roles or roles[name].pin_kw is not None


def is_steered(roles: Roles, name: str) -> bool:
    return name not in roles or roles[name].steered


def holds_flow(cycle: Cycle, name: str) -> bool:
    """Whether a unit's own device closes the flow loop."""
    return name in cycle.layout.ffc and cycle.takes(name, "flow_ref_kw")


def active_holder(cycle: Cycle, memory: Memory, roles: Roles, area: str) -> str | None:
    """The FFC unit that holds an area's flow now. A master holds frequency instead."""
    name = cycle.site.ffc_units.get(area)
    if name is None or name in roles or (name == memory.mastery.unit and memory.mode.islanded):
        return None
    if holds_flow(cycle, name):
        return name
    # An island's root has no flow for a loop of ours to hold. One closed on frequency would ring if the meter lags.
    return name if area in cycle.seen.flow_kw and not (area == cycle.site.root and memory.mode.islanded) else None


def _by_equipment(cycle: Cycle, memory: Memory, name: str) -> Role | None:
    seen, site = cycle.seen, cycle.site
    kw = memory.estimates.power_kw[name]
    run = memory.runs.get(name)
    idle = run is not None and run.phase in (Phase.STOPPED, Phase.STARTING, Phase.LOCKED_OUT)
    if name not in seen.values and name not in seen.silent:
        return Role("not wired", "it has no device, so what it gives passes for less load", steered=False)
    if name in seen.silent or seen.lost(name, "heat_kw" if name in site.boilers else "power_kw"):
        gone = idle or name in memory.lapses or not kw
        reason = "left out: it cannot be read" if gone else f"taken to stay at {kw:.0f} kW: it cannot be read"
        return Role(SILENT, reason, None if idle or (gone and is_dark(cycle, name, kw)) else kw, steered=False)
    if seen.get(name, "remote") == 0:
        return Role(MANUAL, "left alone: it is in local or manual mode", None if idle else kw, steered=False)
    if seen.get(name, "fault") and name not in site.renewables:
        delivering = abs(kw) > cycle.tolerance_kw(name) and seen.get(name, "running") != 0
        return Role("faulted", "it reports a fault", kw if delivering else None, steered=False)
    return None


def _by_sequence(cycle: Cycle, memory: Memory, name: str) -> Role | None:
    run = memory.runs.get(name)
    if run is None or run.phase is Phase.RUNNING:
        return None
    if run.phase in AT_MINIMUM:
        least_kw = max(0.0, cycle.layout.span_kw[name][0])
        return Role(run.phase, f"held at {least_kw:.0f} kW while {run.phase}", least_kw)
    if run.phase is Phase.LOCKED_OUT:
        return Role(run.phase, f"locked out after {run.failures} failed starts")
    if run.phase is Phase.STOPPING:
        kw = memory.estimates.power_kw[name]
        return Role(run.phase, "stopping", kw if cycle.timed_out(run.since_s, 5) and kw > 0 else None, at_rest=True)
    startable = cycle.takes(name, "run_command")
    if run.phase is Phase.STARTING:
        return Role(run.phase, "starting", at_rest=startable)
    if name in memory.orders and memory.orders[name].kw is None:
        return Role("withdrawn", f"withdrawn by {memory.orders[name].who}")
    if run.tripped:
        return Role("tripped", "it stopped without being told to", at_rest=startable)
    return Role(run.phase, "stopped: it is not needed" if startable else "stopped", at_rest=startable)


def _by_conduct(cycle: Cycle, memory: Memory, name: str) -> Role | None:
    kw = memory.estimates.power_kw[name]
    if (lapse := memory.lapses.get(name)) and lapse.probe_kw is not None:
        if is_dark(cycle, name, kw):
            return Role("tripped", "it gives no power; its reference stands, to show when it is back")
        return Role("not following", f"dispatched around at {kw:.0f} kW: it does not follow its reference", kw)
    if name not in cycle.site.units:
        return None
    order = memory.orders.get(name)
    awaits_relief = order and order.kw is None and name in cycle.site.generators and cycle.takes(name, "run_command")
    if order and not awaits_relief:
        held_kw = cycle.within_limits_kw(memory, name, order.kw or 0.0)
        state = "withdrawn" if order.kw is None else "overridden"
        return Role(state, f"held at {held_kw:.0f} kW: {state} by {order.who}", held_kw)
    reckoned = memory.mode.islanded and name in memory.estimates.soc_percent
    if name in cycle.site.batteries and cycle.seen.get(name, "soc_percent") is None and not reckoned:
        return Role("charge unknown", "held at 0 kW: its charge cannot be read", 0.0)
    return None if cycle.is_row or holds_flow(cycle, name) else _by_wiring(cycle, memory, name, kw)


def _by_wiring(cycle: Cycle, memory: Memory, name: str, kw: float) -> Role | None:
    if not cycle.takes(name, "power_ref_kw"):
        # In an island it takes what the others leave, so dispatch does steer it.
        return None if memory.mode.islanded else Role("running", "it takes no reference", kw, steered=False)
    if name not in cycle.layout.ffc or name == memory.mastery.unit:
        return None
    area, seen = cycle.layout.area[name], cycle.seen
    if seen.flow_lost(area):
        missing = "the flow that it holds"
    elif area == cycle.site.root and seen.breaker_closed is None and seen.frequency_hz is None:
        missing = "the breaker's position"  # so the loop might be fighting an island
    else:
        return None
    held_kw = cycle.within_limits_kw(memory, name, memory.setpoints.power_kw.get(name, kw))
    return Role("frozen", f"frozen at {held_kw:.0f} kW: {missing} cannot be read", held_kw)
