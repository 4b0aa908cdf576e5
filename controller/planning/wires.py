"""The seam for an AC network: its losses and limits, linearised for each step."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.planning.schedule import Indices, Vector


@dataclass(frozen=True, eq=False)
class Linearised:
    """In each of `steps`: `constant`, plus `per_kw` times each named asset's power.

    The power of a generator, battery or renewable is its output, and a load's is what it draws after shedding.
    """

    name: str
    steps: Indices
    constant: Vector
    per_kw: Mapping[str, Vector]


@dataclass(frozen=True, eq=False)
class Wires:
    losses_kw: Linearised | None = None  # drawn in the root area
    limits: tuple[Linearised, ...] = ()  # each at most zero
