"""Keeping the database within its days and its size."""

import sqlite3
from collections.abc import Iterable

from controller.history.samples import FINE_S, MINUTE_S, SUMMARY_S
from controller.series.clock import DAY_S
from controller.site.history import History

_FINE_DAYS = 1

_Kind = tuple[str, str, str]  # the table, its time column, and which rows
_CYCLES = ("cycles", "start_s", "1")
_FINE, _MINUTES, _SUMMARIES = (("samples", "time_s", f"step_s = {step}") for step in (FINE_S, MINUTE_S, SUMMARY_S))
_EVENTS = ("events", "time_s", "1")


def note_days(database: sqlite3.Connection, times_s: Iterable[float]) -> None:
    days = {(time_s - time_s % DAY_S,) for time_s in times_s}
    database.executemany("INSERT OR IGNORE INTO days VALUES (?)", days)


def prune(database: sqlite3.Connection, settings: History, now_s: float) -> None:
    """Days after `now_s` were dated by a wrong clock. Counted as the newest, they would push the real ones out."""
    days_kept = {
        _CYCLES: settings.cycle_days,
        _FINE: _FINE_DAYS,
        _MINUTES: settings.minute_days,
        _SUMMARIES: settings.summary_days,
        _EVENTS: settings.summary_days,
    }
    oldest_day = "SELECT start_s FROM days WHERE start_s <= ? ORDER BY 1 DESC LIMIT 1 OFFSET ?"
    for kind, days in days_kept.items():
        if oldest := database.execute(oldest_day, (now_s, days)).fetchone():
            _delete_before(database, kind, oldest[0])
    most_bytes = settings.max_mb * 1e6
    for kind in days_kept:
        while _bytes(database)[0] > most_bytes and _delete_oldest_tenth(database, kind):
            pass
    used, free = _bytes(database)
    # Shrinking rewrites as much as it frees, and tomorrow's rows would have filled the space anyway.
    if used + free > most_bytes or free > used:
        database.executescript("PRAGMA incremental_vacuum")  # `execute` would free a single page


def _delete_oldest_tenth(database: sqlite3.Connection, kind: _Kind) -> bool:
    """The newest row stays: the last batch of cycles holds the site for an export, and the plan for a restart."""
    table, column, rows = kind
    count, newest_s = database.execute(f"SELECT count(*), max({column}) FROM {table} WHERE {rows}").fetchone()
    query = f"SELECT {column} FROM {table} WHERE {rows} ORDER BY 1 LIMIT 1 OFFSET ?"
    cut = database.execute(query, (count // 10,)).fetchone()
    return cut is not None and _delete_before(database, kind, min(cut[0] + 1, newest_s))


def _delete_before(database: sqlite3.Connection, kind: _Kind, time_s: float) -> bool:
    table, column, rows = kind
    with database:
        deleted = database.execute(f"DELETE FROM {table} WHERE {rows} AND {column} < ?", (time_s,)).rowcount
        if deleted and kind is _CYCLES:
            database.execute(
                "DELETE FROM documents WHERE digest NOT IN"
                " (SELECT site FROM cycles UNION SELECT plan FROM cycles WHERE plan IS NOT NULL)"
            )
    return deleted > 0


def _bytes(database: sqlite3.Connection) -> tuple[int, int]:
    """Used and free."""
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return (pages - free) * size, free * size
