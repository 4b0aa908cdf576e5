"""Power balance on a tree of areas.

The model is quasi-static: droop and flow control settle within a step, so it is stable at any step length. At a given
frequency each unit's output is known, and each area's inflow follows from the leaves up. The root's inflow never falls
as frequency rises, so an island's frequency is the root of one monotone, piecewise-linear function.

An island that its units cannot balance within their limits drifts off frequency. Over the outer part of the band that
protection allows, units go into overload or under their minimum load, and curtailable inverters back off.
"""

from collections.abc import Sequence

from sim_devices.loads import Load, Renewable
from sim_devices.sources import Source
from sim_devices.spec import AreaSpec, Dynamics

STRAIN_FROM, STRAIN_TO = 0.4, 0.8  # as shares of the deviation at which protection trips
BALANCED_KW = 1e-6
PROBE_HZ = 1e-7


class Area:
    def __init__(self, spec: AreaSpec) -> None:
        self.spec = spec
        self.children: list[Area] = []
        self.sources: list[Source] = []
        self.renewables: list[Renewable] = []
        self.loads: list[Load] = []
        self.losses_kw = 0.0
        self.flow_kw = self.flow_kvar = 0.0

    def balance(self, deviation_hz: float, islanded: bool, strain: float, overload: float) -> None:
        """Set its units' outputs and its inflow, given its children's. `strain` runs from -1 (surplus) to 1."""
        need_kw = self.losses_kw
        for load in self.loads:
            need_kw += load.power_kw
        for child in self.children:
            need_kw += child.flow_kw
        for renewable in self.renewables:
            backed_off = strain < 0 and renewable.spec.curtailable
            renewable.power_kw = renewable.offered_kw * (1 + strain if backed_off else 1)
            need_kw -= renewable.power_kw
        holder = None
        for source in self.sources:
            if not source.running:
                continue
            if source.spec.holds_flow and not (source.master and islanded):
                holder = source
            else:
                need_kw -= source.give(source.droop_kw(deviation_hz, islanded), strain * overload)
        if holder:
            wanted_kw = need_kw - holder.flow_kw(deviation_hz) if holder.following else holder.power_kw
            need_kw -= holder.give(wanted_kw, strain * overload)
        self.flow_kw = need_kw


def inflow_kw(areas: Sequence[Area], dynamics: Dynamics, deviation_hz: float, islanded: bool) -> float:
    """Balance every area at this frequency, and return what the root must take in."""
    beyond = (abs(deviation_hz) / dynamics.trip_deviation_hz - STRAIN_FROM) / (STRAIN_TO - STRAIN_FROM)
    strain = min(1.0, max(0.0, beyond)) * (1 if deviation_hz < 0 else -1)
    for area in reversed(areas):
        area.balance(deviation_hz, islanded, strain, dynamics.overload)
    return areas[0].flow_kw


def island_deviation_hz(areas: Sequence[Area], dynamics: Dynamics, guess_hz: float) -> float | None:
    """The frequency at which the island balances, by Newton's method inside a bracket; None if it collapses."""

    def shortfall_kw(deviation_hz: float) -> float:
        return inflow_kw(areas, dynamics, deviation_hz, islanded=True)

    low_hz, high_hz = -dynamics.trip_deviation_hz, dynamics.trip_deviation_hz
    at_hz = min(high_hz, max(low_hz, guess_hz))
    while abs(short_kw := shortfall_kw(at_hz)) > BALANCED_KW and high_hz - low_hz > 1e-13:
        low_hz, high_hz = (low_hz, at_hz) if short_kw > 0 else (at_hz, high_hz)
        probe_hz = -PROBE_HZ if short_kw > 0 else PROBE_HZ
        slope = (shortfall_kw(at_hz + probe_hz) - short_kw) / probe_hz
        newton_hz = at_hz - short_kw / slope if slope > 0 else at_hz
        at_hz = newton_hz if low_hz < newton_hz < high_hz else (low_hz + high_hz) / 2
    return at_hz if abs(at_hz) < dynamics.trip_deviation_hz - 1e-9 else None


def share_reactive(areas: Sequence[Area], islanded: bool) -> None:
    """Units follow their kvar references. The grid gives the rest; in an island the masters do, or else all units."""
    running = [source for area in areas for source in area.sources if source.running]
    followers: list[Source | Renewable] = [*running, *(unit for area in areas for unit in area.renewables)]
    for unit in followers:
        low_kvar, high_kvar = unit.spec.kvar_range
        unit.reactive_kvar = 0.0 if unit.fault else min(high_kvar, max(low_kvar, unit.written["reactive_ref_kvar"]))
    if islanded and running:
        rest_kvar = sum(load.reactive_kvar for area in areas for load in area.loads)
        rest_kvar -= sum(unit.reactive_kvar for unit in followers)
        formers = [source for source in running if source.master] or running
        rating_kw = sum(source.rating_kw for source in formers) or 1.0
        for source in formers:
            source.reactive_kvar += rest_kvar * source.rating_kw / rating_kw
    for area in reversed(areas):
        area.flow_kvar = (
            sum(load.reactive_kvar for load in area.loads)
            + sum(child.flow_kvar for child in area.children)
            - sum(source.reactive_kvar for source in area.sources)
            - sum(renewable.reactive_kvar for renewable in area.renewables)
        )
