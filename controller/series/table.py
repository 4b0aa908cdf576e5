"""Values over time. A time is seconds since 1970 in UTC, and starts its row's interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.site.series import Kind

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.signedinteger[Any]]


@dataclass(frozen=True, eq=False)
class Series:
    """One column of a file, in the file's unit. NaN stands for a cell without a number."""

    file: str
    name: str
    time: Vector
    duration_s: Vector
    values: Vector
    unit: str | None = None
    kind: Kind = "mean"
    regular: bool = True  # False for a log of events, in which a value holds until the next
    zone: str = "UTC"  # in which to show its times
    notes: tuple[str, ...] = ()


def mean_over(edges: Vector, values: Vector, new_edges: Vector) -> Vector:
    """The mean between `new_edges` of a quantity that is constant between `edges`, and holds beyond them.

    Energy is conserved. Each mean is summed from its own rows alone, so no other row can change even its last bit.
    """
    cuts = np.union1d(new_edges, edges[(edges > new_edges[0]) & (edges < new_edges[-1])])
    pieces = values[np.clip(np.searchsorted(edges, cuts[:-1], side="right") - 1, 0, len(values) - 1)]
    if len(cuts) == len(new_edges):
        return pieces
    firsts = np.searchsorted(cuts, new_edges[:-1])
    means: Vector = np.add.reduceat(pieces * np.diff(cuts), firsts) / np.diff(new_edges)
    return means
