"""Questions to history, answered off the loop, one at a time, and within limits of size and time."""

import asyncio
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from controller.history.database import reading
from controller.history.events import read_events
from controller.history.samples import STEPS_S, SUMMARY_S, Channel, read_traces, recorded_span_s
from controller.series.clock import iso_times
from controller.serve.status import Happening, happening
from controller.site.problems import InputError, RunError
from controller.site.schema import Site

MOST_WAITING = 64
WITHIN_S = 20.0
_MOST_STORED_PER_POINT = 12  # past this many rows of a roll-up for each point, the next coarser one serves


@dataclass(frozen=True)
class Trace:
    """Each list has a value for each of the answer's times, which is null where nothing was recorded."""

    quantity: str
    name: str
    mean: list[float | None]
    low: list[float | None]
    high: list[float | None]


@dataclass(frozen=True)
class Traces:
    step_s: int
    time: list[str]
    traces: list[Trace]


@dataclass(frozen=True)
class Events:
    events: list[Happening]


class Archive:
    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self._thread = ThreadPoolExecutor(1, "archive")
        self._waiting = 0

    async def ask(self, question: Callable[[sqlite3.Connection], object]) -> bytes:
        """The answer as JSON. Raises `RunError` if history cannot give one now."""
        if self._waiting >= MOST_WAITING:
            raise RunError("too many questions to history are waiting; try again shortly")
        connections: list[sqlite3.Connection] = []

        def answer() -> bytes:
            with reading(self._data_dir) as database:
                connections.append(database)
                try:
                    return to_json(question(database), inf_nan_mode="null")
                finally:
                    connections.clear()

        self._waiting += 1
        try:
            async with asyncio.timeout(WITHIN_S):
                return await asyncio.wrap_future(self._thread.submit(answer))
        except InputError as error:
            raise RunError(f"history cannot be read: {error.problems[0].message}") from None
        except TimeoutError:
            raise RunError(f"history gave no answer within {WITHIN_S:g} s; ask for a shorter period") from None
        finally:
            self._waiting -= 1
            for database in connections[:]:
                _interrupt(database)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


def traces(
    database: sqlite3.Connection,
    site: Site,
    channels: Sequence[Channel],
    period_s: tuple[float, float],
    points: int,
    cycle_s: float,
) -> Traces:
    """At most about `points` intervals over the recorded part of the period, none so short as to miss every cycle."""
    start_s, end_s = period_s
    spans = {step_s: span for step_s in STEPS_S if (span := recorded_span_s(database, step_s))}
    if not spans:
        return Traces(SUMMARY_S, [], [Trace(*channel, [], [], []) for channel in channels])
    start_s = max(start_s, _first_s(spans))
    end_s = max(start_s, min(end_s, spans[min(spans)][1]))
    needed_s = max((end_s - start_s) / points, 2 * cycle_s)
    kept = [step_s for step_s, (first_s, _) in spans.items() if first_s <= start_s] or [max(spans)]
    stored_s = next((step_s for step_s in kept if needed_s <= _MOST_STORED_PER_POINT * step_s), kept[-1])
    step_s = stored_s * ceil(needed_s / stored_s)
    grid_s = np.arange(start_s - start_s % step_s, end_s, step_s, dtype=float)
    found = []
    for channel, trace in read_traces(database, channels, start_s, end_s, step_s).items():
        table = np.full((3, len(grid_s)), np.nan)
        table[:, np.searchsorted(grid_s, trace.time_s)] = trace.mean, trace.low, trace.high
        found.append(Trace(*channel, *table.round(4).tolist()))
    return Traces(step_s, iso_times(grid_s, site.zone), found)


def events(database: sqlite3.Connection, site: Site, start_s: float, end_s: float, most: int) -> Events:
    return Events([happening(site, event) for event in read_events(database, start_s, end_s, most)])


def _first_s(spans: dict[int, tuple[int, int]]) -> int:
    """Where history begins. A coarse interval starts before its first reading, so a finer one within it is truer."""
    first_s = spans[max(spans)][0]
    for coarse_s, fine_s in pairwise(sorted(spans, reverse=True)):
        if spans[fine_s][0] >= first_s + coarse_s:
            break
        first_s = spans[fine_s][0]
    return first_s


def _interrupt(database: sqlite3.Connection) -> None:
    with suppress(sqlite3.ProgrammingError):  # it has just finished, and closed
        database.interrupt()
