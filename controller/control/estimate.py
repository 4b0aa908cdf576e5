"""Estimate what no meter gives: each area's load, what curtailed renewables could give, a silent battery's charge.

The unmetered load at and below an area is the flow into it plus what is supplied there. A flow meter may trail the
units' own readings by a few seconds, so that sum is wrong whenever a unit moves. But the truth lies between the flow
plus the least, and the flow plus the most, that was supplied within the lag. The estimate moves only as far as it must
to stay in that interval: at once for a load step, and not at all for a unit's step. That is what keeps dispatch and the
flow loops from chasing their own moves. Each such total rests on one meter, so the meters need not lag alike.
"""

from dataclasses import replace

from controller.control.cycle import Cycle
from controller.control.layout import clip
from controller.control.memory import ByName, Estimates, History, Memory
from controller.control.sequencing import TURNING

RIDING_SHARE = 0.01  # of its rating: a renewable this near its ceiling is held by it


def estimate(cycle: Cycle, memory: Memory) -> Memory:
    seen, before = cycle.seen, memory.estimates
    power_kw = {name: output_kw(cycle, memory, name) for name in cycle.layout.span_kw}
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


def output_kw(cycle: Cycle, memory: Memory, name: str) -> float:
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
    drawn_kw = {name: known_kw.get(name, before.drawn_kw.get(name, 0.0)) for name in site.loads}
    other_kw = {area: before.other_kw.get(area, 0.0) for area in site.areas}
    history = () if cycle.is_row else _history(cycle, before, power_kw, known_kw)
    balanced = before.balanced or cycle.is_row or (bool(known_kw) and not seen.flow_lost(site.root))

    below_kw: dict[str, float] = {}  # unmetered, at and below each area
    sharers: dict[str, list[str]] = {}  # the unmetered loads that no lower meter accounts for
    for area in layout.leaves_first if history else ():
        children, masked = site.children[area], _masked(cycle, memory, area)
        own = [name for name in layout.loads_in[area] if name not in known_kw]
        below_kw[area] = other_kw[area] + sum(drawn_kw[name] for name in own) + sum(below_kw[c] for c in children)
        sharers[area] = [*(() if masked else own), *(n for c in children if c not in seen.flow_kw for n in sharers[c])]
        if area not in seen.flow_kw or masked or area in seen.unmoved:
            continue
        total_kw = clip(below_kw[area], *_unmetered_range_kw(cycle, area, history))
        rest_kw = total_kw - below_kw[area] + other_kw[area] + sum(drawn_kw[name] for name in sharers[area])
        shares_kw = _shares_kw(cycle, memory, sharers[area], max(0.0, rest_kw))
        drawn_kw |= shares_kw
        other_kw[area], below_kw[area] = rest_kw - sum(shares_kw.values()), total_kw
        balanced = balanced or area == site.root

    area_kw = {area: other_kw[area] + sum(drawn_kw[name] for name in layout.loads_in[area]) for area in site.areas}
    return Estimates(drawn_kw=drawn_kw, other_kw=other_kw, area_kw=area_kw, supplied_kw=history, balanced=balanced)


def _history(cycle: Cycle, before: Estimates, power_kw: ByName, known_kw: ByName) -> History:
    layout = cycle.layout
    supplied_kw: dict[str, float] = {}
    for area in layout.leaves_first:
        own_kw = sum(power_kw[name] for name in layout.sources_in[area])
        own_kw -= sum(known_kw.get(name, 0.0) for name in layout.loads_in[area])
        supplied_kw[area] = own_kw + sum(supplied_kw[child] for child in layout.children[area])
    oldest_s = cycle.now_s - cycle.settings.meter_lag_s - 1.01 * min(cycle.dt_s, 1.0)
    return (*(entry for entry in before.supplied_kw if entry[0] >= oldest_s), (cycle.now_s, supplied_kw))


def _known_draw_kw(cycle: Cycle, memory: Memory, name: str) -> float | None:
    if (kw := cycle.seen.get(name, "power_kw")) is not None:
        return kw
    cut = memory.cuts.get(name)
    if cycle.seen.get(name, "connected") == 0 or (cut and not cut.allowed_kw):
        return 0.0
    if cycle.site.loads[name].flexible and cycle.live and cycle.takes(name, "power_ref_kw"):
        return memory.targets.flexible_kw.get(name, 0.0) if memory.targets else 0.0
    return None


def _masked(cycle: Cycle, memory: Memory, area: str) -> bool:
    """A silent FFC unit that still holds its flow hides every change in its area, so the load there is held."""
    holder = cycle.site.ffc_units.get(area)
    if holder is None or not cycle.seen.lost(holder, "power_kw") or not memory.estimates.balanced:
        return False
    if not cycle.takes(holder, "flow_ref_kw") or (reference_kw := memory.setpoints.flow_kw.get(area)) is None:
        return False
    off_kw = abs(cycle.seen.flow_kw.get(area, reference_kw) - reference_kw)
    return off_kw <= cycle.tolerance_kw(holder) / 2 and abs(cycle.deviation_hz) < 0.05


def _unmetered_range_kw(cycle: Cycle, area: str, history: History) -> tuple[float, float]:
    if area == cycle.site.root and cycle.seen.breaker_closed is False:
        history = history[-1:]  # no meter gives this flow, so nothing lags
    supplied_kw = [by_area[area] for _, by_area in history]
    return cycle.seen.flow_kw[area] + min(supplied_kw), cycle.seen.flow_kw[area] + max(supplied_kw)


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
