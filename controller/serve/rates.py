"""How often each client may ask: a bucket of allowance that refills at a steady rate."""

import time
from collections.abc import Callable, Hashable

_MOST_CLIENTS = 4096


class RateLimit:
    def __init__(self, per_s: float, burst: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_s, self._burst, self._clock = per_s, burst, clock
        self._buckets: dict[Hashable, tuple[float, float]] = {}  # what is left and when, the longest idle first

    def admits(self, client: Hashable) -> bool:
        now_s = self._clock()
        left, then_s = self._buckets.pop(client, (self._burst, now_s))
        left = min(self._burst, left + (now_s - then_s) * self._per_s)
        admitted = left >= 1
        self._buckets[client] = left - admitted, now_s
        if len(self._buckets) > _MOST_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        return admitted
