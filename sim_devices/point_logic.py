"""The device's side of a point map, whatever the protocol: raw numbers, commands of several steps, revert timers."""

import math
from collections import deque
from collections.abc import Callable
from itertools import count

from drivers import names
from drivers.device import Device
from drivers.meaning import Meaning
from drivers.readings import Quality
from sim_devices.unit import SimulatedUnit


def released_kw(unit: SimulatedUnit) -> float:
    """Where a power reference goes when it lapses: a renewable is let go, and anything else idles."""
    return unit.rating_kw if "available_kw" in unit.read() else 0.0


class PointLogic:
    def __init__(self, device: Device, unit: SimulatedUnit, clock: Callable[[], float]) -> None:
        self._unit, self._clock = unit, clock
        self._points = device.points | device.extras
        self._addressed = device.addressed
        self._meanings = {name: Meaning(name, point) for name, point in self._points.items()}
        self._sums = {name: point.sum for name, point in self._points.items() if point.sum}
        self.writable = (self._addressed.keys() & names.WRITTEN) | device.written_extras
        self.lapse_s: float | None = None  # a timer that the map does not know of
        self._stored: dict[str, float] = dict.fromkeys([*device.extras, *self.writable], 0.0)
        self._recent: deque[tuple[str, float]] = deque(maxlen=32)
        self._deadlines_s: dict[str, float] = {}

    def read(self) -> dict[str, float]:
        """Raw numbers by point, with a bit as 0 or 1. A point that the unit does not have is left out."""
        values = self._stored | dict(self._unit.read())
        for name, parts in self._sums.items():
            if name in values:
                values |= dict.fromkeys(parts, self._raw(name, values[name]) / len(parts))
        return {name: self._raw(name, values[name]) for name in self._addressed if name in values}

    def write(self, name: str, raw: float) -> None:
        """Takes a point with `bit` as the whole word."""
        value = self._meanings[name].value(raw)
        if isinstance(value, Quality):
            return
        self._stored[name] = value
        self._recent.append((name, value))
        if name in names.WRITTEN:
            self._unit.write(name, value)
            self._start_timer(name)
        for command, point in self._points.items():
            for meant, steps in point.commands.items():
                if steps and list(self._recent)[-len(steps) :] == [(step.point, step.value) for step in steps]:
                    self._unit.write(command, meant)

    def tick(self) -> None:
        """Reverts what has not been written in time."""
        for name in [name for name, deadline_s in self._deadlines_s.items() if self._clock() >= deadline_s]:
            del self._deadlines_s[name]
            revert = self._points[name].revert
            released = released_kw(self._unit) if name == "power_ref_kw" else 0.0
            self._stored[name] = self._stored[revert.value_point] if revert and revert.value_point else released
            self._unit.write(name, self._stored[name])

    def _start_timer(self, name: str) -> None:
        revert = self._points[name].revert
        after_s = revert and (self._stored[revert.timer_point] if revert.timer_point else revert.after_s)
        hidden_s = self.lapse_s if name in names.POWER_REFERENCES else None
        self._deadlines_s[name] = self._clock() + min(after_s or math.inf, hidden_s or math.inf)

    def _raw(self, name: str, value: float) -> float:
        enum = self._points[name].enum
        if enum and value not in enum.values():
            return next(raw for raw in count() if raw not in enum)
        return self._meanings[name].raw(value)
