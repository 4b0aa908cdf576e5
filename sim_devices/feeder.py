"""The simulated wires: a power flow by the implicit Z-bus method, which shares nothing with the controller's.

Every element is a 3 by 3 admittance in siemens. With the slack's voltage held, the other buses' voltages are those of
the unloaded network plus the bus impedance matrix times the injected currents, and the currents follow from the
voltages; the two are repeated until they agree. A balanced network is reduced to its positive sequence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, radians, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_devices.spec import PCC, FeederFlow

Phasors = NDArray[np.complex128]

SEQUENCES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))  # columns: zero, positive, negative
LEAK = 1e-7  # of a winding's admittance: it fixes the neutral of one that is not earthed
MOST_ROUNDS = 200
SETTLED_PU = 1e-9


class BusSpec(NamedTuple):
    kv: float
    min_pu: float = 0.0
    max_pu: float = inf
    capacitor_kvar: float = 0.0


class BranchSpec(NamedTuple):
    ends: tuple[str, str]
    siemens: Phasors  # the currents into its ends from their voltages: by end, end, phase and phase
    max_a: tuple[float, float] = (inf, inf)


def line(ends: tuple[str, str], series_ohm: Phasors, shunt_siemens: Phasors, max_a: float) -> BranchSpec:
    y = np.linalg.inv(series_ohm)
    return BranchSpec(ends, np.array([[y + shunt_siemens / 2, -y], [-y, y + shunt_siemens / 2]]), (max_a, max_a))


class TransformerSpec(NamedTuple):
    kva: float
    kv: tuple[float, float]
    impedance_pu: complex
    windings: tuple[str, str, int]  # each "yn", "y" or "d", and the clock number
    no_load_kw: float
    max_loading: float


def transformer(ends: tuple[str, str], spec: TransformerSpec) -> BranchSpec:
    y, core = spec.kva / spec.impedance_pu, spec.no_load_kw / 2
    first, second, clock = spec.windings
    lag = np.exp(1j * radians(30 * clock))
    positive = np.array([[y + core, -y * lag], [-y / lag, y + core]])
    if first == second == "yn":
        zero = np.array([[y + core, -y * (-1) ** (clock // 2)], [-y * (-1) ** (clock // 2), y + core]])
    else:
        zero = np.diag([y * (1 if pair == ("yn", "d") else LEAK) for pair in ((first, second), (second, first))])
    by_sequence = np.array([zero, positive, positive.T]) / np.outer(spec.kv, spec.kv) / 1e3
    siemens = np.einsum("ps,sab,qs->abpq", SEQUENCES, by_sequence, SEQUENCES.conj()) / 3
    from_a, to_a = (spec.max_loading * spec.kva / (sqrt(3) * kv) for kv in spec.kv)
    return BranchSpec(ends, siemens, (from_a, to_a))


@dataclass(frozen=True)
class FeederSpec:
    buses: Mapping[str, BusSpec]  # all joined to the first, which is the PCC's
    branches: Mapping[str, BranchSpec]
    bus_of: Mapping[str, str]  # by asset; one that is not named is left out of the flow
    grid_pu: float = 1.0
    grid_ohm: complex = 0j
    island_pu: float = 1.0
    unbalanced: bool = False
    phase_shares: Mapping[str, Sequence[float]] = field(default_factory=dict)


class ZBusFeeder:
    def __init__(self, spec: FeederSpec) -> None:
        self.spec, self.grid_pu = spec, spec.grid_pu
        self.phases = phases = 3 if spec.unbalanced else 1
        self._place = {name: place for place, name in enumerate(spec.buses)}
        self._nominal_v = np.array([bus.kv * 1e3 / sqrt(3) for bus in spec.buses.values()])[:, None]
        self._ends = np.array([[self._place[end] for end in each.ends] for each in spec.branches.values()], int)
        self._ends = self._ends.reshape(-1, 2)
        self._siemens = np.array([each.siemens for each in spec.branches.values()], complex).reshape(-1, 2, 2, 3, 3)
        if phases == 1:
            self._siemens = (self._siemens @ SEQUENCES[:, 1] @ SEQUENCES[:, 1].conj() / 3)[..., None, None]
        self._reduced: dict[str | None, tuple[Phasors, Phasors]] = {}
        self.voltage_v: Phasors = np.zeros((len(spec.buses), phases), complex)  # by bus and phase, from the last flow

    def __call__(self, injected_kva: Mapping[str, complex], slack: str | None) -> FeederFlow:
        spec = self.spec
        va = np.zeros_like(self.voltage_v)
        for name, kva in injected_kva.items():
            if name in spec.bus_of and name != slack:
                shares = spec.phase_shares.get(name)
                va[self._place[spec.bus_of[name]]] += 1e3 * kva * (np.array(shares) if shares else 1 / 3)
        if not self._solve(va.ravel(), slack):
            return FeederFlow(0.0, {}, {"voltage collapse": 100.0})
        at_ends_v = self.voltage_v[self._ends]
        current_a = np.einsum("nabpq,nbq->nap", self._siemens, at_ends_v)
        losses_kw = float((at_ends_v * current_a.conj()).real.sum()) * 3 / self.phases / 1e3
        mean_v = np.abs(self.voltage_v).mean(axis=1).tolist()
        by_asset_v = {name: mean_v[self._place[bus]] for name, bus in spec.bus_of.items()} | {PCC: mean_v[0]}
        return FeederFlow(losses_kw, by_asset_v, self._violations(np.abs(current_a).max(axis=2).tolist()))

    @property
    def voltage_pu(self) -> dict[str, list[float]]:
        return dict(zip(self.spec.buses, (np.abs(self.voltage_v) / self._nominal_v).tolist(), strict=True))

    def _solve(self, va: Phasors, slack: str | None) -> bool:
        if slack not in self._reduced:
            self._reduced[slack] = self._reduce(slack)
        ohm, unloaded_v = self._reduced[slack]
        voltage_v = unloaded_v = unloaded_v * (self.spec.island_pu if slack else self.grid_pu)
        for _ in range(MOST_ROUNDS):
            last_v, voltage_v = voltage_v, unloaded_v + ohm @ (va / voltage_v).conj()
            if np.abs(voltage_v / last_v - 1).max() < SETTLED_PU:
                self.voltage_v = voltage_v.reshape(-1, self.phases)
                return True
        return False

    def _reduce(self, slack: str | None) -> tuple[Phasors, Phasors]:
        """The bus impedance matrix, and the voltages with no load and the slack at 1 pu."""
        spec, phases, count = self.spec, self.phases, len(self.spec.buses)
        blocks = np.zeros((count, count, phases, phases), complex)
        np.add.at(blocks, (self._ends[:, :, None], self._ends[:, None, :]), self._siemens)
        for place, bus in enumerate(spec.buses.values()):
            blocks[place, place] += 1j * bus.capacitor_kvar / bus.kv**2 / 1e3 * np.eye(phases)
        matrix = blocks.transpose(0, 2, 1, 3).reshape(count * phases, -1)
        held = self._place[spec.bus_of[slack]] if slack and slack in spec.bus_of else 0
        rows = np.arange(held * phases, (held + 1) * phases)
        # The slack's rows say: its voltage is the source's, less the drop on the way from the source.
        behind_ohm, injection = 0j if slack else spec.grid_ohm, np.eye(count * phases, dtype=complex)
        matrix[rows] = behind_ohm * matrix[rows] + injection[rows]
        injection[rows] *= behind_ohm
        inverse: Phasors = np.linalg.inv(matrix).astype(complex)
        return inverse @ injection, inverse[:, rows] @ SEQUENCES[:phases, 1] * self._nominal_v[held]

    def _violations(self, current_a: list[list[float]]) -> dict[str, float]:
        past = {
            f"bus {name}": max(bus.min_pu - min(pu), max(pu) - bus.max_pu)
            for (name, bus), pu in zip(self.spec.buses.items(), self.voltage_pu.values(), strict=True)
        }
        for (name, branch), (from_a, to_a) in zip(self.spec.branches.items(), current_a, strict=True):
            past[f"line {name}"] = max(from_a / branch.max_a[0], to_a / branch.max_a[1]) - 1
        return {name: 100 * share for name, share in past.items() if share > 0}
