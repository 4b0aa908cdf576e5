"""Recorded cycles through the step again.

Under the recorded site the decisions must come out the same. Under a changed one, each cycle starts from the memory
that the daemon really had, since the plant in the record followed the real decisions and not the changed ones. So the
answer is what each decision would have been, not how the day would have gone: that is a back-test's job.
"""

import json
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cache

from pydantic_core import to_json

from controller.control.decision import Decision
from controller.control.memory import Memory
from controller.control.restart import resume
from controller.control.step import hold, step
from controller.history.cycles import StoredBatch, StoredCycle, stored_batches, stored_site
from controller.planning.plan import Plan
from controller.site.schema import Site

KEPT_DIFFERENCES = 1000


@dataclass(frozen=True)
class Difference:
    time_s: float
    what: str
    recorded: object
    replayed: object


@dataclass
class Replay:
    cycles: int = 0
    differing: int = 0
    unreadable: int = 0  # cycles that were left out
    differences: list[Difference] = field(default_factory=list)  # the first `KEPT_DIFFERENCES`


def replay(
    database: sqlite3.Connection, start_s: float, end_s: float, site: Site | None = None, overrides: Sequence[str] = ()
) -> Replay:
    """`site` stands in for the recorded one; without it, `overrides` change the recorded one."""

    @cache
    def sites(site_json: bytes) -> tuple[Site, Site | None]:
        changed = site or (stored_site(site_json, overrides) if overrides else None)
        return stored_site(site_json), changed

    def leave_out(count: int) -> None:
        result.unreadable += count

    result = Replay()
    for batch in stored_batches(database, start_s, end_s, leave_out):
        for recorded, replayed, compare in _decisions(batch, *sites(batch.site_json)):
            if start_s <= recorded.time_s < end_s:
                found = [Difference(recorded.time_s, *each) for each in compare(recorded, replayed)]
                result.cycles += 1
                result.differing += bool(found)
                result.differences += found[: KEPT_DIFFERENCES - len(result.differences)]
    return result


Compare = Callable[[Decision, Decision], Iterator[tuple[str, object, object]]]


def _decisions(batch: StoredBatch, site: Site, changed: Site | None) -> Iterator[tuple[Decision, Decision, Compare]]:
    memory = batch.memory
    for cycle in batch.cycles:
        before = memory
        memory, decision = _step(site, before, cycle, batch.plan)
        if changed is None:
            yield cycle.decision, decision, _everything
        elif changed.wired.keys() == site.wired.keys():
            yield cycle.decision, _step(changed, before, cycle, batch.plan)[1], _outcomes
        else:
            fitted = resume(changed, before, cycle.snapshot.time_s)
            yield cycle.decision, _step(changed, fitted, cycle, None)[1], _outcomes


def _step(site: Site, memory: Memory, cycle: StoredCycle, plan: Plan | None) -> tuple[Memory, Decision]:
    if cycle.failure:
        return hold(site, memory, cycle.snapshot, cycle.failure)
    return step(site, memory, cycle.snapshot, plan)


def _outcomes(recorded: Decision, replayed: Decision) -> Iterator[tuple[str, object, object]]:
    old, new = _outcome(recorded), _outcome(replayed)
    return ((what, old.get(what), new.get(what)) for what in old | new if old.get(what) != new.get(what))


def _outcome(decision: Decision) -> dict[str, object]:
    outcome: dict[str, object] = {"mode": decision.mode.value, "readiness": decision.readiness.state.value}
    if decision.targets:
        outcome["cost_per_h"] = round(decision.targets.cost_per_h, 3)
    return outcome | {f"{each.asset}.{each.point}": round(each.value, 3) for each in decision.references}


def _everything(recorded: Decision, replayed: Decision) -> Iterator[tuple[str, object, object]]:
    if outcomes := list(_outcomes(recorded, replayed)):
        yield from outcomes
    elif recorded != replayed:
        for each in fields(Decision):
            old, new = (
                json.loads(to_json(getattr(one, each.name), inf_nan_mode="null")) for one in (recorded, replayed)
            )
            if old != new:
                yield each.name, old, new
