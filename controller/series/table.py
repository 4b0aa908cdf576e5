"""Values over time. A time is seconds since 1970 in UTC, and starts its row's interval."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.site.problems import InputError, Problem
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
    kind: Kind | None = "mean"  # None for energy that may or may not be a counter
    regular: bool = True  # False for a log of events, in which a value holds until the next
    typical_year: bool = False  # its months come from different years
    zone: tzinfo = UTC  # in which to show its times
    notes: tuple[str, ...] = ()
    estimate: tuple[Vector, Vector] | None = None  # edges and means that hold across gaps, known from a counter

    def noting(self, *notes: str) -> "Series":
        return replace(self, notes=(*self.notes, *notes))

    def scaled(self, factor: float) -> "Series":
        def change(values: Vector) -> Vector:  # dividing by 1000 is exact where multiplying by 0.001 is not
            return values / round(1 / factor) if factor in (1e-2, 1e-3, 1e-5) else values * factor + 0.0

        estimate = self.estimate and (self.estimate[0], change(self.estimate[1]))
        return replace(self, values=change(self.values), estimate=estimate)

    def take(self, rows: Mask | Indices | slice) -> "Series":
        return replace(self, time=self.time[rows], duration_s=self.duration_s[rows], values=self.values[rows])

    def error(self, message: str, fix: str) -> InputError:
        return InputError(Problem(message, fix, self.file, place=f"column '{self.name}'"))


class BadCell(ValueError):
    """Raised where only the row's index is known. The reader adds the file, the line and the column."""

    def __init__(self, row: int, message: str, fix: str, setting: str = "") -> None:
        super().__init__(message)
        self.row, self.message = int(row), message
        self.fix = f"{fix}: {how_to_state(setting)}" if setting else fix


def how_to_state(setting: str, column: str = "") -> str:
    """Both ways to give a setting such as decimal=comma."""
    key, value = setting.split("=")
    return (
        f"--set series.{f'columns.{column}.' if column else ''}{setting} for a site, "
        f"or --{key.replace('_', '-')} {value} for `mgcc series`"
    )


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
