"""Each cycle's main numbers, rolled up at three resolutions for charts, exports and forecasts."""

import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from controller.control.decision import Ready
from controller.control.sequencing import TURNING
from controller.history.cycles import Cycle
from controller.series.table import Vector

FINE_S, MINUTE_S, SUMMARY_S = STEPS_S = (5, 60, 900)
_SEVERAL_ROWS = 4

_OF_DECISION = ("frequency_hz", "breaker_closed", "cost_per_h", "buy_price", "sell_price", "live")
_ESTIMATES = ("load_kw", "area_load_kw", "unmetered_kw", "available_kw", "heat_load_kw")
SITE_QUANTITIES = (*_OF_DECISION, "schedule_kw", "island_ready")
_OF_ASSETS = ("power_kw", "target_kw", "soc_percent", "running", "curtailed")
NAMED_QUANTITIES = (*_OF_ASSETS, *_ESTIMATES, "flow_kw", "weather")


class Channel(NamedTuple):
    quantity: str  # such as power_kw
    name: str = ""  # the asset or area, where the quantity has one


@dataclass(frozen=True)
class Trace:
    """One channel, in the intervals that have a value."""

    time_s: Vector
    mean: Vector
    low: Vector
    high: Vector

    def at(self, time_s: Vector) -> Vector:
        """The means of the intervals that start at these times, and NaN where nothing was recorded."""
        means = dict(zip(self.time_s.tolist(), self.mean.tolist(), strict=True))
        return np.array([means.get(start_s, math.nan) for start_s in time_s.tolist()])


def channel_values(cycle: Cycle) -> Iterator[tuple[str, str, float | None]]:
    decision = cycle.decision
    for name, asset in decision.assets.items():
        yield "power_kw", name, asset.measured_kw
        yield "target_kw", name, asset.target_kw
        yield "soc_percent", name, asset.soc_percent
    for name, run in cycle.memory.runs.items():
        yield "running", name, run.phase in TURNING
    for area, flow in decision.flows.items():
        yield "flow_kw", area, flow.measured_kw
    yield from _estimates(cycle)
    for name in decision.available_kw:
        yield "curtailed", name, _is_curtailed(cycle, name)
    for quantity in _OF_DECISION:
        yield quantity, "", getattr(decision, quantity)
    yield "schedule_kw", "", cycle.snapshot.schedule_kw
    yield "island_ready", "", decision.readiness.state in (Ready.READY, Ready.ISLANDED)
    for key, value in cycle.weather.items():
        yield "weather", key, value


def _estimates(cycle: Cycle) -> Iterator[tuple[str, str, float]]:
    """Control holds an estimate while its meters are silent. Recorded, that would teach forecasts a sun at night."""
    site, decision = cycle.site, cycle.decision
    measured = {name for name, asset in decision.assets.items() if asset.measured_kw is not None}
    exchange = decision.flows.get(site.root)
    balanced = bool(exchange and exchange.measured_kw is not None) if site.grid else bool(measured)
    if balanced:
        yield from (("area_load_kw", area, kw) for area, kw in decision.area_load_kw.items())
        yield from (("unmetered_kw", area, kw) for area, kw in cycle.memory.estimates.other_kw.items())
    yield from (("load_kw", name, kw) for name, kw in decision.load_kw.items() if balanced or name in measured)
    yield from (("heat_load_kw", name, kw) for name, kw in decision.heat_load_kw.items() if measured)
    for name, kw in decision.available_kw.items():
        if name in measured or name not in site.wired:
            yield "available_kw", name, kw


def _is_curtailed(cycle: Cycle, name: str) -> bool:
    """Held at a ceiling, with no point that says what it could have given."""
    ceiling_kw, view = cycle.decision.reference(name, "power_ref_kw"), cycle.decision.assets.get(name)
    if ceiling_kw is None or view is None or view.measured_kw is None or not cycle.decision.live:
        return False
    rating_kw = cycle.site.renewables[name].max_kw
    held = ceiling_kw < 0.99 * rating_kw and view.measured_kw >= ceiling_kw - 0.02 * rating_kw
    return held and "available_kw" not in cycle.snapshot.readings.get(name, {})


def store_samples(database: sqlite3.Connection, cycles: Sequence[Cycle]) -> None:
    ids = channel_ids(database)
    for start_s, group in groupby(cycles, key=lambda cycle: int(cycle.snapshot.time_s // FINE_S) * FINE_S):
        values: dict[tuple[str, str], list[float]] = {}
        for cycle in group:
            for quantity, name, value in channel_values(cycle):
                if value is not None and math.isfinite(value):
                    values.setdefault((quantity, name), []).append(float(value))
        if new := values.keys() - ids.keys():
            database.executemany("INSERT INTO channels (quantity, name) VALUES (?, ?)", sorted(new))
            ids = channel_ids(database)
        sums = [(ids[Channel(*key)], len(each), sum(each), min(each), max(each)) for key, each in values.items()]
        database.executemany(
            "INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET count = count + excluded.count,"
            " total = total + excluded.total, low = min(low, excluded.low), high = max(high, excluded.high)",
            [(step_s, start_s - start_s % step_s, *row) for step_s in STEPS_S for row in sums],
        )


def channel_ids(database: sqlite3.Connection) -> dict[Channel, int]:
    return {Channel(*key): number for number, *key in database.execute("SELECT id, quantity, name FROM channels")}


def recorded_span_s(
    database: sqlite3.Connection, step_s: int, start_s: float = -math.inf, end_s: float = math.inf
) -> tuple[int, int] | None:
    """From the start of the first interval kept at one of `STEPS_S` to the end of the last, in a period."""
    query = "SELECT {}(time_s) FROM samples WHERE step_s = ? AND time_s > ? AND time_s < ?"
    first_s, last_s = (
        database.execute(query.format(end), (step_s, start_s - step_s, end_s)).fetchone()[0] for end in ("min", "max")
    )
    return None if first_s is None else (first_s, last_s + step_s)


def fitting_step_s(database: sqlite3.Connection, start_s: float, end_s: float) -> int:
    """The coarsest of `STEPS_S` that shows the recorded part of a period in several rows, among those still kept."""
    fitting_s = SUMMARY_S
    for step_s in reversed(STEPS_S):
        first_s, last_s = recorded_span_s(database, step_s, start_s, end_s) or (0, 0)
        rows = (min(end_s, last_s) - max(start_s, first_s)) / step_s
        fitting_s = step_s if rows > 0 else fitting_s
        if rows >= _SEVERAL_ROWS:
            break
    return fitting_s


def stored_step_s(step_s: int) -> int:
    """The coarsest roll-up from which intervals of `step_s`, a multiple of `FINE_S`, can be made."""
    return max(each for each in STEPS_S if step_s % each == 0)


def read_traces(
    database: sqlite3.Connection, channels: Sequence[Channel], start_s: float, end_s: float, step_s: int
) -> Mapping[Channel, Trace]:
    """Intervals of `step_s` that start on its multiples. A channel that was never recorded has an empty trace."""
    ids = channel_ids(database)
    wanted = ",".join(str(ids[channel]) for channel in channels if channel in ids)
    rows = database.execute(
        "SELECT channel, time_s - time_s % ?1 AS start_s, sum(total) / sum(count), min(low), max(high) FROM samples"
        f" WHERE step_s = ?2 AND time_s >= ?3 AND time_s < ?4 AND channel IN ({wanted})"
        " GROUP BY channel, start_s ORDER BY channel, start_s",
        (step_s, stored_step_s(step_s), start_s - start_s % step_s, end_s),
    )
    tables = {number: np.array(list(group)) for number, group in groupby(rows, key=lambda row: row[0])}
    return {channel: Trace(*tables.get(ids.get(channel), np.empty((0, 5))).T[1:]) for channel in channels}
