"""Estimate what no meter gives: each area's load, what curtailed renewables could give, a silent battery's charge.

Known flows cut the tree into groups of areas. A group's unmetered load is its net inflow plus what it supplies itself.
A flow meter may trail the units' own readings by a few seconds, so that sum is wrong whenever a unit moves. But the
truth lies between the inflow plus the least, and the inflow plus the most, that was supplied within the lag. The
estimate moves only as far as it must to stay in that interval: at once for a load step, and not at all for a unit's
step. That is what keeps dispatch and the flow loops from chasing their own moves.
"""

from collections.abc import Mapping
from dataclasses import replace

from controller.control.cycle import Cycle
from controller.control.layout import clip
from controller.control.memory import ByName, Estimates, Memory
from controller.control.sequencing import TURNING

RIDING_SHARE = 0.01  # of its rating: a renewable this near its ceiling is held by it


def estimate(cycle: Cycle, memory: Memory) -> Memory:
    seen, before = cycle.seen, memory.estimates
    power_kw = {name: _power_kw(cycle, memory, name) for name in cycle.layout.span_kw}
    heat_kw = {name: _latest(seen.get(name, "heat_kw"), before.heat_kw, name) for name in cycle.site.heat_loads}
    estimates = replace(
        _loads(cycle, memory, power_kw),
        power_kw=power_kw,
        available_kw={name: _available_kw(cycle, memory, name, power_kw[name]) for name in cycle.site.renewables},
        soc_percent=_charges(cycle, before, power_kw),
        heat_kw={name: max(0.0, kw) for name, kw in heat_kw.items()},
    )
    return replace(memory, estimates=estimates)


def _latest(value: float | None, before: ByName, name: str) -> float:
    return before.get(name, 0.0) if value is None else value


def _power_kw(cycle: Cycle, memory: Memory, name: str) -> float:
    """A silent unit is taken to stay where it was. If it moves, that passes for load, to the same effect."""
    point = "heat_kw" if name in cycle.site.boilers else "power_kw"
    if (kw := cycle.seen.get(name, point)) is not None:
        return kw
    if name in memory.runs and not cycle.seen.has(name, point):  # it has no meter, so its reference must do
        return memory.setpoints.power_kw.get(name, 0.0) if memory.runs[name].phase in TURNING else 0.0
    return memory.estimates.power_kw.get(name, 0.0)


def _available_kw(cycle: Cycle, memory: Memory, name: str, power_kw: float) -> float:
    rating_kw = cycle.layout.rating_kw[name]
    if (told_kw := cycle.seen.get(name, "available_kw")) is not None:
        return told_kw if cycle.is_row else clip(max(told_kw, power_kw), 0.0, rating_kw)
    # Otherwise it is never supposed to have more than it was seen to give, or dispatch would count on power that is not
    # there. Its ceiling stands a little above what dispatch takes, so output climbs to what there is.
    ceiling_kw = memory.setpoints.power_kw.get(name, rating_kw)
    known_kw = memory.estimates.available_kw.get(name, 0.0)
    held_down = ceiling_kw < known_kw and power_kw >= ceiling_kw - RIDING_SHARE * rating_kw
    return clip(max(known_kw, power_kw) if held_down else power_kw, 0.0, rating_kw)


def _charges(cycle: Cycle, before: Estimates, power_kw: ByName) -> dict[str, float]:
    charges = {}
    for name in (*cycle.site.batteries, *cycle.site.heat_stores):
        if (soc := cycle.seen.get(name, "soc_percent")) is None and (soc := before.soc_percent.get(name)) is not None:
            soc -= _spent_percent(cycle, name, power_kw.get(name, 0.0))
        if soc is not None:
            charges[name] = clip(soc, 0.0, 100.0)
    return charges


def _spent_percent(cycle: Cycle, name: str, kw: float) -> float:
    store = cycle.site.batteries.get(name) or cycle.site.heat_stores[name]
    inside_kw = 100 * kw / store.discharge_efficiency_percent if kw > 0 else kw * store.charge_efficiency_percent / 100
    return 100 * inside_kw * cycle.elapsed_s / 3600 / store.capacity_kwh


def _loads(cycle: Cycle, memory: Memory, power_kw: ByName) -> Estimates:
    site, layout, seen, before = cycle.site, cycle.layout, cycle.seen, memory.estimates
    if seen.dead_bus and before.area_kw:
        return replace(before, supplied_kw=())  # the loads will be back, much as they were
    known_kw = {name: kw for name in site.loads if (kw := _known_draw_kw(cycle, memory, name)) is not None}
    supplied_kw = {
        area: sum(power_kw[name] for name in layout.sources_in[area])
        - sum(known_kw.get(name, 0.0) for name in layout.loads_in[area])
        for area in site.areas
    }
    oldest_s = cycle.now_s - cycle.settings.meter_lag_s - min(cycle.dt_s, 1.0) * 1.01
    history = (*(entry for entry in before.supplied_kw if entry[0] >= oldest_s), (cycle.now_s, supplied_kw))

    drawn_kw = {name: known_kw.get(name, before.drawn_kw.get(name, 0.0)) for name in site.loads}
    other_kw = {area: before.other_kw.get(area, 0.0) for area in site.areas}
    balanced = before.balanced or cycle.is_row or (bool(known_kw) and not seen.flow_lost(site.root))
    for top, areas in ({} if cycle.is_row else _groups(cycle)).items():
        unknown = [name for area in areas for name in layout.loads_in[area] if name not in known_kw]
        prior_kw = sum(drawn_kw[name] for name in unknown) + sum(other_kw[area] for area in areas)
        if top not in seen.flow_kw or _masked(cycle, memory, top):
            continue
        low_kw, high_kw = _unmetered_range_kw(cycle, areas, history)
        free = [area for area in areas if area == top or not _masked(cycle, memory, area)]
        unknown = [name for name in unknown if layout.area[name] in free]
        change_kw = clip(prior_kw, low_kw, high_kw) - prior_kw
        rest_kw = change_kw + sum(drawn_kw[name] for name in unknown) + other_kw[top]
        shares_kw = _shares_kw(cycle, memory, unknown, max(0.0, rest_kw))
        drawn_kw |= shares_kw
        other_kw[top] = rest_kw - sum(shares_kw.values())
        balanced = balanced or top == site.root

    area_kw = {area: other_kw[area] + sum(drawn_kw[name] for name in layout.loads_in[area]) for area in site.areas}
    return Estimates(drawn_kw=drawn_kw, other_kw=other_kw, area_kw=area_kw, supplied_kw=history, balanced=balanced)


def _known_draw_kw(cycle: Cycle, memory: Memory, name: str) -> float | None:
    if (kw := cycle.seen.get(name, "power_kw")) is not None:
        return kw
    cut = memory.cuts.get(name)
    if cycle.seen.get(name, "connected") == 0 or (cut and not cut.allowed_kw):
        return 0.0
    if cycle.site.loads[name].flexible and cycle.live and cycle.takes(name, "power_ref_kw"):
        return memory.targets.flexible_kw.get(name, 0.0) if memory.targets else 0.0
    return None


def _groups(cycle: Cycle) -> Mapping[str, list[str]]:
    """Areas with no known flow between them, by the one nearest the PCC."""
    top: dict[str, str] = {}
    groups: dict[str, list[str]] = {}
    for area in cycle.site.areas_from_root:
        parent = cycle.site.areas[area].parent
        top[area] = area if parent is None or area in cycle.seen.flow_kw else top[parent]
        groups.setdefault(top[area], []).append(area)
    return groups


def _masked(cycle: Cycle, memory: Memory, area: str) -> bool:
    """A silent FFC unit that still holds its flow hides every change in its area, so the load there is held."""
    holder = cycle.site.ffc_units.get(area)
    if holder is None or not cycle.seen.lost(holder, "power_kw") or not memory.estimates.balanced:
        return False
    if not cycle.takes(holder, "flow_ref_kw") or (reference_kw := memory.setpoints.flow_kw.get(area)) is None:
        return False
    off_kw = abs(cycle.seen.flow_kw.get(area, reference_kw) - reference_kw)
    return off_kw <= cycle.tolerance_kw(holder) / 2 and abs(cycle.deviation_hz) < 0.05


def _unmetered_range_kw(
    cycle: Cycle, areas: list[str], history: tuple[tuple[float, ByName], ...]
) -> tuple[float, float]:
    flow_kw = cycle.seen.flow_kw
    outflows_kw = [flow_kw[child] for area in areas for child in cycle.site.children[area] if child not in areas]
    if areas[0] == cycle.site.root and cycle.seen.breaker_closed is False and not outflows_kw:
        history = history[-1:]  # no meter bounds this group, so nothing lags
    supplied_kw = [sum(by_area.get(area, 0.0) for area in areas) for _, by_area in history]
    inflow_kw = flow_kw[areas[0]] - sum(outflows_kw)
    return inflow_kw + min(supplied_kw), inflow_kw + max(supplied_kw)


def _shares_kw(cycle: Cycle, memory: Memory, loads: list[str], total_kw: float) -> dict[str, float]:
    """Split a total as the loads last stood, or else by their peaks."""
    weights = {name: memory.estimates.drawn_kw.get(name, 0.0) for name in loads}
    if min(weights.values(), default=0.0) <= 0:
        peaks = [peak for name in loads if (peak := cycle.site.loads[name].peak_kw)]
        usual_kw = sum(peaks) / len(peaks) if peaks else 1.0
        weights = {name: cycle.site.loads[name].peak_kw or usual_kw for name in loads}
    whole = sum(weights.values())
    shares_kw = {name: total_kw * weight / whole for name, weight in weights.items()}
    return {
        name: min(kw, memory.cuts[name].allowed_kw) if name in memory.cuts else kw for name, kw in shares_kw.items()
    }
