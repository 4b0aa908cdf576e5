"""The daemon: poll, freeze one snapshot, step, guard, write and record, once a cycle on the monotonic clock."""

import asyncio
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

import structlog

from controller.control.commands import Action, Command, Reply
from controller.control.guard import withdrawals
from controller.control.memory import Memory
from controller.control.restart import resume
from controller.control.situation import planning_state
from controller.control.snapshot import Snapshot
from controller.history.cycles import Cycle
from controller.history.recorder import Recorder
from controller.runtime.clock import Clock, StepWatch
from controller.runtime.journal import Journal
from controller.runtime.lock import sole_use
from controller.runtime.planner import Planner
from controller.runtime.schedule import Schedule
from controller.runtime.stepper import Stepper
from controller.runtime.wiring import fleet_for, fleet_settings
from controller.series.site import PRICES
from controller.site.planning import Weather
from controller.site.schema import Site
from drivers.fleet import Fleet
from drivers.readings import Health, Outcome, Result, Write

log = structlog.get_logger()

SHORTEST_PERIOD_S = 0.1  # of real time, however fast the clock runs, unless the site asks for less
CONNECT_WITHIN_S = 5.0  # the first poll of a fleet has to connect too
SHORTEST_SOLVE_S = 0.5
POLL_SHARE, SOLVE_SHARE, WRITE_SHARE = 0.5, 0.8, 0.3  # the most of a period that each may take
WITHDRAWAL_TRIES, WITHDRAW_WITHIN_S = 3, 0.5
HOUSEKEEPING_S = 600.0
NOTICE_S = 600.0  # how long an alarm about a moment stays up


@dataclass
class Pace:
    """How well the cycle keeps time. Durations are real seconds."""

    cycles: int = 0
    missed: int = 0
    last_duration_s: float = 0.0
    last_end_s: float = -inf  # on `Clock.device_s`


class Daemon:
    """Use it as an async context manager, and inside that await `run`, or `cycle` for one at a time."""

    def __init__(self, site: Site, data_dir: Path, clock: Clock | None = None) -> None:
        self.site = site
        self.data_dir = data_dir
        self.clock = clock or Clock()
        self.planner = Planner(data_dir, self.clock)
        self.latest: Cycle | None = None
        self.health: Mapping[str, Health] = {}
        self.pace = Pace()
        self.listeners: list[Callable[[Cycle], None]] = []  # called on the loop after each cycle, so keep them quick
        self.wants_exchange_range = False
        self._alarms: dict[str, tuple[str, float]] = {}  # message, and when it ends on the monotonic clock
        self._recorder = Recorder(data_dir, site.history)
        self._schedule = Schedule()
        self._journal = Journal()
        self._clock_watch = StepWatch(self.clock)
        self._commands: list[tuple[Command, asyncio.Future[Reply]]] = []
        self._next_site: tuple[Site, Fleet] | None = None
        self._withdrawals: tuple[Write, ...] = ()  # of the breaker's commands that may stand
        self._dispatch_due = self._connected = False
        self._resources = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as resources:
            resources.enter_context(sole_use(self.data_dir))
            saved = self._recorder.open()
            resources.push_async_callback(asyncio.to_thread, self._recorder.close)
            memory, flash_writes = self._restored(saved)
            self._stepper = Stepper(memory)
            resources.callback(self._stepper.close)
            self._fleet = fleet_for(self.site, self.clock.device_s, flash_writes)
            resources.push_async_callback(lambda: self._fleet.close())
            resources.push_async_callback(self.planner.close)
            resources.push_async_callback(self._withdraw_breaker_commands)
            self._reschedule()
            resources.callback(self._schedule.stop)
            self._resources = resources.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._resources.aclose()

    @property
    def memory(self) -> Memory:
        """As the last step left it."""
        return self._stepper.memory

    @property
    def period_s(self) -> float:
        """Real time between cycles."""
        cycle_s = self.site.control.cycle_s
        return max(cycle_s / self.clock.speed, min(cycle_s, SHORTEST_PERIOD_S))

    async def run(self) -> None:
        """Cycle until cancelled. A late cycle is followed at once, and those it displaced are dropped."""
        await self.cycle()
        due_s = self.clock.monotonic_s()
        while True:
            period_s = self.period_s * self.clock.speed
            missed = max(int((self.clock.monotonic_s() - due_s) // period_s) - 1, 0)
            self.pace.missed += missed
            due_s += (1 + missed) * period_s
            await self.clock.sleep_until(due_s)
            await self.cycle()

    async def cycle(self) -> Cycle:
        start_s = self.clock.device_s()
        await self._take_up_next_site()
        await self._fleet.poll(POLL_SHARE * self.period_s if self._connected else CONNECT_WITHIN_S)
        self._connected = True
        self._watch_clock()
        commands, self._commands = [each for each in self._commands if not each[1].cancelled()], []
        snapshot = self._snapshot(tuple(command for command, _ in commands))
        solve_s = max(SOLVE_SHARE * self.period_s, SHORTEST_SOLVE_S)
        cycle, writes = await self._stepper.decide(self.site, snapshot, self.planner.plan, solve_s)
        outcomes = await self._write(writes) if cycle.decision.live else ()
        weather = self.planner.values_at(Weather.model_fields, snapshot.time_s)
        self.latest = cycle = replace(cycle, outcomes=outcomes, weather=weather)

        self._recorder.record(cycle, partial(_saved_state, self.memory, self._fleet.flash_writes))
        self._journal.note(cycle, self.health)
        _answer(commands, cycle)
        if cycle.decision.wants_plan:
            self.planner.request()
        self.planner.tend(self.site, lambda: planning_state(self.site, self.memory))
        end_s = self.clock.device_s()
        self.pace = Pace(self.pace.cycles + 1, self.pace.missed, end_s - start_s, end_s)
        self._tell_listeners(cycle)
        return cycle

    async def submit(self, action: Action, who: str) -> Reply:
        """Have the next cycle judge an operator's command. Cancelled before then, the command is dropped."""
        reply: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        self._commands.append((Command(action, who, uuid4().hex), reply))
        return await reply

    def reload(self, site: Site) -> None:
        """Run this site from the next cycle on."""
        same_devices = fleet_settings(site) == fleet_settings(self.site)
        fleet = self._fleet if same_devices else fleet_for(site, self.clock.device_s, self._fleet.flash_writes)
        self._next_site = site, fleet

    def alarm(self, key: str, message: str | None, for_s: float = inf) -> None:
        """Raise an alarm of the daemon's own, or with no message clear it."""
        if message is None:
            self._alarms.pop(key, None)
        else:
            self._alarms[key] = message, self.clock.monotonic_s() + for_s

    def _restored(self, saved: Mapping[str, str]) -> tuple[Memory, Mapping[str, Any]]:
        if saved:
            try:
                memory = Memory.from_json(saved["memory"])
                self.planner.recall(self.site, memory.time_s or 0.0)
                return resume(self.site, memory, self.clock.time_s()), json.loads(saved["flash_writes"])
            except (KeyError, ValueError) as error:
                message = f"The last run's timers and lock-outs could not be read ({error}), so they start afresh."
                self.alarm("state: not restored", message, NOTICE_S)
        return Memory.initial(self.site), {}

    def _snapshot(self, commands: tuple[Command, ...]) -> Snapshot:
        time_s, monotonic_s = self.clock.time_s(), self.clock.monotonic_s()
        self.health = self._fleet.health()
        own_alarms = {key: message for key, (message, end_s) in self._alarms.items() if monotonic_s < end_s}
        last_outcomes = self.latest.outcomes if self.latest else ()
        due, self._dispatch_due = self._dispatch_due, False
        prices = self.planner.values_at(PRICES, time_s)
        return Snapshot(
            time_s,
            monotonic_s,
            self._fleet.readings(),
            dispatch_due=due,
            commands=commands,
            buy_price=prices.get("buy_price"),
            sell_price=prices.get("sell_price"),
            schedule_kw=prices.get("schedule_kw"),
            writable={name: health.writable for name, health in self.health.items()},
            write_failures={each.write.asset: each.detail or each.result for each in last_outcomes if each.failed},
            host_alarms={**own_alarms, **self._recorder.alarms, **self.planner.alarms},
            wants_exchange_range=self.wants_exchange_range,
        )

    async def _write(self, writes: Sequence[Write]) -> Sequence[Outcome]:
        self._withdrawals = withdrawals(writes)
        return await self._fleet.write(writes, WRITE_SHARE * self.period_s)

    async def _withdraw_breaker_commands(self) -> None:
        """Before letting go of the plant, or the relay could act on them at any time, with nobody watching."""
        writes, self._withdrawals = self._withdrawals, ()
        if not writes:
            return
        for _ in range(WITHDRAWAL_TRIES):
            await self._fleet.poll(WITHDRAW_WITHIN_S)  # which also lets a write that is on its way arrive
            outcomes = await self._fleet.write(writes, WITHDRAW_WITHIN_S)
            if all(each.result in (Result.SENT, Result.STANDING) for each in outcomes):
                return
        log.error("a command to the breaker could not be withdrawn", points=[write.point for write in writes])

    async def _take_up_next_site(self) -> None:
        if self._next_site is None:
            return
        await self._withdraw_breaker_commands()
        old_site, old_fleet = self.site, self._fleet
        (self.site, self._fleet), self._next_site = self._next_site, None
        if self._fleet is not old_fleet:
            self._connected = False
            await old_fleet.close()  # before the new one connects, since some devices take only one connection
        self._stepper.memory = resume(self.site, self.memory, self.clock.time_s())
        self._recorder.settings = self.site.history
        self._dispatch_due = True
        self.planner.carry_over(self.planner.plan, old_site, self.site)
        self._reschedule()

    def _watch_clock(self) -> None:
        if stepped_s := self._clock_watch.stepped_s():
            direction = "forward" if stepped_s > 0 else "back"
            message = (
                f"The clock stepped {direction} by {abs(stepped_s):,.0f} s. Timers are unaffected; tariffs follow it."
            )
            self.alarm("clock: stepped", message, NOTICE_S)
            self._dispatch_due = True
            self.planner.start_again()
            self._reschedule()

    def _reschedule(self) -> None:
        def real_s(seconds: float) -> float:
            return max(seconds / self.clock.speed, self.period_s)

        self._schedule.start(
            [
                (real_s(self.site.control.dispatch_interval_s), self._request_dispatch),
                (real_s(60 * self.site.planning.interval_minutes), self.planner.request),
                (HOUSEKEEPING_S, self._recorder.prune_soon),
            ]
        )

    def _request_dispatch(self) -> None:
        self._dispatch_due = True

    def _tell_listeners(self, cycle: Cycle) -> None:
        for listener in self.listeners:
            try:
                listener(cycle)
            except Exception:
                log.exception("a listener failed")  # a display must never stop control


def _answer(commands: list[tuple[Command, asyncio.Future[Reply]]], cycle: Cycle) -> None:
    replies = {reply.command.id: reply for reply in cycle.decision.replies}
    for command, waiting in commands:
        if not waiting.done():
            waiting.set_result(replies.get(command.id) or Reply(command, False, "the controller is in safe hold"))


def _saved_state(memory: Memory, flash_writes: Mapping[str, Any]) -> dict[str, str]:
    return {"memory": memory.to_json(), "flash_writes": json.dumps(flash_writes)}
