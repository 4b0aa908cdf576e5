"""One device's readings: their quality and age, and when to ask again."""

import logging
import math
from collections.abc import Callable

from drivers.device import Device
from drivers.driver import Driver, Duty, Layout, NoReplyError, Raw, layout_of
from drivers.meaning import METER_OVERLOAD, OVERLOAD, Meaning
from drivers.readings import Health, Quality, Reading
from drivers.setpoint import FlashBudget
from drivers.sunspec.driver import SunSpecDriver
from drivers.writer import Writer

LONGEST_BACK_OFF_S = 30
NOT_READ_YET = "not read yet"
_GOOD, _STALE = Quality.GOOD, Quality.STALE
logger = logging.getLogger(__name__)


class _Track:
    """What is remembered of one point."""

    __slots__ = ("changed_s", "frozen_after_s", "good_s", "last_good", "meaning", "quality", "value")

    def __init__(self, meaning: Meaning, frozen_after_s: float | None) -> None:
        self.meaning, self.frozen_after_s = meaning, frozen_after_s or math.inf
        self.value: float | None = None
        self.last_good: float | None = None
        self.quality = _STALE
        self.good_s = self.changed_s = -math.inf

    def take(self, value: float | Quality, now_s: float) -> None:
        if isinstance(value, Quality):
            self.value, self.quality = None, value
        elif not self.meaning.low <= value <= self.meaning.high:
            self.value, self.quality = (value if math.isfinite(value) else None), Quality.IMPLAUSIBLE
        elif value == self.last_good and now_s - self.changed_s > self.frozen_after_s:
            self.value, self.quality = value, Quality.FROZEN
        else:
            if value != self.last_good:
                self.changed_s = now_s
            self.value = self.last_good = value
            self.quality, self.good_s = _GOOD, now_s


class Station:
    def __init__(
        self,
        device: Device,
        driver: Driver,
        duty: Duty,
        budget_of: Callable[[str, int], FlashBudget],
        clock: Callable[[], float],
    ) -> None:
        fixed = layout_of(device)
        describe = driver.layout if isinstance(driver, SunSpecDriver) else lambda: fixed
        self.device, self.driver = device, driver
        self._describe, self._duty, self._budget_of, self._clock = describe, duty, budget_of, clock
        self.failures = 0
        self._problem = NOT_READ_YET
        self.due_s = self.tried_s = self._fresh_until_s = -math.inf
        self._adopt(describe())

    def _adopt(self, layout: Layout) -> None:
        role, rating_kw, _ = self._duty
        reach_kw = rating_kw and rating_kw * (METER_OVERLOAD if role in ("meter", "load", None) else OVERLOAD)
        self.layout, self._writable = layout, frozenset(layout.written)
        self._tracks = {
            name: _Track(Meaning(name, point, reach_kw), point.frozen_after_s) for name, point in layout.polled.items()
        }
        self._sums = {name: point.sum for name, point in layout.polled.items() if point.sum}
        self._direct = [(name, track) for name, track in self._tracks.items() if name not in self._sums]
        self.writer = Writer(self.driver, layout, self._duty, self._budget_of, self._clock)

    def problem(self, now_s: float) -> str:
        return self._problem or ("no recent reply" if now_s > self._fresh_until_s else "")

    def health(self, now_s: float) -> Health:
        problem, warnings = self.problem(now_s), tuple(self.driver.warnings)
        if self.writer.heartbeat_problem:
            warnings += (self.writer.heartbeat_problem,)
        return Health(not problem, problem, warnings, self._writable, self.layout.lacks_revert)

    @property
    def is_asleep(self) -> bool:
        return "asleep" in self._tracks and self._tracks["asleep"].value == 1

    async def read(self) -> None:
        began_s = self.tried_s = self._clock()
        try:
            raw = await self.driver.read()
        except NoReplyError as error:
            self._fail(str(error) or "no reply")
        except Exception as error:
            logger.exception("The driver of %s failed", self.device.url)  # a fault of ours must cost one device only
            self._fail(f"driver error: {error!r}")
        else:
            if (layout := self._describe()) is not self.layout:
                self._adopt(layout)
            if self.failures:
                self.writer.forget()  # it may have restarted
            self._take(raw, began_s)

    def _take(self, raw: Raw, began_s: float) -> None:
        now_s, setpoints = self._clock(), self.writer.setpoints
        for name, track in self._direct:
            value = raw.get(name, Quality.BAD)
            if not isinstance(value, Quality):
                value = track.meaning.value(value)
            track.take(value, now_s)
            if name in setpoints:
                setpoints[name].observe(value, began_s)
        for name, parts in self._sums.items():
            tracks, whole = [self._tracks[part] for part in parts], self._tracks[name]
            flaw = next((track.quality for track in tracks if track.quality is not _GOOD), None)
            whole.take(flaw or whole.meaning.value(sum(track.value or 0 for track in tracks)), now_s)
        self.failures, self._problem = 0, ""
        # Slightly early, or a cycle that comes a moment too soon would put the read off by a whole cycle.
        self.due_s = began_s + 0.95 * self.device.poll_s
        self._fresh_until_s = now_s + self.device.poll_s + self.device.stale_after_s

    def _fail(self, problem: str) -> None:
        """One lost frame is retried at once. After that the wait doubles."""
        self.failures += 1
        self._problem = problem
        wait_s = 0 if self.failures == 1 else min(2.0 ** min(self.failures - 3, 10), LONGEST_BACK_OFF_S)
        self.due_s = self._clock() + wait_s

    def fail_with(self, other: "Station") -> None:
        """Without being asked, since `other` is the same box."""
        self.failures, self._problem, self.due_s = max(self.failures, other.failures), other._problem, other.due_s

    def readings(self, now_s: float) -> dict[str, Reading]:
        tracks = self._tracks.items()
        if self._problem or now_s > self._fresh_until_s:
            return {name: Reading(track.last_good, _STALE, now_s - track.good_s) for name, track in tracks}
        return {name: Reading(track.value, track.quality, now_s - track.good_s) for name, track in tracks}
