"""The database file: its schema, its version, and what to do with one that cannot be used."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

from controller.site.problems import InputError, Problem, RunError

FILE_NAME = "history.db"
FORMAT = 1

_SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA journal_mode = WAL;
BEGIN;
-- What outlives a restart, as JSON.
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
-- The sites and plans that cycles ran under: deflated JSON, by its SHA-256.
CREATE TABLE documents (digest TEXT PRIMARY KEY, body BLOB NOT NULL);
-- Consecutive cycles, one JSON line each, deflated together, with the memory from which the first began.
CREATE TABLE cycles (
    id INTEGER PRIMARY KEY, start_s REAL NOT NULL, end_s REAL NOT NULL, count INTEGER NOT NULL,
    site TEXT NOT NULL, plan TEXT, memory BLOB NOT NULL, body BLOB NOT NULL
);
CREATE INDEX cycles_by_time ON cycles (start_s);
CREATE INDEX cycles_by_documents ON cycles (site, plan);
CREATE TABLE channels (id INTEGER PRIMARY KEY, quantity TEXT NOT NULL, name TEXT NOT NULL, UNIQUE (quantity, name));
-- Roll-ups of each channel over the step_s seconds from time_s.
CREATE TABLE samples (
    step_s INTEGER, time_s INTEGER, channel INTEGER,
    count INTEGER NOT NULL, total REAL NOT NULL, low REAL NOT NULL, high REAL NOT NULL,
    PRIMARY KEY (step_s, time_s, channel)
) WITHOUT ROWID;
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time_s REAL NOT NULL,
    kind TEXT NOT NULL, subject TEXT NOT NULL, message TEXT NOT NULL, who TEXT NOT NULL
);
CREATE INDEX events_by_time ON events (time_s);
-- The UTC days on which anything was recorded. Retention counts these.
CREATE TABLE days (start_s INTEGER PRIMARY KEY);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def open_for_writing(data_dir: Path) -> sqlite3.Connection:
    path = data_dir / FILE_NAME
    data_dir.mkdir(parents=True, exist_ok=True)
    if path.exists():
        _refuse_newer(path)
    database = sqlite3.connect(path, timeout=2)
    try:
        # Reading the schema comes first, so that a damaged or a foreign file is found before anything is written to it.
        if database.execute("SELECT 1 FROM sqlite_schema").fetchone() is None:
            database.executescript(_SCHEMA)
        elif _version(database) == 0:
            raise ForeignDatabase("it holds tables that are not mgcc's")
        database.execute("PRAGMA journal_size_limit = 4194304")
        database.execute("PRAGMA synchronous = FULL")  # one sync a batch, and a power cut loses no committed batch
    except sqlite3.Error:
        database.close()
        raise
    return database


@contextmanager
def reading(data_dir: Path) -> Iterator[sqlite3.Connection]:
    """A connection that cannot write, and never holds up the daemon's."""
    path = data_dir / FILE_NAME
    if not path.is_file():
        raise InputError(Problem("there is no history here", "give the --data-dir that the daemon uses", str(path)))
    try:
        _refuse_newer(path)
        # Even a reader makes a log beside the file. Where it may not, as on a card mounted read-only, it does without.
        with closing(_read_only(path, immutable=not (_has_log(path) or os.access(data_dir, os.W_OK)))) as database:
            yield database
    except sqlite3.Error as error:
        raise RunError(f"{path} cannot be read: {error}") from error


class ForeignDatabase(sqlite3.DatabaseError):
    """Some other program's file is where ours should be."""


def is_corrupt(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, ForeignDatabase) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(data_dir: Path) -> Path:
    """Rename a database that cannot be used, with its log, so that someone can still recover it."""
    aside = next(path for n in count(1) if not (path := data_dir / f"{FILE_NAME}.corrupt-{n}").exists())
    for suffix in ("-wal", "-shm", ""):
        if (part := data_dir / f"{FILE_NAME}{suffix}").exists():
            part.rename(f"{aside}{suffix}")
    return aside


def _refuse_newer(path: Path) -> None:
    # Opening to write would checkpoint the file, and opening at all leaves a log beside one that has none.
    with closing(_read_only(path, immutable=not _has_log(path))) as database:
        version = _version(database)
    if version > FORMAT:
        message = f"has format {version}, newer than this mgcc's {FORMAT}, and was left untouched"
        raise InputError(Problem(message, "upgrade mgcc, or use another --data-dir", str(path)))


def _has_log(path: Path) -> bool:
    return Path(f"{path}-wal").exists()


def _read_only(path: Path, *, immutable: bool = False) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable={immutable:d}", uri=True, timeout=2)


def _version(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])
