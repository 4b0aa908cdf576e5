"""Writes history in batches from a thread of its own, so that the cycle never waits for a disk.

A disk that is full, read-only or slow costs history and raises an alarm. Each later batch tries again, and
brings along the events of those that were lost, since who commanded what is on record nowhere else.
"""

import sqlite3
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import structlog

from controller.control.decision import Event
from controller.history.cycles import Cycle, store_cycles
from controller.history.database import FILE_NAME, is_corrupt, open_for_writing, set_aside
from controller.history.events import store_events
from controller.history.retention import note_days, prune
from controller.history.samples import store_samples
from controller.site.history import History

log = structlog.get_logger()

NOT_RECORDING, SET_ASIDE = "history: not recording", "history: corrupt"
State = Callable[[], Mapping[str, str]]  # called in the thread, and only for the newest cycle of a batch

# Cycles wait in memory, so on a large or a fast site a batch ends early. Both are in assets times cycles.
_BATCH_LOAD = 2_000
_BACKLOG_LOAD = 20_000
_FEWEST_IN_BACKLOG = 8
_MOST_EVENTS_WAITING = 10_000
_CLOSE_WITHIN_S = 10


class Recorder:
    def __init__(self, data_dir: Path, settings: History) -> None:
        self.settings = settings
        self.alarms: Mapping[str, str] = {}  # replaced whole, so that any thread may read it
        self._data_dir = data_dir
        self._waiting: deque[tuple[Cycle, State]] = deque()
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS_WAITING)
        self._changed = threading.Condition()
        self._due = self._closing = self._overflowed = False
        self._prune_due = True
        self._database: sqlite3.Connection | None = None
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)

    def open(self) -> Mapping[str, str]:
        """Start recording, and return the state that the last run left. Raises `InputError` on a newer format."""
        state: dict[str, str] = {}
        self._attempt(lambda database: state.update(database.execute("SELECT key, value FROM state")))
        self._disconnect()  # a connection belongs to one thread
        self._thread.start()
        return state

    def record(self, cycle: Cycle, state: State) -> None:
        """A cycle with an event is written at once: a mode, a lock-out or a command must outlive a crash."""
        assets = max(len(cycle.site.wired), 10)
        with self._changed:
            if len(self._waiting) >= max(_BACKLOG_LOAD // assets, _FEWEST_IN_BACKLOG):
                self._waiting.clear()  # all of it, since a batch with a hole could not be replayed
                self._overflowed = True
                self.alarms = {**self.alarms, NOT_RECORDING: "The disk cannot keep up, so history has gaps."}
            self._waiting.append((cycle, state))
            self._events += cycle.decision.events
            if cycle.decision.events or len(self._waiting) * assets >= _BATCH_LOAD:
                self._due = True
                self._changed.notify()

    def prune_soon(self) -> None:
        self._prune_due = True

    def close(self) -> None:
        with self._changed:
            self._due = self._closing = True
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join(_CLOSE_WITHIN_S)

    def _run(self) -> None:
        unwritten: deque[Event] = deque(maxlen=_MOST_EVENTS_WAITING)
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(lambda: self._due, self.settings.flush_s)
                batch, closing = list(self._waiting), self._closing
                unwritten += self._events
                self._waiting.clear()
                self._events.clear()
                self._due = self._overflowed = False
            if batch:
                self._flush([cycle for cycle, _ in batch], batch[-1][1], unwritten)
        self._disconnect()

    def _flush(self, cycles: Sequence[Cycle], state: State, events: deque[Event]) -> None:
        """`events` is emptied once they are on the disk."""

        def write(database: sqlite3.Connection) -> None:
            with database:
                database.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", state().items())
                store_events(database, events)
                store_cycles(database, cycles)
                store_samples(database, cycles)
                note_days(database, (cycle.snapshot.time_s for cycle in cycles))
            events.clear()

        written = self._attempt(write)
        if self._prune_due:
            self._prune_due = False
            written &= self._attempt(lambda database: prune(database, self.settings, cycles[-1].snapshot.time_s))
        if written and not self._overflowed:
            self.alarms = {key: message for key, message in self.alarms.items() if key != NOT_RECORDING}

    def _attempt(self, work: Callable[[sqlite3.Connection], object]) -> bool:
        try:
            try:
                work(self._connected())
            except sqlite3.DatabaseError as error:
                if not is_corrupt(error):
                    raise
                self._start_afresh(error)
                work(self._connected())
        except Exception as error:
            if not self._thread.is_alive() and not isinstance(error, sqlite3.Error | OSError):
                raise
            self._disconnect()
            if NOT_RECORDING not in self.alarms:
                log.error("history is not being recorded", exc_info=not isinstance(error, sqlite3.Error | OSError))
            message = f"{self._data_dir / FILE_NAME} cannot be written ({error}). Control goes on, unrecorded."
            self.alarms = {**self.alarms, NOT_RECORDING: message}
            return False
        return True

    def _start_afresh(self, error: Exception) -> None:
        self._disconnect()
        aside = set_aside(self._data_dir)
        message = f"The database could not be used ({error}). It is kept as {aside}, and a new one was started."
        self.alarms = {**self.alarms, SET_ASIDE: message}

    def _connected(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = open_for_writing(self._data_dir)
        return self._database

    def _disconnect(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None
