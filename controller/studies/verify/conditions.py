"""The states of the plant that a scenario can wait for, and how long each may take."""

from collections import deque

from controller.site.schema import Site
from controller.studies.verify.judge import RESTORED_HZ, Judge, ramp_time_s
from controller.studies.verify.scenario import Condition
from sim_devices.carrying import unavoidable_kw
from sim_devices.plant import Plant

SETTLING_S = 120.0
STILL_S, STILL_CYCLES = 8.0, 3
STILL_SHARE = 0.01  # of the plant's rating: what all its units together may move while it counts as still


def allowed_s(site: Site, condition: Condition) -> float:
    """Ours, plus the delays that the site file itself asks for."""
    control = site.control
    starts = [unit.commitment for unit in site.generators.values() if unit.commitment]
    start_s = max((each.start_timeout_s + each.warm_up_s + each.cool_down_s for each in starts), default=0.0)
    own_s = max(SETTLING_S, 30 * control.cycle_s) + ramp_time_s(site) + start_s + control.transfer_s
    return own_s + (control.reconnect_delay_s if condition == "connected" else 0.0)


def switched(plant: Plant, condition: Condition) -> bool:
    """Whether the breaker and the bus are as the condition needs."""
    if condition == "connected":
        return not plant.islanded
    return plant.live and (plant.islanded or condition != "islanded")


class Stillness:
    """Whether the units' outputs have stopped moving."""

    def __init__(self, plant: Plant, cycle_s: float) -> None:
        self._plant = plant
        self.window_s = max(STILL_S, STILL_CYCLES * cycle_s)
        self._allowed_kw = STILL_SHARE * sum(source.rating_kw for source in plant.sources.values())
        self._seen: deque[tuple[float, list[float]]] = deque()

    def reached(self) -> bool:
        now_s, now = self._plant.time_s, [source.power_kw for source in self._plant.sources.values()]
        self._seen.append((now_s, now))
        while len(self._seen) > 1 and self._seen[1][0] <= now_s - self.window_s:
            self._seen.popleft()
        moved_kw = (sum(abs(a - b) for a, b in zip(then, now, strict=True)) for _, then in self._seen)
        return self._seen[0][0] <= now_s - self.window_s and all(kw <= self._allowed_kw for kw in moved_kw)


def unsettled(plant: Plant, judge: Judge) -> str | None:
    """What is still wrong that the controller could put right."""
    if not plant.live or unavoidable_kw(plant):
        return None
    if abs(plant.deviation_hz) > RESTORED_HZ and not plant.cut_links:
        return f"frequency was still {plant.frequency_hz:.2f} Hz"
    return next((f"{name} was still past its {limit}" for name, limit in judge.exceeded()), None)
