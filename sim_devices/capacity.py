"""What a plant could carry, by interval arithmetic on its tree, and the state in which a simulation finds it."""

from collections.abc import Callable, Mapping, Sequence

from sim_devices.balance import Area
from sim_devices.sources import Source
from sim_devices.spec import AreaSpec

Range = tuple[float, float]


def inflow_ranges(areas: Sequence[AreaSpec], own_need: Mapping[str, Range]) -> tuple[dict[str, Range], float]:
    """The least and most that can flow into each area, given the least and most that each needs for itself.

    Also returns the power that ties leave stranded: load that cannot be reached, or output that cannot get out.
    """
    ranges = dict(own_need)
    stranded_kw = 0.0
    for area in reversed(areas):
        least_kw, most_kw = ranges[area.name]
        limit_kw = area.tie_max_kw
        stranded_kw += max(0.0, least_kw - limit_kw, -limit_kw - most_kw)
        least_kw, most_kw = (min(limit_kw, max(-limit_kw, kw)) for kw in (least_kw, most_kw))
        ranges[area.name] = least_kw, most_kw
        if area.parent is not None:
            ranges[area.parent] = ranges[area.parent][0] + least_kw, ranges[area.parent][1] + most_kw
    return ranges, stranded_kw


def imbalance_kw(areas: Sequence[AreaSpec], own_need: Mapping[str, Range], exchange: Range) -> float:
    """How far the plant is from any balance within its limits; zero if it has one."""
    ranges, stranded_kw = inflow_ranges(areas, own_need)
    least_kw, most_kw = ranges[areas[0].name]
    return stranded_kw + max(0.0, least_kw - exchange[1], exchange[0] - most_kw)


def largest(feasible: Callable[[float], bool], low: float, high: float) -> float:
    """The largest value in a range that is feasible, by bisection; `low` if none is."""
    if feasible(high):
        return high
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if feasible(middle) else (low, middle)
    return low


def balance_by_hand(areas: Sequence[Area], exchange: Range) -> None:
    """Set references as an operator might: little exchange, and every unit at the same part of its range.

    Batteries, then curtailment, then stopping an engine, then shedding are each used only if still needed.
    """
    specs = [area.spec for area in areas]

    def needs(batteries: bool, curtail: bool) -> dict[str, Range]:
        return {area.spec.name: _own_need(area, batteries, curtail) for area in areas}

    def error_kw(means: tuple[bool, bool] = (True, True)) -> float:
        return imbalance_kw(specs, needs(*means), exchange)

    for source in (source for area in areas for source in area.sources if source.spec.stoppable and not source.master):
        before_kw, source.running = error_kw(), False
        source.running = error_kw() >= before_kw
        source.written["run_command"] = float(source.running)
    for load in (load for area in areas for load in area.loads if not load.critical):
        before_kw, load.power_kw = error_kw(), 0.0
        if error_kw() < before_kw:
            load.written["connect_command"] = 0.0
        else:
            load.power_kw = load.demand_kw
    _keep_margin([source for area in areas for source in area.sources], error_kw)
    means = min([(False, False), (True, False), (True, True)], key=error_kw)
    own = needs(*means)
    ranges, _ = inflow_ranges(specs, own)
    areas[0].flow_kw = min(ranges[specs[0].name][1], max(ranges[specs[0].name][0], 0.0))
    for area in areas:
        parts = [own[area.spec.name], *(ranges[child.spec.name] for child in area.children)]
        least_kw, most_kw = sum(part[0] for part in parts), sum(part[1] for part in parts)
        loading = min(1.0, max(0.0, (most_kw - area.flow_kw) / (most_kw - least_kw))) if most_kw > least_kw else 0.0
        for child, (child_least_kw, child_most_kw) in zip(area.children, parts[1:], strict=True):
            child.flow_kw = child_most_kw - loading * (child_most_kw - child_least_kw)
        _load_units(area, loading, *means)


def _keep_margin(sources: Sequence[Source], error_kw: Callable[[], float]) -> None:
    """Narrow the units' limits, if the balance allows, until the next step renews them."""
    before_kw, limits = error_kw(), [(source.low_kw, source.high_kw) for source in sources]
    for share in (0.15, 0.05, 0.0):
        for source, (low_kw, high_kw) in zip(sources, limits, strict=True):
            source.low_kw, source.high_kw = low_kw + share * (high_kw - low_kw), high_kw - share * (high_kw - low_kw)
        if error_kw() <= before_kw:
            return


def _own_need(area: Area, batteries: bool, curtail: bool) -> Range:
    need_kw = sum(load.power_kw for load in area.loads) - sum(unit.offered_kw for unit in area.renewables)
    units = [source for source in area.sources if source.running and (batteries or not source.storage)]
    spare_kw = sum(unit.offered_kw for unit in area.renewables if curtail and unit.spec.curtailable)
    return need_kw - sum(unit.high_kw for unit in units), need_kw - sum(unit.low_kw for unit in units) + spare_kw


def _load_units(area: Area, loading: float, batteries: bool, curtail: bool) -> None:
    for source in area.sources:
        if source.running and (batteries or not source.storage):
            source.power_kw = source.low_kw + loading * (source.high_kw - source.low_kw)
        source.written["power_ref_kw"], source.written["flow_ref_kw"] = source.power_kw, area.flow_kw
        source.setpoint_kw = source.written[source.reference]
    for renewable in area.renewables:
        if curtail and renewable.spec.curtailable:
            renewable.ceiling_kw = renewable.written["power_ref_kw"] = loading * renewable.offered_kw
