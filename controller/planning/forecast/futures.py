"""Net load far beyond the horizon: each scenario of the forecast, carried on by a stretch of the site's own past."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from controller.planning.forecast.correction import FEWEST_SCENARIOS
from controller.planning.forecast.site import Forecast
from controller.series.clock import DAY_S, HOUR_S
from controller.series.table import Vector

TAIL_DAYS = 31
TAIL_BLOCK_H = 3
LEVEL_DAYS = 7  # a load's level is its mean over this long


@dataclass(frozen=True, eq=False)
class Futures:
    """Equally likely courses of load less renewable output, from now on."""

    edges: Vector
    net_kw: Vector  # [future, row]
    highest_load_kw: float  # in the history or the forecast

    @property
    def hours(self) -> Vector:
        return np.diff(self.edges) / HOUR_S

    def between(self, start_s: float, end_s: float) -> "Futures":
        """The rows that start in this time."""
        first, stop = np.searchsorted(self.edges[:-1], [start_s, end_s])
        return Futures(self.edges[first : stop + 1], self.net_kw[:, first:stop], self.highest_load_kw)


def futures(forecast: Forecast, now_s: float) -> Futures:
    loads, supplies = forecast.load_kw.values(), forecast.available_kw.values()
    rows, step_s = len(forecast.edges) - 1, float(forecast.edges[1] - forecast.edges[0])
    count = max((len(each.scenarios) for each in (*loads, *supplies)), default=FEWEST_SCENARIOS)
    net_kw = sum((load.scenarios for load in loads), np.zeros((count, rows))) - sum(each.scenarios for each in supplies)

    # The expected horizon counts as history too, so that there is some on the first day.
    known = max((len(each.past) for each in (*loads, *supplies)), default=0) + rows
    load_kw = sum((np.append(load.past, load.expected) for load in loads), np.zeros(known))
    supply_kw = sum((np.append(each.past, each.expected) for each in supplies), np.zeros(known))
    per_day = max(1, round(DAY_S / step_s))
    per_block = max(size for size in range(1, per_day + 1) if per_day % size == 0 and _fits_a_block(size, step_s))
    blocks_kw = (_at_latest_level(load_kw, per_day) - supply_kw)[_whole_days(known, per_day)]
    blocks_kw = blocks_kw[: len(blocks_kw) // per_block * per_block or None]
    blocks_kw = blocks_kw.reshape(-1, min(per_block, len(blocks_kw))).mean(axis=1)

    # Scenario k carries the errors of k days before the newest, and goes on with what followed them.
    tail = np.arange(ceil(TAIL_DAYS * per_day / per_block))
    days_back = np.arange(count) + ceil(rows / per_day)
    tails_kw = blocks_kw[(tail - days_back[:, None] * (per_day // per_block)) % len(blocks_kw)]
    edges = np.concatenate([[now_s], forecast.edges[1:], forecast.edges[-1] + (tail + 1) * per_block * step_s])
    return Futures(edges, np.hstack([net_kw, tails_kw]), float(load_kw.max()))


def _fits_a_block(rows: int, step_s: float) -> bool:
    return rows == 1 or rows * step_s <= TAIL_BLOCK_H * HOUR_S


def _whole_days(rows: int, per_day: int) -> slice:
    return slice(rows % per_day if rows >= per_day else 0, None)


def _at_latest_level(load_kw: Vector, per_day: int) -> Vector:
    """Load drifts with the season, so each past week is lifted or lowered to the level of the latest one."""
    span = min(LEVEL_DAYS * per_day, len(load_kw))
    totals = np.append(0, np.cumsum(load_kw))
    levels = (totals[span:] - totals[:-span]) / span
    centred = np.clip(np.arange(len(load_kw)) - span // 2, 0, len(levels) - 1)
    return np.asarray(load_kw + levels[-1] - levels[centred])
