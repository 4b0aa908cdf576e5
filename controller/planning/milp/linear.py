"""Vectors of linear expressions, so that a constraint over all steps reads like its formula."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from controller.planning.schedule import Indices, Vector

Term: TypeAlias = "Linear | Vector | float"


@dataclass(slots=True, eq=False)
class Linear:
    """Element j is `constant[j] + sum over k of weights[k, j] * variable[columns[k, j]]`."""

    columns: Indices
    weights: Vector
    constant: Vector

    __array_ufunc__ = None  # makes `array * linear` come here, where numpy would loop over the elements

    @staticmethod
    def of(constant: Vector) -> "Linear":
        return Linear(np.empty((0, len(constant)), np.intp), np.empty((0, len(constant))), constant)

    def __len__(self) -> int:
        return len(self.constant)

    @property
    def is_constant(self) -> bool:
        return not len(self.columns)

    def __add__(self, other: Term) -> "Linear":
        if not isinstance(other, Linear):
            constant = self.constant + other
            spread = self._spread(len(constant))
            return Linear(spread.columns, spread.weights, constant)
        constant = self.constant + other.constant
        left, right = self._spread(len(constant)), other._spread(len(constant))
        return Linear(
            np.concatenate((left.columns, right.columns)), np.concatenate((left.weights, right.weights)), constant
        )

    def __mul__(self, factor: Vector | float) -> "Linear":
        constant = self.constant * factor
        return Linear(self._spread(len(constant)).columns, self.weights * factor, constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor: Vector | float) -> "Linear":
        return self * (1 / divisor)

    def __neg__(self) -> "Linear":
        return Linear(self.columns, -self.weights, -self.constant)

    def __sub__(self, other: Term) -> "Linear":
        return self + -other

    def __rsub__(self, other: Vector | float) -> "Linear":
        return -self + other

    def __le__(self, other: Term) -> "AtMostZero":
        return AtMostZero(self - other)

    def __ge__(self, other: Term) -> "AtMostZero":
        return AtMostZero(other - self)

    def __getitem__(self, elements: int | slice | Indices) -> "Linear":
        chosen = np.array([elements]) if isinstance(elements, int | np.integer) else elements
        return Linear(self.columns[:, chosen], self.weights[:, chosen], self.constant[chosen])

    def sum(self) -> "Linear":
        return Linear(self.columns.reshape(-1, 1), self.weights.reshape(-1, 1), self.constant.sum(keepdims=True))

    def sums(self, first: Indices, stop: Indices) -> "Linear":
        """Element j is the sum of the elements from `first[j]` up to, but without, `stop[j]`."""
        elements = first + np.arange(np.max(stop - first, initial=0))[:, None]
        inside = elements < stop
        elements = np.where(inside, elements, 0)
        shape = (len(self.columns) * len(elements), len(first))
        return Linear(
            self.columns[:, elements].reshape(shape),
            (self.weights[:, elements] * inside).reshape(shape),
            (self.constant[elements] * inside).sum(axis=0),
        )

    def previous(self, initial: float) -> "Linear":
        """Each element's predecessor, with `initial` before the first."""
        shifted = self[np.arange(-1, len(self) - 1)]
        shifted.weights[:, 0] = 0
        shifted.constant[0] = initial
        return shifted

    def placed(self, elements: Indices, size: int) -> "Linear":
        """A longer vector that has these values at `elements`, and zero elsewhere."""
        source, present = np.zeros(size, np.intp), np.zeros(size)
        source[elements], present[elements] = np.arange(len(self)), 1
        return self[source] * present if len(self) else Linear.of(present)

    def at(self, solution: Vector) -> Vector:
        values: Vector = (solution[self.columns] * self.weights).sum(axis=0) + self.constant
        return values

    def _spread(self, size: int) -> "Linear":
        return self if len(self.constant) == size else self[np.zeros(size, np.intp)]


@dataclass(slots=True)
class AtMostZero:
    expression: Linear


def total(terms: Iterable[Term], size: int) -> Linear:
    return sum(terms, Linear.of(np.zeros(size)))  # type: ignore[return-value]
