"""Would the site survive losing the grid now? Replay the loss on this cycle's measurements and the gains in force.

As frequency moves by `df`, the flow into each area changes by `offset + slope * df`. An FFC unit imposes its flow gain
as the slope; elsewhere the units' gains and the areas below add up. The root's flow must end at zero, which gives `df`.
"""

from collections.abc import Iterator

from controller.control.cycle import Cycle
from controller.control.decision import Readiness, Ready
from controller.control.droop import flow_gain_kw_per_hz
from controller.control.memory import ByName, Memory
from controller.control.roles import Roles, holds_flow, is_on

SLACK = 0.02  # of a limit: dispatch sits right on those that bind, and meters are no better than this
STIFF_KW_PER_HZ = 1e9
FLICKER_S = 10.0


def judge_readiness(cycle: Cycle, memory: Memory, roles: Roles) -> Readiness:
    if memory.mode.islanded:
        return Readiness(Ready.ISLANDED)
    if cycle.is_row:
        return Readiness(Ready.UNKNOWN, ("a study has no measurements",))
    if unknown := tuple(_unknowns(cycle, memory, roles)):
        return Readiness(Ready.UNKNOWN, unknown)
    gains = {name: cycle.gains_kw_per_hz[name] for name in cycle.site.units if is_on(roles, name)}
    if not any(gains.values()):
        formers = [name for name in gains if cycle.site.units[name].grid_forming]
        if not formers:
            return Readiness(Ready.NOT_READY, ("no running unit has droop or is grid-forming",))
        gains[max(formers, key=lambda name: (name in cycle.site.batteries, cycle.layout.rating_kw[name]))] = (
            STIFF_KW_PER_HZ
        )
    deviation_hz, problems = _replay(cycle, memory, roles, gains)
    problems += _energy_problems(cycle, memory, roles)
    state = Ready.NOT_READY if problems else Ready.READY
    return Readiness(state, tuple(problems), cycle.site.frequency_hz + deviation_hz)


def raise_readiness_alarms(cycle: Cycle, memory: Memory, roles: Roles, readiness: Readiness) -> None:
    if cycle.site.reserve.islanding == "none" or cycle.is_row:
        return
    if readiness.state is Ready.NOT_READY:
        cycle.alarm("site: not ready to island", "; ".join(readiness.reasons), after_s=FLICKER_S)
    fixed = [n for n in cycle.layout.ffc if holds_flow(cycle, n) and not cycle.takes(n, "flow_droop_kw_per_hz")]
    if not fixed:
        return
    needed = cycle.layout.sums_below({n: cycle.gains_kw_per_hz[n] for n in cycle.site.units if is_on(roles, n)})
    for area, name in cycle.site.ffc_units.items():
        if name in fixed and name not in roles:
            installed = flow_gain_kw_per_hz(cycle, memory, name)
            if abs(installed - needed[area]) > SLACK * needed[area]:
                message = f"the flow gain of {name} is {installed:.0f} kW/Hz, and should be {needed[area]:.0f}"
                cycle.alarm(f"{name}: flow gain", message, after_s=FLICKER_S)


def _unknowns(cycle: Cycle, memory: Memory, roles: Roles) -> Iterator[str]:
    seen, site = cycle.seen, cycle.site
    if seen.breaker_closed is None:
        yield "the breaker's position cannot be read"
    for area in site.areas:
        if seen.flow_lost(area) or (area == site.root and area not in seen.flow_kw):
            yield f"the flow at {cycle.layout.meter[area]} cannot be read"
    for name in site.units:
        if name in seen.sound and name in site.generators:
            continue
        if is_on(roles, name) and seen.get(name, "power_kw") is None:
            yield f"the power of {name} cannot be read"
        elif name in site.batteries and is_on(roles, name) and seen.get(name, "soc_percent") is None:
            yield f"the charge of {name} cannot be read"


def _replay(cycle: Cycle, memory: Memory, roles: Roles, gains: ByName) -> tuple[float, list[str]]:
    site, layout, estimates = cycle.site, cycle.layout, memory.estimates
    armed = [
        name
        for name in (memory.targets.armed if memory.targets and cycle.live else ())
        if cycle.seen.get(name, "shed_armed") != 0
    ]
    flow_kw: dict[str, float] = {}
    offset_kw: dict[str, float] = {}
    slope: dict[str, float] = {}
    pickups = {name: (0.0, -gain) for name, gain in gains.items()}  # each as an offset and a slope too
    for area in layout.leaves_first:
        children, holder = site.children[area], site.ffc_units.get(area, "")
        net_kw = estimates.area_kw[area] - sum(estimates.power_kw[name] for name in layout.sources_in[area])
        flow_kw[area] = cycle.seen.flow_kw.get(area, net_kw + sum(flow_kw[child] for child in children))
        offset_kw[area] = sum(offset_kw[child] for child in children)
        offset_kw[area] -= sum(estimates.drawn_kw[name] for name in armed if layout.area[name] == area)
        slope[area] = sum(slope[child] for child in children) + sum(
            gains.get(name, 0.0) for name in layout.units_in[area]
        )
        if (
            holder in gains
            and holds_flow(cycle, holder)
            and holder not in memory.lapses
            and gains[holder] < STIFF_KW_PER_HZ
        ):
            flow_gain = flow_gain_kw_per_hz(cycle, memory, holder)
            pickups[holder] = offset_kw[area], slope[area] - gains[holder] - flow_gain
            offset_kw[area], slope[area] = 0.0, flow_gain
    if slope[site.root] <= 0:
        return 0.0, ["nothing would pick up the exchange"]
    deviation_hz = -(flow_kw[site.root] + offset_kw[site.root]) / slope[site.root]

    problems = []
    if (most_hz := site.reserve.max_frequency_deviation_hz) and abs(deviation_hz) > (1 + SLACK) * most_hz:
        problems.append(f"frequency would move by {deviation_hz:+.2f} Hz, and {most_hz:g} Hz is allowed")
    for name, (kw, per_hz) in pickups.items():
        after_kw = estimates.power_kw[name] + kw + per_hz * deviation_hz
        limit_kw = cycle.within_limits_kw(memory, name, after_kw)
        if abs(after_kw - limit_kw) > SLACK * layout.rating_kw[name]:
            problems.append(f"{name} would go to {after_kw:z.0f} kW, past its limit of {limit_kw:z.0f} kW")
    for area, (_, most_kw) in layout.flow_span_kw.items():
        after_kw = flow_kw[area] + offset_kw[area] + slope[area] * deviation_hz
        if area != site.root and abs(after_kw) > (1 + SLACK) * most_kw + 0.001 * layout.capacity_kw:
            problems.append(f"the tie to {area} would carry {abs(after_kw):.0f} kW, past its limit of {most_kw:.0f} kW")
    return deviation_hz, problems


def _energy_problems(cycle: Cycle, memory: Memory, roles: Roles) -> list[str]:
    site, estimates = cycle.site, memory.estimates
    if not (minutes := site.reserve.ride_through_minutes):
        return []
    critical_kw = sum(estimates.other_kw.values())
    critical_kw += sum(
        estimates.drawn_kw[name] for name, load in site.loads.items() if not load.shed and not load.flexible
    )
    short_kw = critical_kw - sum(unit.max_kw for name, unit in site.generators.items() if is_on(roles, name))
    stored_kwh = sum(
        max(0.0, estimates.soc_percent[name] - unit.soc_min_percent)
        * unit.capacity_kwh
        * unit.discharge_efficiency_percent
        / 1e4
        for name, unit in site.batteries.items()
        if is_on(roles, name)
    )
    if stored_kwh >= (1 - SLACK) * short_kw * minutes / 60:
        return []
    return [f"the charge would carry the critical load for {60 * stored_kwh / short_kw:.0f} of {minutes:g} minutes"]
