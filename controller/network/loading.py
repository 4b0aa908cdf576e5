"""What each bus and phase injects, given what the assets do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import acos, tan
from typing import NamedTuple

import numpy as np

from controller.dispatch.costs import Vector
from controller.dispatch.state import State
from controller.network.circuit import Circuit, circuit_of
from controller.network.flow import Phasors, PowerFlow, Slack
from controller.site.schema import Site

ByName = Mapping[str, float]
SOME_KW = 1e-6


class Point(NamedTuple):
    """What the assets do. A unit that is not named is off, and a load that is not named draws nothing."""

    injected_kw: ByName  # a load's is negative
    kvar: ByName  # of units
    slack: str | None = None  # the unit that stands in for the grid


class Lever(NamedTuple):
    """An asset's kW, or a unit's kvar."""

    name: str
    reactive: bool = False


@dataclass(frozen=True, eq=False)
class Loading:
    """A site's network in one state. A load keeps its power factor and its split among phases as it is shed."""

    site: Site
    state: State
    circuit: Circuit
    phases: int
    per_kw: Mapping[str, Phasors]  # by asset: the kVA on each phase for each kW
    idle_kva: Phasors  # injected by loads whose kW add up to nothing, such as a bank of capacitors

    @classmethod
    def of(cls, site: Site, state: State) -> "Loading":
        circuit = circuit_of(site)
        by_phase = state.phase_kw or state.phase_kvar or any(len(set(each)) > 1 for each in state.power_factor.values())
        phases = 3 if circuit.unbalanced or by_phase else 1
        per_kw = dict.fromkeys(circuit.bus_of, np.full(phases, 1 / phases, complex))
        idle_kva = np.zeros((len(circuit.buses), phases), complex)
        for name in site.loads:
            kw = state.load_kw.get(name, 0.0)
            if abs(kw) > SOME_KW:
                per_kw[name] = _drawn_kva(site, state, name, kw, phases) / kw
            else:
                idle_kva[circuit.bus_of[name]] -= _drawn_kva(site, state, name, kw, phases)
        return cls(site, state, circuit, phases, per_kw, idle_kva)

    def power_flow(self, slack: str | None) -> PowerFlow:
        network = self.circuit.network
        held_pu = network.island_voltage_pu if slack else self.state.source_voltage_pu
        voltage_pu = held_pu or network.source.voltage_pu
        return PowerFlow(self.circuit, self.site.frequency_hz, self.phases, Slack(slack, voltage_pu))

    def injected_kva(self, point: Point, unmetered_kw: ByName) -> Phasors:
        kva, bus_of = self.idle_kva.copy(), self.circuit.bus_of
        for name, kw in point.injected_kw.items():
            kva[bus_of[name]] += kw * self.per_kw[name]
        for name, kvar in point.kvar.items():
            if name != point.slack:
                kva[bus_of[name]] += 1j * kvar / self.phases
        for area, kw in unmetered_kw.items():
            if kw:
                kva -= kw * self._unmetered_per_kw(area)
        return kva

    def nudges(self, levers: Sequence[Lever]) -> Phasors:
        """What one more kW or kvar of each lever injects."""
        kva = np.zeros((len(levers), *self.idle_kva.shape), complex)
        for place, (name, reactive) in enumerate(levers):
            kva[place, self.circuit.bus_of[name]] = 1j / self.phases if reactive else self.per_kw[name]
        return kva

    def _unmetered_per_kw(self, area: str) -> Phasors:
        """On the loads that were estimated with it, else on the bus named for it, else on all the area's loads."""
        site, state, circuit = self.site, self.state, self.circuit
        loads = {n: kw for n, kw in state.load_kw.items() if kw > SOME_KW and site.area_of(site.loads[n]) == area}
        estimated = {name: kw for name, kw in loads.items() if state.metering and name in state.metering.estimated}
        named = circuit.network.unmetered_bus.get(area)
        shares, kva = estimated or ({} if named else loads), np.zeros_like(self.idle_kva)
        total_kw = sum(shares.values())
        for name, kw in shares.items():
            kva[circuit.bus_of[name]] += self.per_kw[name] * kw / total_kw
        if not shares:
            nearest = circuit.bus_areas.index(area) if area in circuit.bus_areas else 0
            kva[circuit.buses[named] if named else nearest] = 1 / self.phases
        return kva


def _drawn_kva(site: Site, state: State, name: str, kw: float, phases: int) -> Phasors:
    load, kvar = site.loads[name], state.load_kvar.get(name)
    factors = state.power_factor.get(name, (load.power_factor,) * 3)
    if phases == 1:
        return np.array([complex(kw, kw * tan(acos(factors[0])) if kvar is None else kvar)])
    split: Vector = np.array(state.phase_kw.get(name) or load.phase_percent or (1.0, 1.0, 1.0), float)
    by_phase_kw = split if name in state.phase_kw else kw * split / split.sum()
    if name in state.phase_kvar:
        by_phase_kvar = np.array(state.phase_kvar[name])
    elif kvar is None:
        by_phase_kvar = by_phase_kw * np.tan(np.arccos(factors))
    else:
        weights = np.abs(split) if split.any() else np.ones(3)
        by_phase_kvar = kvar * weights / weights.sum()
    kva: Phasors = by_phase_kw + 1j * by_phase_kvar
    return kva


def slack_among(site: Site, running: Sequence[str], master: str | None) -> str | None:
    """An island's master, else the root's FFC unit, else the largest unit, for choice one that can form a grid."""
    for name in (master, site.ffc_units.get(site.root)):
        if name in running:
            return name

    def fitness(name: str) -> tuple[bool, bool, float]:
        unit, battery = site.units[name], site.batteries.get(name)
        rating_kw = battery.discharge_max_kw if battery else site.generators[name].max_kw
        return unit.grid_forming, unit.droop_kw_per_hz > 0, rating_kw

    return max(running, key=fitness, default=None)


def kvar_spans(site: Site, state: State, on: Sequence[str], slack: str | None) -> dict[str, tuple[float, float]]:
    """The reactive output open to each unit that is on. The slack's is whatever the others leave."""
    spans = {}
    for name in on:
        unit, pinned = site.units.get(name) or site.renewables[name], state.pinned_kvar.get(name)
        span = (unit.min_kvar, unit.max_kvar) if pinned is None else (pinned, pinned)
        if name != slack and any(span):
            spans[name] = span
    return spans


def settled_kvar(spans: Mapping[str, tuple[float, float]], wanted: ByName) -> dict[str, float]:
    return {name: min(max(wanted.get(name, 0.0), low), high) for name, (low, high) in spans.items()}
