"""Whole cycles as they are stored: what was read, what was decided, and what was sent."""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json

from controller.control.decision import Decision
from controller.control.memory import Memory
from controller.control.snapshot import Snapshot
from controller.planning.plan import Plan
from controller.site.checks import cross_problems
from controller.site.document import Document
from controller.site.overrides import apply_overrides
from controller.site.schema import Site
from drivers.readings import Outcome, Result


@dataclass(frozen=True)
class Cycle:
    site: Site
    plan: Plan | None
    memory: Memory  # as the step found it
    snapshot: Snapshot
    decision: Decision
    failure: str | None = None  # why the step gave way to a safe hold
    refusals: Sequence[object] = ()  # the guard's
    outcomes: Sequence[Outcome] = ()
    weather: Mapping[str, float] = field(default_factory=dict)  # from the feeds, so that an export has it


@dataclass(frozen=True)
class StoredCycle:
    snapshot: Snapshot
    decision: Decision
    failure: str | None


@dataclass(frozen=True)
class StoredBatch:
    """Consecutive cycles under one site and one plan. Each batch can be replayed by itself."""

    site_json: bytes
    plan: Plan | None
    memory: Memory
    cycles: Sequence[StoredCycle]


def store_cycles(database: sqlite3.Connection, cycles: Sequence[Cycle]) -> None:
    """A new site or plan begins a new batch."""
    for (site, plan), group in groupby(cycles, key=lambda cycle: (cycle.site, cycle.plan)):
        batch = list(group)
        times_s = [cycle.snapshot.time_s for cycle in batch]
        database.execute(
            "INSERT INTO cycles (start_s, end_s, count, site, plan, memory, body) VALUES (?, ?, ?, ?, ?, ?, ?)",
            (
                min(times_s),
                max(times_s),
                len(batch),
                _store_document(database, site),
                None if plan is None else _store_document(database, plan),
                zlib.compress(batch[0].memory.to_json().encode()),
                zlib.compress(b"\n".join(map(_line, batch)), level=3),
            ),
        )


def stored_batches(
    database: sqlite3.Connection, start_s: float, end_s: float, unreadable: Callable[[int], None] | None = None
) -> Iterator[StoredBatch]:
    """The batches that reach into a period, in the order in which they ran.

    Each is fetched by itself, since the daemon's log grows for as long as a read is open. `unreadable` is told the
    size of each that is damaged or of another version's making; without it, such a batch raises.
    """
    adapter = TypeAdapter(StoredCycle)
    listing = "SELECT id, count FROM cycles WHERE start_s < ? AND end_s >= ? ORDER BY id"
    query = (
        "SELECT (SELECT body FROM documents WHERE digest = site), (SELECT body FROM documents WHERE digest = plan),"
        " memory, body FROM cycles WHERE id = ?"
    )
    for number, count in database.execute(listing, (end_s, start_s)).fetchall():
        for site, plan, memory, body in database.execute(query, (number,)).fetchall():  # none, if pruned meanwhile
            try:
                batch = StoredBatch(
                    zlib.decompress(site),
                    plan and _unpacked_plan(plan),
                    Memory.from_json(zlib.decompress(memory)),
                    [adapter.validate_json(line) for line in zlib.decompress(body).split(b"\n")],
                )
            except (ValueError, TypeError, zlib.error):
                if unreadable is None:
                    raise
                unreadable(count)
            else:
                yield batch


def stored_site(site_json: bytes, overrides: Sequence[str] = ()) -> Site:
    """Its profiles are already merged in, so it needs none of the files that it was loaded from."""
    document = Document(json.loads(site_json), "the recorded site")
    problems = apply_overrides(document, overrides)
    return document.validate(Site, also=[*problems, *cross_problems(document)])


def latest_site(database: sqlite3.Connection, overrides: Sequence[str] = ()) -> Site | None:
    query = "SELECT documents.body FROM cycles JOIN documents ON digest = site ORDER BY id DESC LIMIT 1"
    row = database.execute(query).fetchone()
    return None if row is None else stored_site(zlib.decompress(row[0]), overrides)


def _line(cycle: Cycle) -> bytes:
    record = {
        "snapshot": cycle.snapshot,
        "decision": cycle.decision,
        "failure": cycle.failure,
        "refusals": cycle.refusals,
        "writes": [outcome for outcome in cycle.outcomes if outcome.result is not Result.STANDING],
    }
    return to_json(record, inf_nan_mode="constants")


def _store_document(database: sqlite3.Connection, subject: Site | Plan) -> str:
    digest, body = _packed(subject)
    database.execute("INSERT OR IGNORE INTO documents VALUES (?, ?)", (digest, body))
    return digest


@lru_cache(maxsize=1)
def _unpacked_plan(body: bytes) -> Plan:
    return Plan.from_json(json.loads(zlib.decompress(body)))


@lru_cache(maxsize=4)
def _packed(subject: Site | Plan) -> tuple[str, bytes]:
    data: Any
    if isinstance(subject, Plan):
        data = subject.as_json()
    else:
        data = subject.model_dump(mode="json", by_alias=True, exclude_unset=True, warnings=False)
    body = json.dumps(data).encode()
    return hashlib.sha256(body).hexdigest(), zlib.compress(body)
