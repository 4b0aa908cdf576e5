"""A power flow, and how its losses, voltages and currents move with each lever.

The slopes are differences over one batch of flows, so they hold for any network that the power flow can solve. Where a
point has no solution, they are taken at a lighter loading and carried on in a straight line, which still shows the way
back to a point that has one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from controller.dispatch.costs import Vector
from controller.dispatch.result import Violation
from controller.dispatch.violations import violation
from controller.network.circuit import NetworkError
from controller.network.flow import Flows, Phasors, PowerFlow
from controller.network.loading import Lever, Loading, Point

NUDGE = 1e-5  # of the loading
LIGHTER = 0.8  # of the heaviest loading that can be solved: nearer the collapse, slopes are too steep to guide
VOLTAGE_TOLERANCE_PU = 1e-6
TOLERANCE = 1e-5  # of a limit on current or kvar
LOOSEST = 1.0  # the tolerance of a gauge that has no limit
UNITS = {"voltage": "pu", "current": "A", "reactive": "kvar"}


class Gauges(NamedTuple):
    """All that has a limit: each bus's voltage and each branch's current by phase, then the slack's kvar."""

    labels: Sequence[tuple[str, str]]  # kind and name
    low: Vector
    high: Vector
    tolerance: Vector

    @classmethod
    def of(cls, loading: Loading, slack: str | None) -> "Gauges":
        circuit, phases = loading.circuit, loading.phases
        unit = loading.site.units[slack] if slack else None
        kvar = (unit.min_kvar, unit.max_kvar) if unit and unit.min_kvar < unit.max_kvar else (-inf, inf)
        labels = [*(("voltage", bus) for bus in circuit.buses), *(("current", name) for name in circuit.branches)]
        low = np.concatenate([circuit.band_pu[:, 0], np.full(len(circuit.branches), -inf)])
        high = np.concatenate([circuit.band_pu[:, 1], circuit.max_a])
        tolerance = np.concatenate([np.full(len(circuit.buses), VOLTAGE_TOLERANCE_PU), TOLERANCE * circuit.max_a])
        return cls(
            [*(label for label in labels for _ in range(phases)), ("reactive", slack or "")],
            np.append(low.repeat(phases), kvar[0]),
            np.append(high.repeat(phases), kvar[1]),
            np.append(tolerance.repeat(phases), TOLERANCE * (kvar[1] - kvar[0])).clip(max=LOOSEST),
        )

    def excess(self, values: Vector) -> Vector:
        """How far each is past its limit; negative inside."""
        beyond: Vector = np.maximum(self.low - values, values - self.high)
        return beyond

    def tightest(self, label: tuple[str, str], values: Vector) -> int:
        """Of the phases that share a label, the one nearest its limit."""
        places = [place for place, each in enumerate(self.labels) if each == label]
        return places[int(self.excess(values)[places].argmax())]

    def violations(self, values: Vector, suffix: str = "") -> Iterator[Violation]:
        excess = self.excess(values)
        for place in np.flatnonzero(excess > self.tolerance).tolist():
            kind, name = self.labels[place]
            yield violation(kind + suffix, name, float(excess[place]), UNITS[kind])


def readings(flows: Flows) -> Vector:
    """By case, in the order of `Gauges`."""
    cases = len(flows.slack_kva)
    parts = [flows.voltage_pu.reshape(cases, -1), flows.current_a.reshape(cases, -1), flows.slack_kva.imag[:, None]]
    return np.concatenate(parts, axis=1)


@dataclass(frozen=True, eq=False)
class Tangent:
    """Slopes run by lever first."""

    levers: Sequence[Lever]
    around: Vector  # where each lever stands
    gauges: Gauges
    values: Vector
    slopes: Vector
    losses_kw: float
    loss_slopes: Vector
    branch_losses_kw: Vector
    sent_kva: Phasors  # by branch and phase, flattened
    sent_slopes: Phasors
    loss_per_kva2: Vector  # likewise
    failure: NetworkError | None  # the point itself has no solution

    def values_at(self, positions: Vector) -> Vector:
        values: Vector = self.values + (positions - self.around) @ self.slopes
        return values

    def loss_curvature(self) -> Vector:
        """Each branch loses in proportion to the square of what it carries."""
        curvature: Vector = 2 * ((self.sent_slopes * self.loss_per_kva2) @ self.sent_slopes.conj().T).real
        return curvature

    def turning(self, gauge: int) -> tuple[float, Vector]:
        """The angle between kW and kvar behind a current's gauge, and its slopes."""
        place = gauge - (len(self.values) - 1 - len(self.sent_kva))
        sent = self.sent_kva[place] or 1.0
        return float(np.angle(sent)), (self.sent_slopes[:, place] / sent).imag

    def current_curvature(self, gauge: int) -> Vector:
        """A current is the length of a phasor, so it curves for a move across that phasor."""
        turns = self.turning(gauge)[1]
        curvature: Vector = self.values[gauge] * np.outer(turns, turns)
        return curvature


def tangent_at(loading: Loading, flow: PowerFlow, point: Point, kva: Phasors, levers: Sequence[Lever]) -> Tangent:
    """`kva` is what `point` injects."""
    step_kw = NUDGE * max(float(np.abs(kva).sum()), 100.0)
    per_lever = loading.nudges(levers) * np.array([name != point.slack for name, _ in levers], bool)[:, None, None]
    nudges = np.concatenate([np.zeros_like(kva)[None], step_kw * per_lever, NUDGE * kva[None]])
    share, failure = 1.0, None
    if (flows := flow.solve(kva + nudges[:-1])) is None:
        most, failure = flow.collapse(kva)
        share = LIGHTER * most
        if not share or (flows := flow.solve(share * kva + nudges)) is None:
            raise failure

    def line(by_case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        carried_on = by_case[0] + (by_case[-1] - by_case[0]) * (1 - share) / NUDGE
        return carried_on, (by_case[1 : len(levers) + 1] - by_case[0]) / step_kw

    losses_kw, loss_slopes = line(flows.losses_kw)
    return Tangent(
        levers,
        np.array([(point.kvar if reactive else point.injected_kw).get(name, 0.0) for name, reactive in levers]),
        Gauges.of(loading, point.slack),
        *line(readings(flows)),
        float(losses_kw),
        loss_slopes,
        flows.branch_losses_kw[0],
        *line(flows.sent_kva.reshape(len(flows.slack_kva), -1)),
        (loading.phases * loading.circuit.loss_per_kva2).repeat(loading.phases),
        failure,
    )
