"""Loads and renewables: what follows a profile, unless it is cut back."""

from math import inf

from sim_devices.spec import LoadSpec, Profile, RenewableSpec


class Driven:
    """A profile that an event can scale, or pin to a value."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.factor = 1.0
        self.pinned_kw: float | None = None

    def at(self, time_s: float) -> float:
        return self.factor * (self.profile(time_s) if self.pinned_kw is None else self.pinned_kw)


class Load:
    def __init__(self, spec: LoadSpec) -> None:
        self.spec = spec
        self.rating_kw = spec.peak_kw
        self.driven = Driven(spec.demand_kw)
        self.critical = spec.shed_cost_per_kwh is None and not spec.flexible
        self.written = {
            "power_ref_kw": 0.0 if spec.flexible else spec.peak_kw,
            "connect_command": 1.0,
            "shed_armed": 0.0,
        }
        self.ceiling_kw = 0.0 if spec.flexible else inf
        self.demand_kw = self.power_kw = 0.0

    def write(self, point: str, value: float) -> None:
        if point in self.written:
            self.written[point] = value
        if point == "power_ref_kw":
            self.ceiling_kw = max(0.0, value)

    def drop_if_armed(self) -> None:
        if self.written["shed_armed"]:
            self.written["connect_command"] = 0.0

    def follow(self, time_s: float) -> None:
        self.demand_kw = min(self.ceiling_kw, self.rating_kw) if self.spec.flexible else self.driven.at(time_s)
        self.power_kw = min(self.demand_kw, self.ceiling_kw) if self.written["connect_command"] else 0.0

    @property
    def reactive_kvar(self) -> float:
        return self.power_kw * self.spec.kvar_per_kw

    def cost_per_h(self) -> float:
        unserved_kw = self.demand_kw - self.power_kw
        return unserved_kw * (self.spec.shed_cost_per_kwh or 0.0) - self.power_kw * self.spec.value_per_kwh

    def allowed(self, point: str, value: float) -> tuple[float, float]:
        if point == "power_ref_kw":
            return 0.0, self.rating_kw if self.spec.flexible else inf
        return 0.0, 1.0

    def points(self) -> dict[str, float]:
        connected = float(bool(self.written["connect_command"]))
        return self.written | {"power_kw": self.power_kw, "reactive_kvar": self.reactive_kvar, "connected": connected}


class Renewable:
    def __init__(self, spec: RenewableSpec) -> None:
        self.spec = spec
        self.rating_kw = spec.max_kw
        self.driven = Driven(spec.available_kw)
        self.written = {"power_ref_kw": spec.max_kw, "reactive_ref_kvar": 0.0}
        self.remote = self.following = True
        self.fault = False
        self.waiting_s = 0.0  # for the bus to have been live long enough
        self.ceiling_kw = spec.max_kw
        self.available_kw = self.offered_kw = self.power_kw = self.reactive_kvar = 0.0

    def write(self, point: str, value: float) -> None:
        if self.remote and point in self.written:
            self.written[point] = value

    def follow(self, time_s: float, dt_s: float, approach: float) -> None:
        spec = self.spec
        if spec.curtailable and self.following:
            # A new ceiling bites from the present output, not from an old ceiling far above it.
            target_kw = max(0.0, self.written["power_ref_kw"])
            from_kw = min(self.ceiling_kw, max(self.offered_kw, target_kw))
            self.ceiling_kw = from_kw + (target_kw - from_kw) * approach
        self.waiting_s = max(0.0, self.waiting_s - dt_s)
        off = self.fault or self.waiting_s
        self.available_kw = 0.0 if off else min(spec.max_kw, max(0.0, self.driven.at(time_s)))
        self.offered_kw = min(self.available_kw, self.ceiling_kw)

    def allowed(self, point: str, value: float) -> tuple[float, float]:
        return self.spec.kvar_range if point == "reactive_ref_kvar" else (0.0, self.rating_kw)

    def points(self) -> dict[str, float]:
        return self.written | {
            "power_kw": self.power_kw,
            "reactive_kvar": self.reactive_kvar,
            "available_kw": self.available_kw,
            "running": float(not self.fault),
            "remote": float(self.remote),
            "fault": float(self.fault),
            "asleep": 0.0,
        }
