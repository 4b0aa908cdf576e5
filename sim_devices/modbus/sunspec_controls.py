"""What a SunSpec device does with its control fields. Power is in W, as on the wire."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from drivers.modbus.requests import BAD_VALUE, ExceptionReplyError
from sim_devices.modbus.faults import Faults
from sim_devices.point_logic import released_kw
from sim_devices.unit import SimulatedUnit

COMPLETED, FAILED = 1, 2
DROOP_SETTINGS = {"DbOf": 0.0, "DbUf": 0.0, "KOf": 0.05, "KUf": 0.05, "RspTms": 1.0, "PMin": 0.0}


class Function(NamedTuple):
    enable: str
    timer: str
    values: tuple[str, ...]
    settings: tuple[str, ...] = ()

    @property
    def reverts_to_value(self) -> bool:
        return self.enable.startswith("704")


POWER_FUNCTIONS = (
    Function("704.WSetEna", "704.WSetRvrtTms", ("704.WSet", "704.WSetPct"), ("704.WSetMod",)),
    Function("704.WMaxLimPctEna", "704.WMaxLimPctRvrtTms", ("704.WMaxLimPct",)),
    Function("123.WMaxLim_Ena", "123.WMaxLimPct_RvrtTms", ("123.WMaxLimPct",)),
    Function("124.StorCtl_Mod", "124.InOutWRte_RvrtTms", ("124.OutWRte", "124.InWRte"), ("124.ChaGriSet",)),
)
REACTIVE_FUNCTIONS = (
    Function("704.VarSetEna", "704.VarSetRvrtTms", ("704.VarSet", "704.VarSetPct"), ("704.VarSetMod",)),
    Function("123.VArPct_Ena", "123.VArPct_RvrtTms", ("123.VArWMaxPct",), ("123.VArPct_Mod",)),
)


class Controls:
    def __init__(self, unit: SimulatedUnit, clock: Callable[[], float]) -> None:
        self._unit, self._clock = unit, clock
        self._faults = Faults()
        self._deadlines_s: dict[Function, float] = {}
        points = unit.read()
        self._nominal_hz = 60 if points.get("frequency_hz", 50) > 55 else 50
        self.settings = self._initial_settings(points)

    def _initial_settings(self, points: Mapping[str, float]) -> dict[str, float]:
        """Only a unit that has a point implements the fields for it."""
        settings = {"715.ControllerHb": 0.0, "802.CtrlHb": 0.0}
        functions = POWER_FUNCTIONS * ("power_ref_kw" in points) + REACTIVE_FUNCTIONS * ("reactive_ref_kvar" in points)
        for function in functions:
            names = [function.enable, *function.values]
            reverted = [f"{name}Rvrt" for name in names if function.reverts_to_value]
            for name in (*names, *reverted, function.timer, *function.settings):
                settings[name] = 100 if "WMaxLimPct" in name and "Ena" not in name and "Tms" not in name else 0
        settings |= {name: 100 for name in ("124.OutWRte", "124.InWRte") if name in settings}
        if "run_command" in points:
            settings["715.OpCtl"] = points["run_command"]
        if "droop_kw_per_hz" in points:
            gain = points["droop_kw_per_hz"]
            slopes = dict.fromkeys(("KOf", "KUf"), self._per_unit(gain)) if gain else {}
            for number in (1, 2):
                control = DROOP_SETTINGS | slopes | {"ReadOnly": number == 1}
                settings |= {f"711.Ctl{number}.{name}": value for name, value in control.items()}
            settings |= {"711.Ena": gain > 0, "711.AdptCtlReq": 0, "711.AdptCtlRslt": COMPLETED, "711.NCtl": 2}
        return settings

    def set_faults(self, faults: Faults) -> None:
        if faults.leftover_timer_s and faults.leftover_timer_s != self._faults.leftover_timer_s:
            self.settings |= {each.timer: faults.leftover_timer_s for each in POWER_FUNCTIONS}
        self._faults = faults

    def take(self, written: Mapping[str, float]) -> None:
        self._check(written)
        before, self.settings = self.settings, self.settings | dict(written)
        for function in (*POWER_FUNCTIONS, *REACTIVE_FUNCTIONS):
            if written.keys().isdisjoint((function.enable, function.timer, *function.values, *function.settings)):
                continue
            after_s = min(self.settings[function.timer] or math.inf, self._faults.lapse_s or math.inf)
            self._deadlines_s[function] = self._clock() + after_s
            enabled, was_enabled = self.settings[function.enable], before[function.enable]
            if (enabled or was_enabled) and not (self._faults.needs_enable_edge and enabled == was_enabled):
                self._apply(function)
        if written.get("715.OpCtl") in (0, 1):
            self._unit.write("run_command", written["715.OpCtl"])
        self._take_droop(written)

    def tick(self) -> None:
        for function in [each for each, deadline_s in self._deadlines_s.items() if self._clock() >= deadline_s]:
            del self._deadlines_s[function]
            if not self.settings[function.enable]:
                continue
            if function.reverts_to_value:
                self.settings |= {name: self.settings[f"{name}Rvrt"] for name in (function.enable, *function.values)}
            else:
                self.settings[function.enable] = 0
            self._apply(function)

    def _check(self, written: Mapping[str, float]) -> None:
        after = self.settings | dict(written)
        too_large = any(
            abs(value) > 100 for name, value in written.items() if name.endswith(("Pct", "PctRvrt", "WRte"))
        )
        crossed = after.get("124.OutWRte", 0) + after.get("124.InWRte", 0) < 0
        if too_large or (crossed and self._faults.refuses_crossed_rates):
            raise ExceptionReplyError(BAD_VALUE)

    def _apply(self, function: Function) -> None:
        if function in POWER_FUNCTIONS:
            self._unit.write("power_ref_kw", self._power_kw())
        else:
            self._unit.write("reactive_ref_kvar", self._reactive_kvar())

    def _power_kw(self) -> float:
        settings, kw_per_percent = self.settings, self._unit.rating_kw / 100
        limits = (("704.WMaxLimPctEna", "704.WMaxLimPct"), ("123.WMaxLim_Ena", "123.WMaxLimPct"))
        ceilings_kw = [settings[limit] * kw_per_percent for enable, limit in limits if settings[enable]]
        if settings["704.WSetEna"]:
            in_watts = settings["704.WSetMod"] == 1
            power_kw = settings["704.WSet"] / 1000 if in_watts else settings["704.WSetPct"] * kw_per_percent
        elif ceilings_kw and "soc_percent" not in self._unit.read():
            power_kw = self._unit.rating_kw
        else:
            power_kw = released_kw(self._unit)
        rates = int(settings["124.StorCtl_Mod"])
        if rates & 1:
            power_kw = max(power_kw, -settings["124.InWRte"] * kw_per_percent)
        if rates & 2:
            power_kw = min(power_kw, settings["124.OutWRte"] * kw_per_percent)
        if rates and not settings["124.ChaGriSet"]:
            power_kw = max(power_kw, 0)  # with no PV of its own, it has only the grid to charge from
        return min((power_kw, *ceilings_kw))

    def _reactive_kvar(self) -> float:
        settings, kvar_per_percent = self.settings, self._unit.rating_kw / 100
        if settings["704.VarSetEna"]:
            in_vars = settings["704.VarSetMod"] == 4
            return settings["704.VarSet"] / 1000 if in_vars else settings["704.VarSetPct"] * kvar_per_percent
        return settings["123.VArWMaxPct"] * kvar_per_percent * bool(settings["123.VArPct_Ena"])

    def _take_droop(self, written: Collection[str]) -> None:
        settings = self.settings
        if "711.AdptCtlReq" in written:
            valid = settings["711.AdptCtlReq"] == 2 and settings["711.Ctl2.KUf"] > 0
            settings["711.AdptCtlRslt"] = COMPLETED if valid else FAILED
            if valid:
                settings |= {f"711.Ctl1.{name}": settings[f"711.Ctl2.{name}"] for name in DROOP_SETTINGS}
        if "711.AdptCtlReq" in written or "711.Ena" in written:
            self._unit.write("droop_kw_per_hz", settings["711.Ena"] and self._per_unit(settings["711.Ctl1.KUf"]))

    def _per_unit(self, gain_or_slope: float) -> float:
        return self._unit.rating_kw / (gain_or_slope * self._nominal_hz)
