"""Corrects a shape by the latest measurements, and replays past errors as scenarios.

The departure from the shape is taken relative to its usual size, so that a stopped turbine reads as "none of what
the wind offers" and PV has no error at night. For each lead time, a regression over the history says how much of the
latest departure, and of its recent means, lasts that long. What that regression missed after the same time of day on
earlier days gives one error trajectory a day: whole trajectories keep their autocorrelation, and the same days for
every quantity keep the correlation between them.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.planning.forecast.shapes import Conditions
from controller.series.table import Indices, Vector

MEMORIES_H = (0, 4, 24)  # the departure is averaged over the last row, and over each of these
PRIOR_FADE_H = 6.0  # with no history, the latest departure fades this fast
PRIOR_EVIDENCE_H = 24.0
MOST_SCENARIOS, FEWEST_SCENARIOS = 40, 8
PRIOR_CORRELATION_H = 8.0


@dataclass(frozen=True, eq=False)
class Quantity:
    """One forecast, from the row in progress on."""

    expected: Vector
    scenarios: Vector  # [scenario, row]
    past: Vector  # the earlier rows, with the shape standing in for those not measured

    def clipped(self, low: float, high: float) -> "Quantity":
        return Quantity(self.expected.clip(low, high), self.scenarios.clip(low, high), self.past)

    def starting_at(self, value: float | None) -> "Quantity":
        if value is None:
            return self
        expected, scenarios = self.expected.copy(), self.scenarios.copy()
        expected[0] = scenarios[:, 0] = value
        return Quantity(expected, scenarios, self.past)

    def band(self, percent: float) -> tuple[Vector, Vector]:
        """The limits that this share of the scenarios keeps between."""
        low, high = np.percentile(self.scenarios, [50 - percent / 2, 50 + percent / 2], axis=0)
        return low, high


def _origins(at: Conditions) -> Indices:
    """Past rows at the latest one's time of day, newest first, after which a whole horizon has been seen."""
    horizon_rows = len(at.slot) - at.past_rows
    rows = np.arange(at.past_rows - 1, -1, -at.rows_per_day)
    return rows[rows + horizon_rows < at.past_rows][:MOST_SCENARIOS]


def corrected(
    at: Conditions, measured: Vector, shape: Vector, size: Vector, assumed_error: float, *, mirrored: bool = False
) -> Quantity:
    """`size` is the usual size of a departure at each row, and `assumed_error` is relative to it.

    `mirrored` turns the assumed errors over, so that a supply falls short in the scenarios in which demand is high.
    """
    past, ahead = slice(at.past_rows), slice(at.past_rows, None)
    leads = len(shape) - at.past_rows
    seen = ~np.isnan(measured)
    departure = np.where(seen, measured - shape[past], 0.0)
    relative = departure / size[past]
    recent = _recent_means(at, departure, size[past] * seen)
    lasting = _lasting_shares(at, relative, recent, leads)
    filled = shape[past] + departure
    expected = np.append(filled[-1], shape[ahead] + size[ahead] * (recent[:, -1] @ lasting))

    starts = _origins(at)
    rows = starts[:, None] + np.arange(1, leads + 1)
    assumed = _assumed_errors(max(len(starts), FEWEST_SCENARIOS), leads, at.step_h)
    errors = assumed * (-assumed_error if mirrored else assumed_error)
    np.copyto(errors[: len(starts)], relative[rows] - recent[:, starts].T @ lasting, where=seen[rows])
    scenarios = expected + np.hstack([np.zeros((len(errors), 1)), size[ahead] * errors])
    return Quantity(expected, scenarios, filled[:-1])


def _recent_means(at: Conditions, departure: Vector, size: Vector) -> Vector:
    """[memory, row]: the relative departure over each memory up to each row, or zero where nothing was measured."""
    totals = np.cumsum([departure, size], axis=1)
    means = np.zeros((len(MEMORIES_H), len(departure)))
    for mean, memory_h in zip(means, MEMORIES_H, strict=True):
        rows = max(1, round(memory_h / at.step_h))
        within = totals.copy()
        within[:, rows:] -= totals[:, :-rows]
        np.divide(within[0], within[1], out=mean, where=within[1] > 0)
    return means


def _lasting_shares(at: Conditions, relative: Vector, recent: Vector, leads: int) -> Vector:
    """[memory, lead]: how much of each recent mean is still there after each lead."""
    prior = np.zeros((len(recent), leads))
    prior[0] = np.exp(-np.arange(1, leads + 1) * at.step_h / PRIOR_FADE_H)
    usable = at.past_rows - leads
    if usable <= 0 or not leads or not relative.any():
        return prior
    inputs = recent[:, :usable]
    followed = np.array([np.correlate(relative[1:], row, "valid") for row in inputs])
    penalty = PRIOR_EVIDENCE_H / at.step_h * float(np.mean(relative**2))
    return np.asarray(
        np.linalg.solve(inputs @ inputs.T + penalty * np.eye(len(recent)), followed + penalty * prior), float
    )


@lru_cache(maxsize=64)
def _assumed_errors(count: int, leads: int, step_h: float) -> Vector:
    """Stand-ins for errors not yet seen: mirrored pairs of a fixed first-order process that grows to unit spread."""
    kept = np.exp(-step_h / PRIOR_CORRELATION_H)
    shocks = np.random.default_rng(0).standard_normal(((count + 1) // 2, leads)) * np.sqrt(1 - kept**2)
    for lead in range(1, leads):
        shocks[:, lead] += kept * shocks[:, lead - 1]
    return np.stack([shocks, -shocks], axis=1).reshape(2 * len(shocks), leads)[:count]
