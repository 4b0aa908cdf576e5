"""From targets to this cycle's power and flow references: glides, ramps, flow loops and the trim.

A flow loop that the daemon closes has no integrator on the flow. It gives its unit the area's estimated load, less what
the other units give, less the flow on the droop line. The estimate does not move when a unit does (see `estimate`), so
there is no feedback to hunt with and nothing to wind up, whatever the meter's lag.

The trim is the one integrator. It is slow and small, and removes what dispatch cannot see, such as a unit that settles
a little off its reference. In an island it acts on frequency, and on the grid on an exchange that no FFC unit holds.
"""

from dataclasses import replace
from math import inf

from controller.control.ceilings import ceilings_kw
from controller.control.cycle import Cycle
from controller.control.decision import Mode, Targets
from controller.control.droop import flow_gain_kw_per_hz
from controller.control.layout import clip
from controller.control.memory import ByName, Glide, Memory, Setpoints, Stage
from controller.control.roles import SILENT, Roles, active_holder, holds_flow, is_on
from controller.control.situation import exchange_frozen

TAKEOVER_CYCLES = 5
LOOP_S = 2.0  # smooths the meter's noise out of a flow loop
BIAS_S = 20.0
TRIM_S = 8.0
TRIM_SHARE = 0.05  # of the units' ratings
MOVE_SHARE = 0.01  # of them too: after a larger move, the trim waits for the meters to catch up
SLIP_HZ = 0.01  # turns the phase through the sync-check relay's window in 100 s; more would load ties through droop
SLIP_AFTER_S = 10.0  # the grid's own wander often does it sooner


def next_setpoints(cycle: Cycle, memory: Memory, roles: Roles, targets: Targets) -> Setpoints:
    if cycle.is_row or not cycle.live:
        power_kw = _goals_kw(cycle, memory, roles, targets) | ceilings_kw(cycle, memory, roles, targets)
        return Setpoints(power_kw, _flow_goals_kw(cycle, memory, roles, targets))
    last = _starting_point(cycle, memory, roles)
    goals_kw, flows_kw = _goals_kw(cycle, memory, roles, targets), _flow_goals_kw(cycle, memory, roles, targets)
    ceilings = ceilings_kw(cycle, memory, roles, targets)
    if glide := last.glide:
        share = min(1.0, (cycle.now_s + cycle.dt_s - glide.start_s) / (glide.end_s - glide.start_s))
        goals_kw, flows_kw = _between(glide.power_kw, goals_kw, share), _between(glide.flow_kw, flows_kw, share)
        # A ceiling that rose ahead of the units' glide would push the difference through the PCC.
        ceilings = {name: min(kw, ceilings[name]) for name, kw in _between(glide.power_kw, ceilings, share).items()}
    if exchange_frozen(cycle) and not memory.mode.islanded:
        flows_kw[cycle.site.root] = last.flow_kw[cycle.site.root]

    moves_kw = [kw - last.goal_kw.get(name, kw) for name, kw in goals_kw.items()]
    moved = sum(map(abs, moves_kw)) > MOVE_SHARE * cycle.layout.capacity_kw or memory.mode.switched_s == cycle.now_s
    moved_s = cycle.now_s if moved else last.moved_s
    last = replace(last, moved_s=moved_s)
    trim_kw = _trim_kw(cycle, memory, roles, targets, last, sum(moves_kw))
    root_holder = active_holder(cycle, memory, roles, cycle.site.root)
    if memory.mode.islanded:
        flows_kw[cycle.site.root] = 0.0 - trim_kw if root_holder else 0.0

    corrections_kw, biases_kw = _flow_loops(cycle, memory, roles, last, goals_kw, flows_kw)
    power_kw = {
        name: _reachable_kw(cycle, memory, last, name, kw + corrections_kw.get(name, 0.0) + biases_kw.get(name, 0.0))
        for name, kw in goals_kw.items()
    }
    if targets.exchange_held and not root_holder:
        sharers = _sharers(cycle, memory, roles)
        owed_kw = trim_kw + sum(goals_kw[name] - power_kw[name] for name in sharers)
        power_kw |= _spread_kw(cycle, memory, last, {name: power_kw[name] for name in sharers}, owed_kw)
    power_kw |= {name: last.power_kw[name] for name, role in roles.items() if not role.steered and name in goals_kw}
    return Setpoints(
        power_kw | ceilings,
        _ramped_flows_kw(cycle, memory, roles, last, flows_kw),
        goals_kw,
        corrections_kw,
        biases_kw,
        trim_kw,
        moved_s,
        None if glide is None or cycle.now_s + cycle.dt_s >= glide.end_s else glide,
    )


def slip_hz(cycle: Cycle, memory: Memory) -> float:
    return _coming_slip_hz(cycle, memory) if cycle.lasted(memory.mode.since_s, SLIP_AFTER_S) else 0.0


def _coming_slip_hz(cycle: Cycle, memory: Memory) -> float:
    """A slow island imports when the breaker closes and a fast one exports, so slip toward the wider limit."""
    grid = cycle.site.grid
    if grid is None or memory.mode.mode is not Mode.RESYNCHRONISING:
        return 0.0
    return -SLIP_HZ if grid.import_max_kw > grid.export_max_kw else SLIP_HZ


def _between(start: ByName, end: ByName, share: float) -> dict[str, float]:
    return {name: kw + (1 - share) * (start.get(name, kw) - kw) for name, kw in end.items()}


def _starting_point(cycle: Cycle, memory: Memory, roles: Roles) -> Setpoints:
    """The last references, with those that the plant is not known to hold replaced by what it is measured to do."""
    site, mode, last = cycle.site, memory.mode, memory.setpoints
    power_kw, flow_kw = dict(last.power_kw), dict(last.flow_kw)
    for name in site.units:
        if name not in power_kw or (name == memory.mastery.unit and cycle.seen.get(name, "power_kw") is not None):
            droop_kw = cycle.gains_kw_per_hz[name] * cycle.deviation_hz
            power_kw[name] = cycle.within_limits_kw(memory, name, memory.estimates.power_kw[name] + droop_kw)
    for area in site.areas:
        if area not in flow_kw and memory.targets:
            holder = site.ffc_units.get(area)
            gain = flow_gain_kw_per_hz(cycle, memory, holder) if holder else 0.0
            flow_kw[area] = cycle.seen.flow_kw.get(area, memory.targets.flow_kw[area]) - gain * cycle.deviation_hz

    glide, switched = last.glide, mode.switched_s == cycle.now_s
    urgent = (switched and mode.islanded) or abs(cycle.deviation_hz) > 0.1 or mode.mode is Mode.BLACK_START
    if switched:
        flow_kw[site.root] = 0.0
        if last.trim_kw:
            power_kw |= {
                name: kw for name, kw in last.goal_kw.items() if name not in last.correction_kw and name not in roles
            }
        last = replace(last, trim_kw=0.0)
    if urgent:
        glide = None
    elif switched or (mode.stage is Stage.UNLOADING and mode.since_s == cycle.now_s):
        glide = Glide(cycle.now_s, cycle.now_s + max(cycle.settings.transfer_s, cycle.dt_s), power_kw, flow_kw)
    elif not last.flow_kw:
        glide = Glide(cycle.now_s, cycle.now_s + TAKEOVER_CYCLES * cycle.settings.cycle_s, power_kw, flow_kw)
    return replace(last, power_kw=power_kw, flow_kw=flow_kw, glide=glide)


def _goals_kw(cycle: Cycle, memory: Memory, roles: Roles, targets: Targets) -> dict[str, float]:
    """A unit that nothing reaches keeps its last reference if it had one, and one in manual or faulted has none."""
    goals_kw = {}
    for name in cycle.site.units:
        role, lapse = roles.get(name), memory.lapses.get(name)
        if role is None:
            kw = targets.power_kw[name]
        elif not role.steered:
            last_kw = memory.setpoints.power_kw.get(name)
            if (
                role.state == SILENT
                and last_kw is not None
                and last_kw == cycle.within_limits_kw(memory, name, last_kw)
            ):
                goals_kw[name] = last_kw
            continue
        else:
            kw = lapse.probe_kw if lapse and lapse.probe_kw is not None else role.pin_kw or 0.0
        goals_kw[name] = cycle.within_limits_kw(memory, name, kw)
    return goals_kw


def _flow_goals_kw(cycle: Cycle, memory: Memory, roles: Roles, targets: Targets) -> dict[str, float]:
    flows_kw = dict(targets.flow_kw)
    for area, name in cycle.site.ffc_units.items():
        lapse = memory.lapses.get(name)
        if name in roles and roles[name].state == SILENT:
            flows_kw[area] = memory.setpoints.flow_kw.get(area, flows_kw[area])
        elif lapse and lapse.probe_kw is not None and holds_flow(cycle, name):
            flows_kw[area] -= lapse.probe_kw - memory.estimates.power_kw[name]
        elif (slip := _coming_slip_hz(cycle, memory)) and area != cycle.site.root and not cycle.is_row:
            # The slip will move the flow along its droop line, so the tie needs that much room.
            shift_kw = flow_gain_kw_per_hz(cycle, memory, name) * slip
            flows_kw[area] = (
                clip(flows_kw[area] + shift_kw, *cycle.layout.flow_span_kw.get(area, (-inf, inf))) - shift_kw
            )
    return flows_kw


def _reach_kw(cycle: Cycle, name: str) -> float:
    ramp = cycle.site.units[name].ramp_kw_per_min
    return inf if ramp is None else ramp * cycle.dt_s / 60


def _reachable_kw(cycle: Cycle, memory: Memory, last: Setpoints, name: str, kw: float) -> float:
    if (reach_kw := _reach_kw(cycle, name)) < inf:
        kw = clip(kw, last.power_kw[name] - reach_kw, last.power_kw[name] + reach_kw)
    return cycle.within_limits_kw(memory, name, kw)


def _ramped_flows_kw(cycle: Cycle, memory: Memory, roles: Roles, last: Setpoints, flows_kw: ByName) -> dict[str, float]:
    ramped_kw = {}
    for area, kw in flows_kw.items():
        holder = cycle.site.ffc_units.get(area)
        if area == cycle.site.root and memory.mode.islanded:
            ramped_kw[area] = kw
            continue
        if holder and holder not in roles:
            kw = clip(kw, last.flow_kw[area] - _reach_kw(cycle, holder), last.flow_kw[area] + _reach_kw(cycle, holder))
        ramped_kw[area] = clip(kw, *cycle.layout.flow_span_kw.get(area, (kw, kw)))
    return ramped_kw


def _trim_kw(cycle: Cycle, memory: Memory, roles: Roles, targets: Targets, last: Setpoints, move_kw: float) -> float:
    """`move_kw` is what dispatch has just added, which answers that much of the error already."""
    root, mode = cycle.site.root, memory.mode
    holder = active_holder(cycle, memory, roles, root)
    if not targets.exchange_held or (memory.mastery.unit if mode.islanded else holder):
        return 0.0
    most_kw = TRIM_SHARE * cycle.layout.capacity_kw
    if mode.islanded:
        if holder:
            gain = flow_gain_kw_per_hz(cycle, memory, holder)
        else:
            gain = sum(cycle.gains_kw_per_hz[name] for name in cycle.site.units if is_on(roles, name))
        aim_hz = slip_hz(cycle, memory)
        error_kw = 0.0 if cycle.seen.frequency_hz is None else gain * (aim_hz - cycle.deviation_hz)
    else:
        error_kw = cycle.seen.flow_kw.get(root, targets.grid_kw) - targets.grid_kw
    if abs(error_kw) > most_kw or root in cycle.seen.unmoved or not _at_rest(cycle, last):
        return last.trim_kw
    return clip(
        last.trim_kw + (error_kw - (0.0 if holder else move_kw)) * min(0.5, cycle.approach(TRIM_S)), -most_kw, most_kw
    )


def _at_rest(cycle: Cycle, last: Setpoints) -> bool:
    """Whether the units and the meters have had time to catch up with the references."""
    return not last.glide and cycle.lasted(last.moved_s, cycle.settings.meter_lag_s + cycle.dt_s)


def _sharers(cycle: Cycle, memory: Memory, roles: Roles) -> list[str]:
    """The units whose moves reach the PCC, because no FFC unit stands between."""
    areas = [cycle.site.root]
    for area in areas:
        areas.extend(child for child in cycle.site.children[area] if not active_holder(cycle, memory, roles, child))
    names = (name for area in areas for name in cycle.layout.units_in[area])
    return [
        name
        for name in names
        if name not in roles and cycle.takes(name, "power_ref_kw") and not holds_flow(cycle, name)
    ]


def _spread_kw(cycle: Cycle, memory: Memory, last: Setpoints, power_kw: ByName, owed_kw: float) -> dict[str, float]:
    """Share out what is owed by the room that each unit has."""
    end_kw = inf if owed_kw > 0 else -inf
    room_kw = {name: _reachable_kw(cycle, memory, last, name, end_kw) - kw for name, kw in power_kw.items()}
    total_kw = sum(room_kw.values())
    share = clip(owed_kw / total_kw, 0.0, 1.0) if total_kw else 0.0
    return {name: kw + share * room_kw[name] for name, kw in power_kw.items()}


def _flow_loops(
    cycle: Cycle, memory: Memory, roles: Roles, last: Setpoints, goals_kw: ByName, flows_kw: ByName
) -> tuple[dict[str, float], dict[str, float]]:
    site, layout, estimates = cycle.site, cycle.layout, memory.estimates
    corrections_kw: dict[str, float] = {}
    biases_kw: dict[str, float] = {}
    if all(holds_flow(cycle, name) for name in site.ffc_units.values()):
        return corrections_kw, biases_kw
    gains = {name: cycle.gains_kw_per_hz[name] for name in site.units if is_on(roles, name)}
    flow_gains = layout.sums_below(gains)
    expected_kw: dict[str, float] = {}  # the flow into each area, once its FFC unit has done what it can
    for area in layout.leaves_first:
        holder = active_holder(cycle, memory, roles, area)
        need_kw = estimates.area_kw[area] + sum(expected_kw[child] for child in site.children[area])
        need_kw -= sum(estimates.power_kw[name] for name in layout.sources_in[area] if name != holder)
        if holder is None:
            expected_kw[area] = need_kw
            continue
        own_loop = not holds_flow(cycle, holder)
        gain = flow_gains[area] if own_loop else flow_gain_kw_per_hz(cycle, memory, holder)
        share_kw = cycle.within_limits_kw(memory, holder, need_kw - flows_kw[area] - gain * cycle.deviation_hz)
        expected_kw[area] = need_kw - share_kw
        if own_loop:
            droop_kw = gains[holder] * cycle.deviation_hz  # its own droop gives this much, so the reference must not
            blind = memory.mode.islanded and cycle.seen.frequency_hz is None
            before_kw = last.correction_kw.get(holder, 0.0)
            aim_kw = (
                before_kw if blind or memory.dispatched_s == cycle.now_s else share_kw + droop_kw - goals_kw[holder]
            )
            corrections_kw[holder] = before_kw + (aim_kw - before_kw) * cycle.approach(LOOP_S)
            biases_kw[holder] = _bias_kw(
                cycle, last, holder, last.power_kw[holder] - droop_kw - estimates.power_kw[holder]
            )
    return corrections_kw, biases_kw


def _bias_kw(cycle: Cycle, last: Setpoints, name: str, gap_kw: float) -> float:
    before_kw = last.bias_kw.get(name, 0.0)
    settled = abs(gap_kw) <= cycle.tolerance_kw(name) and _at_rest(cycle, last)
    return before_kw + (gap_kw - before_kw) * min(0.5, cycle.approach(BIAS_S)) if settled else before_kw


def dead_bus_setpoints(cycle: Cycle, memory: Memory, roles: Roles) -> Setpoints:
    """For a black start: every unit at its least, no flow, and no renewable power until there is load to take it."""
    steered = [name for name in cycle.layout.span_kw if name not in roles or roles[name].steered]
    power_kw = {name: cycle.within_limits_kw(memory, name, 0.0) for name in steered if name in cycle.site.units}
    power_kw |= {name: 0.0 for name, unit in cycle.site.renewables.items() if unit.curtailable and name in steered}
    return Setpoints(power_kw, dict.fromkeys(cycle.site.areas, 0.0))
