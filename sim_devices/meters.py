"""What instruments make of the truth: flows arrive late, and powers carry noise."""

from collections import deque
from collections.abc import Mapping
from random import Random

from sim_devices.spec import Dynamics

NOISY_POINTS = ("power_kw", "flow_kw", "heat_kw")


class Meters:
    def __init__(self, dynamics: Dynamics, seed: int) -> None:
        self._dynamics = dynamics
        self._random = Random(seed)
        self._flows: deque[tuple[float, Mapping[str, float]]] = deque()

    def record(self, time_s: float, flow_kw: Mapping[str, float]) -> None:
        self._flows.append((time_s, flow_kw))
        while len(self._flows) > 1 and self._flows[1][0] <= time_s - self._dynamics.meter_lag_s + 1e-9:
            self._flows.popleft()

    def flow_kw(self, area: str) -> float:
        return self._flows[0][1][area]

    def add_noise(self, points: dict[str, float]) -> None:
        if self._dynamics.meter_noise:
            for point in NOISY_POINTS:
                if point in points:
                    points[point] *= 1 + self._dynamics.meter_noise * self._random.uniform(-1.732, 1.732)
