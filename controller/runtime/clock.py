"""Time, injected so that demos can run fast and tests can step it."""

import asyncio
import time


class Clock:
    """The machine's two clocks."""

    speed = 1.0  # how many of this clock's seconds pass in a real one

    def time_s(self) -> float:
        return time.time()

    def monotonic_s(self) -> float:
        return time.monotonic()

    def device_s(self) -> float:
        """For the drivers: links and revert timers keep real time however fast a plant is simulated."""
        return time.monotonic()

    async def sleep_until(self, monotonic_s: float) -> None:
        await asyncio.sleep(max(monotonic_s - self.monotonic_s(), 0) / self.speed)


class FastClock(Clock):
    """Stands at a chosen moment until it is started, and then runs at `speed`."""

    def __init__(self, start_s: float, speed: float) -> None:
        self.speed = speed
        self._start_s = start_s
        self._origin_s: float | None = None

    def start(self) -> None:
        self._origin_s = time.monotonic()

    def time_s(self) -> float:
        return self._start_s + self.monotonic_s()

    def monotonic_s(self) -> float:
        return 0.0 if self._origin_s is None else (time.monotonic() - self._origin_s) * self.speed


class StepWatch:
    """Notices the wall clock jumping against the monotonic one, as when NTP first answers."""

    TOLERANCE_S = 5.0

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._offset_s = clock.time_s() - clock.monotonic_s()

    def stepped_s(self) -> float:
        """How far it has jumped since the last call, or 0."""
        before_s, self._offset_s = self._offset_s, self._clock.time_s() - self._clock.monotonic_s()
        jump_s = self._offset_s - before_s
        return jump_s if abs(jump_s) > self.TOLERANCE_S * self._clock.speed else 0.0
