"""Generators and batteries: the run-up, the reference that they chase, and their droop."""

from math import inf

from sim_devices.spec import SourceSpec
from sim_devices.storage import Storage

MASTER_DROOP_HZ = 1e-4  # a master is all but isochronous; the trace of droop lets two overlap in a handover
HARMLESS_OVERLOAD = 0.01  # of its rating


class Source:
    """`setpoint_kw` lags behind the reference. It is a power, or for a unit that holds a flow, that flow."""

    def __init__(self, spec: SourceSpec, flow_droop_kw_per_hz: float, nominal_hz: float) -> None:
        self.spec = spec
        self.nominal_hz = nominal_hz
        self.rating_kw = max(spec.max_kw, -spec.min_kw)
        self.storage = Storage(spec.storage) if spec.storage else None
        self.reference = "flow_ref_kw" if spec.holds_flow else "power_ref_kw"
        self.written = {
            "power_ref_kw": 0.0,
            "flow_ref_kw": 0.0,
            "reactive_ref_kvar": 0.0,
            "droop_kw_per_hz": spec.droop_kw_per_hz,
            "flow_droop_kw_per_hz": flow_droop_kw_per_hz,
            "frequency_ref_hz": nominal_hz,
            "run_command": 1.0,
            "master_command": 0.0,
        }
        self.running = self.remote = self.following = True
        self.fault = self.master = False
        self.capability = 1.0  # the share of its rating that it can give, which a hot battery's BMS lowers
        self.starts_to_fail = 0
        self.start_left_s: float | None = None
        self.stopped_s = inf
        self.setpoint_kw = self.power_kw = self.reactive_kvar = 0.0
        self.wanted_kw = 0.0  # what its control asks for, before its limits
        self.low_kw, self.high_kw = spec.min_kw, spec.max_kw

    @property
    def holds_frequency(self) -> bool:
        return self.running and (self.master or self.spec.holds_flow or self.written["droop_kw_per_hz"] > 0)

    @property
    def strained(self) -> bool:
        margin_kw = HARMLESS_OVERLOAD * self.rating_kw
        return self.running and not self.low_kw - margin_kw <= self.power_kw <= self.high_kw + margin_kw

    def write(self, point: str, value: float) -> None:
        if not self.remote or point not in self.written:
            return
        self.written[point] = value
        if point == "master_command":
            self.take_role(bool(value) and self.spec.grid_forming)

    def take_role(self, master: bool) -> None:
        if master != self.master and not self.spec.holds_flow:
            self.setpoint_kw = self.power_kw
        self.master = master
        self.written["master_command"] = float(master)

    def stop(self) -> None:
        self.running, self.start_left_s, self.stopped_s = False, None, 0.0
        self.power_kw = self.wanted_kw = self.reactive_kvar = 0.0
        self.take_role(False)

    def sequence(self, dt_s: float, bus_live: bool) -> bool:
        """Start or stop as commanded. True when a start has just succeeded."""
        if self.fault or not self.written["run_command"]:
            if self.running:
                self.stop()
            self.start_left_s = None
        elif not self.running and (bus_live or self.spec.grid_forming):
            if self.start_left_s is None:
                self.start_left_s = inf if self.starts_to_fail else self.spec.start_s
                self.starts_to_fail = max(0, self.starts_to_fail - 1)
            self.start_left_s -= dt_s
            if self.start_left_s <= 0:
                self.running, self.start_left_s = True, None
                return True
        if not self.running:
            self.stopped_s += dt_s
        return False

    def follow(self, dt_s: float, approach: float, area_flow_kw: float) -> None:
        """Move the setpoint `approach` of the way to the reference, within the ramp, and renew the limits."""
        spec = self.spec
        self.low_kw, self.high_kw = self.limits_kw(dt_s)
        target_kw = self.written[self.reference]
        if not self.running:
            self.setpoint_kw = area_flow_kw if spec.holds_flow else 0.0
        elif self.following and spec.holds_flow:
            self.setpoint_kw += (target_kw - self.setpoint_kw) * approach
        elif self.following and dt_s:
            if spec.stoppable and not self.storage and target_kw == 0 and not self.master:
                self.low_kw = 0.0  # unloaded, to cool down
            from_kw = min(self.high_kw, max(self.low_kw, self.setpoint_kw))
            move_kw = (min(self.high_kw, max(self.low_kw, target_kw)) - from_kw) * approach
            most_kw = spec.ramp_kw_per_s * dt_s
            self.setpoint_kw = from_kw + min(most_kw, max(-most_kw, move_kw))

    def limits_kw(self, dt_s: float = 0.0) -> tuple[float, float]:
        spec = self.spec
        if self.storage:
            return self.storage.limits_kw(spec.min_kw * self.capability, spec.max_kw * self.capability, dt_s)
        return spec.min_kw, max(spec.min_kw, spec.max_kw * self.capability)

    def droop_kw(self, deviation_hz: float, islanded: bool) -> float:
        """What a unit that follows a power reference, or a master, would give at this frequency."""
        if self.master and islanded:
            error_hz = self.written["frequency_ref_hz"] - self.nominal_hz - deviation_hz
            return (0.0 if self.spec.holds_flow else self.setpoint_kw) + self.rating_kw * error_hz / MASTER_DROOP_HZ
        return self.setpoint_kw - self.written["droop_kw_per_hz"] * deviation_hz

    def flow_kw(self, deviation_hz: float) -> float:
        """The flow into its area that an FFC unit aims for at this frequency."""
        return self.setpoint_kw + self.written["flow_droop_kw_per_hz"] * deviation_hz

    def give(self, wanted_kw: float, strain: float) -> float:
        """Give what the limits allow. `strain` widens them: above 0 into overload, below 0 under minimum load."""
        low_kw, high_kw = self.low_kw, self.high_kw
        if strain > 0:
            high_kw *= 1 + strain
        elif strain < 0:
            low_kw = low_kw * (1 - strain) if self.storage else max(0.0, low_kw + strain * 2 * self.rating_kw)
        self.wanted_kw = wanted_kw
        self.power_kw = high_kw if wanted_kw > high_kw else low_kw if wanted_kw < low_kw else wanted_kw
        return self.power_kw

    def cost_per_h(self) -> float:
        return self.spec.cost.per_h(max(0.0, self.power_kw)) if self.running else 0.0

    def start_cost(self) -> float:
        return self.spec.cold_start_cost if self.stopped_s > self.spec.cold_after_s else self.spec.start_cost

    def allowed(self, point: str, value: float) -> tuple[float, float]:
        """The range in which a sound controller keeps this point."""
        spec = self.spec
        if point == "power_ref_kw":
            idle = value == 0 and (spec.stoppable or not self.running)
            return (0.0, 0.0) if idle else (spec.min_kw, spec.max_kw)
        ranges = {
            "reactive_ref_kvar": spec.kvar_range,
            "droop_kw_per_hz": spec.droop_range_kw_per_hz,
            "flow_droop_kw_per_hz": (0.0, inf),
            "frequency_ref_hz": (0.98 * self.nominal_hz, 1.02 * self.nominal_hz),
            "master_command": (0.0, float(spec.grid_forming)),
        }
        return ranges.get(point, (0.0, 1.0))

    def points(self) -> dict[str, float]:
        points = self.written | {
            "power_kw": self.power_kw,
            "reactive_kvar": self.reactive_kvar,
            "running": float(self.running),
            "remote": float(self.remote),
            "fault": float(self.fault),
            "asleep": 0.0,
            "master": float(self.master and self.running),
        }
        if self.storage:
            low_kw, high_kw = self.limits_kw()
            points |= {
                "soc_percent": self.storage.soc_percent,
                "charge_limit_kw": -low_kw,
                "discharge_limit_kw": high_kw,
            }
        else:
            points["heat_kw"] = self.power_kw * self.spec.heat_per_kw
        return points
