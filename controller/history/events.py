"""What happened, when, and at whose word."""

import sqlite3
from collections.abc import Iterable
from dataclasses import astuple

from controller.control.decision import Event


def store_events(database: sqlite3.Connection, events: Iterable[Event]) -> None:
    database.executemany(
        "INSERT INTO events (time_s, kind, subject, message, who) VALUES (?, ?, ?, ?, ?)", map(astuple, events)
    )


def read_events(database: sqlite3.Connection, start_s: float, end_s: float, most: int = -1) -> list[Event]:
    """The last `most` events of a period, or all of them, oldest first."""
    rows = database.execute(
        "SELECT time_s, kind, subject, message, who FROM events WHERE time_s >= ? AND time_s < ?"
        " ORDER BY time_s DESC, id DESC LIMIT ?",
        (start_s, end_s, most),
    )
    return [Event(*row) for row in rows][::-1]
