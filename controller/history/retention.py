"""Keeping the database within its days and its size."""

import sqlite3
from collections.abc import Iterable

from controller.history.samples import FINE_S, MINUTE_S, SUMMARY_S
from controller.series.clock import DAY_S
from controller.site.history import History

_FINE_DAYS = 1

# Each kind of data as (table, time column, which rows), in the order in which a full database gives them up.
_CYCLES = ("cycles", "start_s", "1")
_FINE, _MINUTES, _SUMMARIES = (("samples", "time_s", f"step_s = {step}") for step in (FINE_S, MINUTE_S, SUMMARY_S))
_EVENTS = ("events", "time_s", "1")


def note_days(database: sqlite3.Connection, times_s: Iterable[float]) -> None:
    days = {(time_s - time_s % DAY_S,) for time_s in times_s}
    database.executemany("INSERT OR IGNORE INTO days VALUES (?)", days)


def prune(database: sqlite3.Connection, settings: History) -> None:
    days_kept = {
        _CYCLES: settings.cycle_days,
        _FINE: _FINE_DAYS,
        _MINUTES: settings.minute_days,
        _SUMMARIES: settings.summary_days,
        _EVENTS: settings.summary_days,
    }
    for kind, days in days_kept.items():
        if oldest := database.execute("SELECT * FROM days ORDER BY 1 DESC LIMIT 1 OFFSET ?", (days,)).fetchone():
            _delete_before(database, kind, oldest[0])
    for kind in days_kept:
        while _used_bytes(database) > settings.max_mb * 1e6 and _delete_oldest_tenth(database, kind):
            pass
    database.executescript("PRAGMA incremental_vacuum")  # `execute` would free a single page


def _delete_oldest_tenth(database: sqlite3.Connection, kind: tuple[str, str, str]) -> bool:
    table, column, rows = kind
    (count,) = database.execute(f"SELECT count(*) FROM {table} WHERE {rows}").fetchone()
    query = f"SELECT {column} FROM {table} WHERE {rows} ORDER BY 1 LIMIT 1 OFFSET ?"
    if cut := database.execute(query, (count // 10,)).fetchone():
        _delete_before(database, kind, cut[0] + 1)
    return cut is not None


def _delete_before(database: sqlite3.Connection, kind: tuple[str, str, str], time_s: float) -> None:
    table, column, rows = kind
    with database:
        deleted = database.execute(f"DELETE FROM {table} WHERE {rows} AND {column} < ?", (time_s,)).rowcount
        if deleted and kind is _CYCLES:
            database.execute(
                "DELETE FROM documents WHERE digest NOT IN"
                " (SELECT site FROM cycles UNION SELECT plan FROM cycles WHERE plan IS NOT NULL)"
            )


def _used_bytes(database: sqlite3.Connection) -> int:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)
