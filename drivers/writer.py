"""One device's writes: each point's steps in order, its revert timer, and the heartbeat."""

import asyncio
import logging
import math
from collections.abc import Callable, Iterable, Sequence

from drivers import names
from drivers.driver import Driver, Duty, Layout, NoReplyError, RefusedError
from drivers.meaning import Meaning
from drivers.point import Heartbeat, Point, Revert, Step
from drivers.readings import Outcome, Quality, Result, Write
from drivers.setpoint import FlashBudget, Setpoint, Verdict

Slot = tuple[int, Write]  # a write, and its place among the outcomes
EXPIRES_S = 3  # for writes that still wait their turn, and that no later cycle has renewed
logger = logging.getLogger(__name__)


def fallback(name: str, revert: Revert, value: float, is_battery: bool) -> float:
    """What a device is to do when the controller is gone.

    Holding the last reference upsets no balance, in an island least of all. Only a battery cannot keep it up.
    """
    if revert.value is not None:
        return revert.value
    return 0.0 if is_battery and name == "power_ref_kw" else value


class Writer:
    def __init__(
        self,
        driver: Driver,
        layout: Layout,
        duty: Duty,
        budget_of: Callable[[str, int], FlashBudget],
        clock: Callable[[], float],
    ) -> None:
        self._driver, self._layout, self._clock = driver, layout, clock
        self._is_battery = duty.role == "battery" if duty.role else "soc_percent" in layout.polled
        self._meanings = {name: Meaning(name, point) for name, point in {**layout.extras, **layout.written}.items()}
        self.setpoints = {
            name: Setpoint(
                name, point, duty.rating_kw, budget_of(name, point.flash.daily_writes) if point.flash else None
            )
            for name, point in layout.written.items()
        }
        self._beats, self._beat_due_s = 0, -math.inf
        self.heartbeat_problem = ""
        self.pauses = any(step.pause_s for point in layout.written.values() for step in point.steps)
        self.is_silent = False  # its last write got no reply, so the next is not worth waiting for

    def forget(self, keep: Iterable[str] = ()) -> None:
        for name in self.setpoints.keys() - keep:
            if not self.setpoints[name].point.flash:
                self.setpoints[name].forget()

    def select(self, slots: Sequence[Slot], outcomes: list[Outcome], now_s: float) -> list[Slot]:
        """Those of the standing writes that must be sent now. The others get their outcome."""
        if len(slots) < len(self.setpoints):
            self.forget(keep=[write.point for _, write in slots])
        due = []
        for slot in slots:
            index, write = slot
            if verdict := self.setpoints[write.point].verdict(write.value, now_s):
                outcomes[index] = Outcome(write, *verdict)
            else:
                due.append(slot)
        return due

    def beat_is_due(self, now_s: float) -> bool:
        return self._layout.heartbeat is not None and now_s >= self._beat_due_s

    async def send(self, due: Sequence[Slot], outcomes: list[Outcome], beat: bool, asked_s: float) -> None:
        """A refusal does not hold up the later writes, since one of them may be a stop. Silence does."""
        if self._clock() - asked_s > EXPIRES_S:
            return
        silence: Verdict | None = None
        for index, write in due:
            setpoint = self.setpoints[write.point]
            failure = silence or await self._attempt(write, setpoint)
            if failure:
                setpoint.failed(write.value, failure, self._clock())
                silence = failure if failure[0] is Result.UNREACHABLE else None
            outcomes[index] = Outcome(write, *(failure or setpoint.doubt or (Result.SENT, "")))
        self.is_silent = silence is not None
        if beat and self._layout.heartbeat and not silence:
            await self._beat(self._layout.heartbeat)

    async def _attempt(self, write: Write, setpoint: Setpoint) -> Verdict | None:
        setpoint.sending()
        try:
            held = await self._carry_out(write.point, setpoint.point, write.value)
        except RefusedError as error:
            return Result.REFUSED, str(error)
        except NoReplyError as error:
            return Result.UNREACHABLE, str(error)
        except Exception as error:
            logger.exception("Writing %s of %s failed", write.point, write.asset)
            return Result.REFUSED, f"driver error: {error!r}"
        setpoint.sent(write.value, held, self._clock())
        return None

    async def _carry_out(self, name: str, point: Point, value: float) -> float:
        if not math.isfinite(value) or (name in names.COMMANDS and value not in (0, 1)):
            raise RefusedError(f"not sent: {value:g} is no value for {name}")
        if point.commands and value not in point.commands:
            raise RefusedError(f"not sent: the map has no steps for {name} = {value:g}")
        if not point.commands and (point.revert or point.before):
            self._raw(name, value)  # else the timer and the steps would keep the old value in force
        if revert := point.revert:  # first, so that the new value is never in force without its timer
            if revert.value_point:
                await self._put(revert.value_point, fallback(name, revert, value, self._is_battery))
            if revert.timer_point:
                await self._put(revert.timer_point, revert.after_s)
        if point.before:
            await self._take_steps(point.before)
        if point.commands:
            await self._take_steps(point.commands[int(value)])
        else:
            value = await self._put(name, value)
        if point.after:
            await self._take_steps(point.after)
        return value

    async def _take_steps(self, steps: Sequence[Step]) -> None:
        for step in steps:
            await self._put(step.point, step.value)
            await asyncio.sleep(step.pause_s)

    async def _put(self, name: str, value: float) -> float:
        """Returns the value as the device will read it back."""
        held = self._meanings[name].value(await self._driver.write(name, self._raw(name, value)))
        return value if isinstance(held, Quality) else held

    def _raw(self, name: str, value: float) -> float:
        try:
            return self._meanings[name].raw_to_write(value)
        except ValueError as error:
            raise RefusedError(f"not sent: {error}") from None

    async def _beat(self, heartbeat: Heartbeat) -> None:
        self._beats += 1
        self._beat_due_s = self._clock() + 0.9 * heartbeat.every_s  # early, so that jitter never skips a cycle
        point = self._layout.extras[heartbeat.point]
        period = 2 if heartbeat.kind == "toggle" or point.table == "coil" or point.bit is not None else _period(point)
        try:
            await self._put(heartbeat.point, heartbeat.value if heartbeat.kind == "constant" else self._beats % period)
        except (RefusedError, NoReplyError) as error:
            self.heartbeat_problem = f"the heartbeat failed: {error}"
            self.is_silent = isinstance(error, NoReplyError)
        else:
            self.heartbeat_problem = ""


def _period(point: Point) -> int:
    """A counter wraps before its type's sentinel. A node's type is not known here, so it gets the narrowest."""
    if point.node or point.type == "int16":
        return 0x7FFF
    return 0xFFFF if point.type == "uint16" else 1 << 24 if point.type == "float32" else 0x7FFF_FFFF
