"""What the daemon says in its log: each thing once, when it changes."""

from collections.abc import Mapping

import structlog

from controller.history.cycles import Cycle
from drivers.readings import Health

log = structlog.get_logger()


class Journal:
    def __init__(self) -> None:
        self._live: bool | None = None
        self._health: Mapping[str, Health] = {}
        self._refusals: tuple[object, ...] = ()

    def note(self, cycle: Cycle, health: Mapping[str, Health]) -> None:
        decision = cycle.decision
        if decision.live != self._live:
            self._live = decision.live
            if decision.live:
                log.info("live: references are written to the devices")
            else:
                log.warning("shadow mode: nothing is written; set control.write: true to go live")
        for event in decision.events:
            say = log.warning if event.kind in ("alarm", "refusal") else log.info
            say(event.kind, subject=event.subject, message=event.message, who=event.who)
        if decision.dispatched and (targets := decision.targets):
            cost_per_h, grid_kw = round(targets.cost_per_h, 2), round(targets.grid_kw, 1)
            log.info("dispatch", why=decision.dispatched, status=targets.status, cost_per_h=cost_per_h, grid_kw=grid_kw)
        if cycle.refusals and not self._refusals:
            log.error("the guard refused", refusals=[str(refusal) for refusal in cycle.refusals])
        self._refusals = tuple(cycle.refusals)
        for name, now in health.items():
            if now != (before := self._health.get(name, Health(online=True))):
                _note_health(name, before, now)
        self._health = health


def _note_health(name: str, before: Health, now: Health) -> None:
    if now.problem and now.problem != before.problem:
        log.warning("device problem", device=name, problem=now.problem)
    for warning in set(now.warnings) - set(before.warnings):
        log.warning("device warning", device=name, warning=warning)
    if now.lacks_revert and not before.lacks_revert:
        log.warning("no revert timer: it keeps its last reference if the daemon stops", device=name)
