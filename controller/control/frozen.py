"""Notice a flow meter that goes on answering with the same number, whatever the plant does.

Such a reading makes each move of a unit pass for load, so dispatch and the flow loops would chase it to their limits.
A steady flow is no fault, so it takes a witness: something that has moved since the reading last changed, and that the
flow must have moved with. From then the reading is no news, and the load estimate is held. If it stays so for well over
the meters' lag, it is treated as missing until it changes.
"""

from dataclasses import replace

from controller.control.cycle import Cycle
from controller.control.estimate import output_kw
from controller.control.memory import Memory, Still
from controller.control.roles import holds_flow

MOVE_SHARE, LEAST_MOVE_KW = 0.01, 1.5  # of the units' ratings; and some meters count in whole kW
PATIENCE_S = 5.0  # beyond the lag


def watch_meters(cycle: Cycle, memory: Memory) -> Memory:
    if cycle.is_row or not cycle.live:  # in shadow mode another controller may be what holds the flow so still
        return replace(memory, stills={}) if memory.stills else memory
    stills = {}
    for area in cycle.site.areas:
        if (source := cycle.seen.flow_source(area)) and (still := _watched(cycle, memory, area)):
            stills[area] = still
            if still.frozen:
                cycle.seen.discard_as_frozen(area, *source)
    return replace(memory, stills=stills)


def _watched(cycle: Cycle, memory: Memory, area: str) -> Still | None:
    kw, still, lag_s = cycle.seen.flow_kw[area], memory.stills.get(area), cycle.settings.meter_lag_s
    if still and still.frozen and still.flow_kw == kw:
        return still
    if (witness_kw := _witness_kw(cycle, memory, area)) is None:
        return None
    if still is None or still.flow_kw != kw:
        return Still(kw, cycle.now_s, witness_kw)
    if not cycle.timed_out(still.since_s, lag_s):  # the witness may be the one that trails
        return still._replace(witness_kw=witness_kw)
    if abs(witness_kw - still.witness_kw) <= max(MOVE_SHARE * cycle.layout.capacity_kw, LEAST_MOVE_KW):
        return still
    cycle.seen.unmoved.add(area)
    return still._replace(frozen=cycle.persists(f"{area} is unmoved", lag_s + max(PATIENCE_S, 2 * cycle.dt_s)))


def _witness_kw(cycle: Cycle, memory: Memory, area: str) -> float | None:
    """What changes as the flow into an area does, unless a load moves too. None where nothing tells."""
    holder = cycle.site.ffc_units.get(area)
    if holder is None or not holds_flow(cycle, holder):
        return _shortfall_kw(cycle, memory, area)
    # The unit moves in order to keep the flow still, so only its own reading tells, when that is the nearer one.
    flow_kw, reference_kw = cycle.seen.get(holder, "flow_kw"), memory.setpoints.flow_kw.get(area)
    if flow_kw is None or reference_kw is None:
        return None
    return min((cycle.seen.flow_kw[area], flow_kw), key=lambda kw: abs(kw - reference_kw))


def _shortfall_kw(cycle: Cycle, memory: Memory, area: str) -> float | None:
    site, layout, seen = cycle.site, cycle.layout, cycle.seen
    if not seen.breaker_closed and any(site.units[name].grid_forming for name in layout.units_in[area]):
        return None  # a master takes up every change here
    total_kw = -sum(output_kw(cycle, memory, name) for name in layout.sources_in[area])
    for name in layout.loads_in[area]:
        if (kw := seen.get(name, "power_kw")) is None and (cut := memory.cuts.get(name)):
            kw = cut.allowed_kw - cut.demand_kw
        total_kw += kw or 0.0
    for child in site.children[area]:
        held = child in site.ffc_units and holds_flow(cycle, site.ffc_units[child])
        if (kw := seen.flow_kw.get(child) if held else _shortfall_kw(cycle, memory, child)) is None:
            return None
        total_kw += kw
    return total_kw
