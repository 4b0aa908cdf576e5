"""One heat loop. Surplus is dumped, and a shortage falls on the loads that price it lowest."""

from collections.abc import Iterable

from sim_devices.loads import Driven
from sim_devices.spec import HeaterSpec, HeatLoadSpec
from sim_devices.storage import Storage


class Heater:
    def __init__(self, spec: HeaterSpec) -> None:
        self.spec = spec
        self.rating_kw = max(spec.max_kw, -spec.min_kw)
        self.storage = Storage(spec.storage) if spec.storage else None
        self.heat_kw = max(0.0, spec.min_kw)
        self.written = {"heat_ref_kw": self.heat_kw}
        self.remote = self.following = True
        self.fault = False

    def write(self, point: str, value: float) -> None:
        if self.remote and point in self.written:
            self.written[point] = value

    def follow(self, dt_s: float, approach: float) -> None:
        low_kw, high_kw = self.spec.min_kw, self.spec.max_kw
        if self.storage:
            low_kw, high_kw = self.storage.limits_kw(low_kw, high_kw, dt_s)
        if self.following:
            self.heat_kw += (self.written["heat_ref_kw"] - self.heat_kw) * approach
        self.heat_kw = 0.0 if self.fault else min(high_kw, max(low_kw, self.heat_kw))

    def cost_per_h(self) -> float:
        return 0.0 if self.fault else self.spec.cost.per_h(self.heat_kw)

    def allowed(self, point: str, value: float) -> tuple[float, float]:
        return (0.0, 0.0) if self.fault and value == 0 else (self.spec.min_kw, self.spec.max_kw)

    def points(self) -> dict[str, float]:
        status = {"running": float(not self.fault), "remote": float(self.remote), "fault": float(self.fault)}
        stored = {"soc_percent": self.storage.soc_percent} if self.storage else {}
        return self.written | status | stored | {"heat_kw": self.heat_kw}


class HeatLoad:
    """Its meter shows what it draws from the loop; what the sources do not put back is the shortage."""

    def __init__(self, spec: HeatLoadSpec) -> None:
        self.spec = spec
        self.rating_kw = spec.peak_kw
        self.driven = Driven(spec.demand_kw)
        self.written: dict[str, float] = {}
        self.demand_kw = self.short_kw = 0.0

    def points(self) -> dict[str, float]:
        return {"heat_kw": self.demand_kw}


def share_heat(chp_kw: float, heaters: Iterable[Heater], loads: Iterable[HeatLoad], time_s: float) -> None:
    """Serve the loads, dearest shortage first; a store charges only from what is left."""
    heaters = list(heaters)
    left_kw = chp_kw + sum(heater.heat_kw for heater in heaters if heater.heat_kw > 0)
    for load in sorted(loads, key=lambda load: -load.spec.shortage_cost_per_kwh):
        load.demand_kw = max(0.0, load.driven.at(time_s))
        load.short_kw = max(0.0, load.demand_kw - left_kw)
        left_kw = max(0.0, left_kw - load.demand_kw)
    for heater in heaters:
        if heater.heat_kw < 0:
            heater.heat_kw = max(heater.heat_kw, -left_kw)
            left_kw += heater.heat_kw
