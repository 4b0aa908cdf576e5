"""What an AC network adds to a dispatch, linearised about one point.

All is in terms of one vector: the kW that each of `assets` injects (a load's is negative), then the kvar of each unit
in `reactive`. The network's layer solves, runs its power flow, linearises again, and repeats.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.dispatch.costs import Span, Vector
from controller.dispatch.model import Model
from controller.dispatch.program import Column, Rank, Row
from controller.dispatch.reserves import Transition
from controller.dispatch.violations import AFTER


@dataclass(frozen=True)
class WireLimit:
    """`low <= weights @ vector <= high`, in `unit`."""

    kind: str  # such as voltage or current
    name: str
    weights: Vector
    low: float
    high: float
    unit: str
    hard: bool = False  # kept even at the cost of load; otherwise it gives way just before load is shed
    after_islanding: bool = False  # on the vector after droop has acted, at the islanding reserve's rank


@dataclass(frozen=True)
class Wires:
    assets: Sequence[str]  # generators, batteries, renewables and loads
    reactive: Mapping[str, Span]
    around: Vector
    losses_kw: float  # at `around`
    loss_gradient: Vector
    curvature: Vector | None = None  # M, positive semidefinite, in money: the cost gains d'Md / 2, d from `around`
    loss_shares: Mapping[str, float] = field(default_factory=dict)  # by area, adding up to 1; else all at the root
    limits: Sequence[WireLimit] = ()
    start: bool = False  # direct search begins at `around`, and does not climb


def add_wires(model: Model, wires: Wires, transition: Transition | None) -> None:
    program, layout = model.program, model.interval.layout
    model.reactive = {name: program.add(Column(name, *span)) for name, span in wires.reactive.items()}
    model.losses = program.add(Column("losses", -np.inf, np.inf))
    for area, share in (wires.loss_shares or {layout.areas[0]: 1.0}).items():
        row = program.balances[number := layout.areas.index(area)]
        program.balances[number] = row._replace(columns=[*row.columns, model.losses], weights=[*row.weights, -share])
    base, before = _vector(model, wires, None)
    slopes = -wires.loss_gradient @ before
    slopes[model.losses] = 1.0
    kw = wires.losses_kw + float(wires.loss_gradient @ (base - wires.around))
    program.balances.append(Row("losses", "losses", *_terms(slopes), kw, kw))
    if wires.start:
        entries, columns = np.nonzero(before)  # each entry has at most one column
        values = (wires.around - base)[entries] / before[entries, columns]
        model.start = dict(zip(columns.tolist(), values.tolist(), strict=True))
    if wires.curvature is not None:
        _add_curvature(model, wires.curvature, base - wires.around, before)
    after = _vector(model, wires, transition)[1] if transition else None
    for limit in wires.limits:
        if (matrix := after if limit.after_islanding else before) is not None:
            program.limits.append(_row(limit, base, matrix))


def _vector(model: Model, wires: Wires, transition: Transition | None) -> tuple[Vector, Vector]:
    """The vector as `base + matrix @ x`."""
    interval = model.interval
    places = {source.name: place for place, source in enumerate(interval.sources)}
    base, matrix = np.zeros(len(wires.around)), np.zeros((len(wires.around), len(model.program.columns)))
    for entry, name in enumerate(wires.assets):
        base[entry] = interval.available_kw.get(name, 0.0) - interval.state.load_kw.get(name, 0.0)
        if name in places:
            terms = transition.after(places[name]) if transition else {places[name]: 1.0}
            matrix[entry, list(terms)] = list(terms.values())
        for columns, sign in ((model.curtailed, -1.0), (model.shed, 1.0), (model.armed if transition else {}, 1.0)):
            if name in columns:
                matrix[entry, columns[name]] = sign
    for entry, column in enumerate(model.reactive.values(), len(wires.assets)):
        matrix[entry, column] = 1.0
    return base, matrix


def _terms(weights: Vector) -> tuple[list[int], list[float]]:
    columns = np.flatnonzero(weights)
    return columns.tolist(), weights[columns].tolist()


def _add_curvature(model: Model, curvature: Vector, offset: Vector, matrix: Vector) -> None:
    program, columns = model.program, np.flatnonzero(matrix.any(axis=0))
    used = matrix[:, columns]
    program.coupling = (columns.tolist(), used.T @ curvature @ used) if len(columns) else None
    for index, price in zip(columns.tolist(), (offset @ curvature @ used).tolist(), strict=True):
        program.columns[index] = program.columns[index]._replace(linear=program.columns[index].linear + price)


def _row(limit: WireLimit, base: Vector, matrix: Vector) -> Row:
    """Scaled so that a unit of the row is about a kW, like every other row."""
    scale, fixed = float(np.abs(limit.weights).max(initial=0.0)) or 1.0, float(limit.weights @ base)
    rank = Rank.ISLANDING if limit.after_islanding else Rank.PHYSICAL if limit.hard else Rank.VOLTAGE
    sides = ((limit.low - fixed) / scale, (limit.high - fixed) / scale)
    terms = _terms(limit.weights @ matrix / scale)
    kind = limit.kind + AFTER if limit.after_islanding else limit.kind
    return Row(kind, limit.name, *terms, *sides, rank, scale=scale, unit=limit.unit)
