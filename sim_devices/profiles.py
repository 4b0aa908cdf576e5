"""Made-up load and weather, and measured series, as functions of time.

The made-up ones are sums of sines with seeded phases: they keep no state, so any step length sees the same day.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from math import cos, exp, pi, sin, tau
from random import Random

from sim_devices.spec import Profile

DAY_S = 86400.0


@dataclass(frozen=True)
class Wander:
    """Smooth noise within -1 and 1."""

    waves: tuple[tuple[float, float], ...]  # radians a second, and phase

    @staticmethod
    def seeded(seed: str, *periods_s: float) -> "Wander":
        random = Random(seed)
        return Wander(tuple((tau / period / random.uniform(0.8, 1.25), random.uniform(0, tau)) for period in periods_s))

    def __call__(self, time_s: float) -> float:
        return sum([sin(rate * time_s + phase) for rate, phase in self.waves]) / len(self.waves)


@dataclass(frozen=True)
class DailyLoad:
    """From `low_kw` at night to `high_kw` in the evening, with a lesser peak in the morning."""

    low_kw: float
    high_kw: float
    start_hour: float

    def __call__(self, time_s: float) -> float:
        angle = tau * (self.start_hour + time_s / 3600) / 24
        morning, evening = (exp(5 * (cos(angle - tau * hour / 24) - 1)) for hour in (10, 19))
        return self.low_kw + (self.high_kw - self.low_kw) * min(1.0, 0.7 * morning + evening)


@dataclass(frozen=True)
class Sunshine:
    max_kw: float
    start_hour: float
    clouds: Wander

    def __call__(self, time_s: float) -> float:
        height = sin(pi * ((self.start_hour + time_s / 3600) % 24 - 6) / 12)
        return self.max_kw * max(0.0, height) * (0.75 + 0.2 * self.clouds(time_s))


@dataclass(frozen=True)
class Breeze:
    max_kw: float
    gusts: Wander

    def __call__(self, time_s: float) -> float:
        return self.max_kw * (0.68 + 0.3 * self.gusts(time_s)) ** 3


@dataclass(frozen=True)
class Noisy:
    profile: Profile
    share: float
    noise: Wander

    def __call__(self, time_s: float) -> float:
        return self.profile(time_s) * (1 + self.share * self.noise(time_s))


@dataclass(frozen=True)
class Sampled:
    """Rows that start at `starts_s` and repeat after `length_s`. Smooth, it joins the rows' middles; else it holds."""

    starts_s: Sequence[float]
    values: Sequence[float]
    length_s: float
    smooth: bool = True

    def __call__(self, time_s: float) -> float:
        time_s %= self.length_s
        row = bisect_right(self.starts_s, time_s) - 1
        middle_s = self._middle_s(row)
        other = row + 1 if time_s > middle_s else row - 1
        if not self.smooth or not 0 <= other < len(self.values):
            return self.values[row]
        share = (time_s - middle_s) / (self._middle_s(other) - middle_s)
        return self.values[row] + share * (self.values[other] - self.values[row])

    def _middle_s(self, row: int) -> float:
        end_s = self.starts_s[row + 1] if row + 1 < len(self.starts_s) else self.length_s
        return (self.starts_s[row] + end_s) / 2
