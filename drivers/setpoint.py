"""When a standing value must be sent to a device, and whether the device holds it.

A value is sent when it changes, when it is due a refresh, and when read-back shows that the device has lost it.
Read-back may lag, so for a short while it may still show an earlier value. A point in flash is sent only for a change
beyond its deadband, and within a daily budget.
"""

import math
from collections.abc import Callable

from drivers import names
from drivers.point import Point
from drivers.readings import Quality, Result

REFRESH_S = 5  # some devices drop a reference after 10 s, whatever their manual says
READ_BACK_LAG_S = 1.5
FLASH_RETRY_S = 60
LONGEST_RETRY_S = 8
DEADBAND_OF_RATING = 0.02
ROUNDING_OF_RATING = 0.002  # a device may round a float to its own resolution
DAY_S = 86400

Verdict = tuple[Result, str]
_STANDING = Result.STANDING, ""


class FlashBudget:
    """Counts one point's writes in `counts`, as [UTC day, writes]. A clock that steps back wins no new budget."""

    def __init__(self, counts: dict[str, list[int]], key: str, limit: int, wall_clock: Callable[[], float]) -> None:
        self._counts, self._key, self.limit, self._wall_clock = counts, key, limit, wall_clock

    @property
    def spent(self) -> int:
        day, writes = self._counts.get(self._key, (0, 0))
        return writes if self._wall_clock() // DAY_S <= day else 0

    def spend(self) -> None:
        day = max(int(self._wall_clock() // DAY_S), self._counts.get(self._key, (0, 0))[0])
        self._counts[self._key] = [day, self.spent + 1]


class Setpoint:
    def __init__(self, name: str, point: Point, rating_kw: float | None, budget: FlashBudget | None) -> None:
        size = (rating_kw or 0) if name.endswith(("_kw", "_kvar")) else 0
        self.point = point
        self._budget = budget
        self._refresh_s = _refresh_s(name, point)
        self._tolerance = max(ROUNDING_OF_RATING * size, 1e-6)
        deadband = point.flash.deadband if point.flash else 0
        self._deadband = DEADBAND_OF_RATING * size if deadband is None else deadband
        self._read_back: float | None = None
        self.forget()

    def forget(self) -> None:
        """The next value is sent as if it were the first."""
        self._asked: float | None = None
        self._held = math.nan
        self._sent_s = -math.inf
        self._earlier: list[tuple[float, float]] = []  # until when each earlier value may still be read back
        self._lost_s: float | None = None
        self._not_held = ""
        self._failure: Verdict | None = None
        self._failures = 0

    def verdict(self, value: float, now_s: float) -> Verdict | None:
        """Why `value` is not to be sent now, or None if it is."""
        waited_s = now_s - self._sent_s
        if self._failure:
            repeats = value == self._asked or self._budget or self._failure[0] is Result.UNREACHABLE
            longest_s = FLASH_RETRY_S if self._budget else LONGEST_RETRY_S
            if repeats and waited_s < min(2.0 ** min(self._failures, 10) - 2, longest_s):
                return self._failure
        elif self._budget:
            if standing := self._in_flash(value, waited_s):
                return standing
        elif value == self._asked and waited_s < (self._refresh_s if self._lost_s is None else READ_BACK_LAG_S):
            return self.doubt or _STANDING
        if self._budget and self._budget.spent >= self._budget.limit:
            return Result.OVER_BUDGET, f"today's {self._budget.limit} writes to flash are spent"
        return None

    def _in_flash(self, value: float, waited_s: float) -> Verdict | None:
        if self._lost_s is not None and waited_s < FLASH_RETRY_S:
            return self.doubt or (Result.PENDING, "")
        if value == self._asked and self._lost_s is None:
            return _STANDING
        held = self._read_back if self._asked is None or self._lost_s is not None else self._held
        # Zero is always written exactly: a battery left just short of it would run flat.
        if held is not None and abs(value - held) <= (self._deadband if value else 0):
            return _STANDING
        return None

    @property
    def doubt(self) -> Verdict | None:
        return (Result.NOT_HELD, self._not_held) if self._not_held else None

    def sending(self) -> None:
        if self._budget:
            self._budget.spend()

    def sent(self, value: float, held: float, now_s: float) -> None:
        if held != self._held:
            self._earlier = [each for each in self._earlier if each[0] > self._sent_s]
            self._earlier.append((now_s + READ_BACK_LAG_S, self._held))
        self._asked, self._held, self._sent_s = value, held, now_s
        self._failure, self._failures = None, 0

    def failed(self, value: float, failure: Verdict, now_s: float) -> None:
        self._asked, self._sent_s, self._failure = value, now_s, failure
        self._failures += 1

    def observe(self, value: float | Quality, read_s: float) -> None:
        """Take the read-back of a poll that began at `read_s`."""
        if isinstance(value, Quality):
            self._read_back = None
            if value is not Quality.NO_VALUE:
                return
        else:
            self._read_back = value
        if self._asked is None or self._failure:
            return
        if self._shows(self._held):
            self._lost_s, self._not_held = None, ""
            return
        for until_s, earlier in self._earlier:
            if read_s <= until_s and (math.isnan(earlier) or self._shows(earlier)):
                if self._shows(earlier):
                    self._lost_s, self._not_held = None, ""
                return
        if self._lost_s is None:
            self._lost_s = read_s
        elif read_s - self._lost_s > 2 * READ_BACK_LAG_S:  # time for it to have been sent again, and shown
            shown = "no value" if self._read_back is None else f"{self._read_back:g}"
            self._not_held = f"wrote {self._held:g}, and the device reads back {shown}"

    def _shows(self, held: float) -> bool:
        return self._read_back is not None and abs(self._read_back - held) <= self._tolerance + 1e-4 * abs(held)


def _refresh_s(name: str, point: Point) -> float:
    usual_s = REFRESH_S if name in names.REFERENCES else 0
    refresh_s = (usual_s if point.refresh_s is None else point.refresh_s) or math.inf
    return min(refresh_s, point.revert.after_s / 3) if point.revert and point.revert.after_s else refresh_s
