"""The ways in which SunSpec models take a reference or a command. Values are in kW, kvar and kW/Hz."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from drivers.driver import RefusedError
from drivers.readings import Quality
from drivers.sunspec.fields import Fields, scale_factor_of

BOTH_RATES = 3  # StorCtl_Mod: the charge and the discharge rate both apply
FROM_GRID = 1
SPARE_CONTROL = 2


class Timer(NamedTuple):
    """The fields by which a function reverts. Without `value` and `enable`, running out switches the function off."""

    seconds: str
    value: str | None = None
    enable: str | None = None


class Control(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def timer(self) -> Timer | None: ...

    @property
    def fields(self) -> Sequence[str]:
        """To be polled, for read-back and so that settings are written only when they differ."""

    def raw(self, value: float) -> float:
        """`value` as the function's own field takes it."""

    def read_back(self) -> float | Quality: ...

    async def write(self, value: float) -> float:
        """Returns `value` as the device will read it back."""


class Function(NamedTuple):
    """A value with an enable: how 123 and 704 lay out their limits and setpoints."""

    value: str
    enable: str
    timer: Timer
    settings: tuple[tuple[str, float], ...] = ()  # such as the mode that selects this value
    in_percent: bool = True
    is_limit: bool = False


def _timer_704(function: str, value: str) -> Timer:
    return Timer(f"704.{function}RvrtTms", f"704.{value}Rvrt", f"704.{function}EnaRvrt")


WATTS = Function("704.WSet", "704.WSetEna", _timer_704("WSet", "WSet"), (("704.WSetMod", 1),), in_percent=False)
PERCENT = Function("704.WSetPct", "704.WSetEna", _timer_704("WSet", "WSetPct"), (("704.WSetMod", 0),))
LIMIT = Function("704.WMaxLimPct", "704.WMaxLimPctEna", _timer_704("WMaxLimPct", "WMaxLimPct"), is_limit=True)
OLD_LIMIT = Function(
    "123.WMaxLimPct",
    "123.WMaxLim_Ena",
    Timer("123.WMaxLimPct_RvrtTms"),
    (("123.WMaxLimPct_WinTms", 0),),  # a window would put each change off by a random time
    is_limit=True,
)
VARS = Function("704.VarSet", "704.VarSetEna", _timer_704("VarSet", "VarSet"), (("704.VarSetMod", 4),), False)
VAR_PERCENT = Function("704.VarSetPct", "704.VarSetEna", _timer_704("VarSet", "VarSetPct"), (("704.VarSetMod", 0),))
OLD_VARS = Function("123.VArWMaxPct", "123.VArPct_Ena", Timer("123.VArPct_RvrtTms"), (("123.VArPct_Mod", 1),))


class Enabled:
    def __init__(self, device: Fields, function: Function, rating_kw: float, toggles: bool) -> None:
        self._device, self._function, self._toggles = device, function, toggles
        self._kw_per_unit = rating_kw / 100 if function.in_percent else 0.001
        self._written: float | None = None
        self.label, self.timer = function.value, function.timer
        named = (function.value, scale_factor_of(function.value), function.enable, *function.timer)
        self.fields = [*filter(None, named), *dict(function.settings)]

    def raw(self, value: float) -> float:
        raw = value / self._kw_per_unit
        return min(max(raw, 0 if self._function.is_limit else -100), 100) if self._function.in_percent else raw

    def read_back(self) -> float | Quality:
        """Nothing until we have written: some devices show an enabled limit of 0% at full output."""
        device, function = self._device, self._function
        value = device.raw(function.value)
        if isinstance(value, Quality):
            return value
        selected = all(device.get(name) in (None, wanted) for name, wanted in function.settings)
        in_force = self._written is not None and selected and device.get(function.enable) != 0
        return value * self._kw_per_unit if in_force else Quality.NO_VALUE

    async def write(self, value: float) -> float:
        """The enable goes last and every time, because some devices act only when it is written."""
        device, function = self._device, self._function
        held = await device.put(function.value, self.raw(value))
        await device.ensure(dict(function.settings))
        if self._toggles and held != self._written:
            await device.put(function.enable, 0)
        await device.put(function.enable, 1)
        self._written = held
        return held * self._kw_per_unit


class Rates:
    """Model 124 keeps a battery between a charge and a discharge rate. Closing that window fixes its power."""

    label = "124.OutWRte"
    timer = Timer("124.InOutWRte_RvrtTms")
    fields = (
        *("124.OutWRte", "124.InWRte", "124.InOutWRte_SF", "124.StorCtl_Mod", "124.ChaGriSet"),
        *("124.InOutWRte_WinTms", "124.InOutWRte_RvrtTms"),
    )

    def __init__(self, device: Fields, rating_kw: float) -> None:
        self._device, self._kw_per_percent = device, rating_kw / 100

    def raw(self, value: float) -> float:
        return min(max(value / self._kw_per_percent, -100), 100)

    def read_back(self) -> float | Quality:
        out = self._device.raw("124.OutWRte")
        if isinstance(out, Quality):
            return out
        fixed = self._device.get("124.StorCtl_Mod") == BOTH_RATES and self._device.get("124.InWRte") == -out
        return out * self._kw_per_percent if fixed else Quality.NO_VALUE

    async def write(self, value: float) -> float:
        """The window opens before it closes: a device refuses rates that cross, even for a moment."""
        device, percent = self._device, self.raw(value)
        await device.ensure({"124.InOutWRte_WinTms": 0} | ({"124.ChaGriSet": FROM_GRID} if percent < 0 else {}))
        rates = [("124.OutWRte", percent), ("124.InWRte", -percent)]
        if percent < (device.get("124.OutWRte") or 0):
            rates.reverse()
        held = {name: await device.put(name, rate) for name, rate in rates}
        await device.put("124.StorCtl_Mod", BOTH_RATES)
        return held["124.OutWRte"] * self._kw_per_percent


class Droop:
    """Model 711. K is the per-unit change of frequency that moves the output by its whole rating.

    New settings go into a spare control, which the device is then asked to adopt. The deadband and the response time
    may be the grid operator's, so they are copied from the control in force.
    """

    label, timer = "711.Ctl.KOf", None
    _KEPT = ("DbOf", "DbUf", "RspTms", "PMin")

    def __init__(self, device: Fields, rating_kw: float, frequency_field: str) -> None:
        self._device, self._rating_kw, self._frequency_field = device, rating_kw, frequency_field
        self._nominal_hz: float | None = None
        controls = [f"711.Ctl{number}.{name}" for number in (1, 2) for name in (*self._KEPT, "KOf", "KUf")]
        self.fields = ["711.Ena", "711.RvrtTms", "711.K_SF", frequency_field, *controls]

    def raw(self, value: float) -> float:
        """K from a gain. The same formula gives the gain from K."""
        if (measured_hz := self._device.get(self._frequency_field) or 0) > 40:
            self._nominal_hz = 50 if measured_hz < 55 else 60
        if self._nominal_hz is None:
            raise RefusedError("not sent: the device has shown no frequency, so its nominal one is not known")
        return self._rating_kw / (value * self._nominal_hz)

    def read_back(self) -> float | Quality:
        if self._device.get("711.Ena") == 0:
            return 0.0
        slope = self._device.get("711.Ctl1.KUf")
        try:
            return self.raw(slope) if slope else Quality.NO_VALUE
        except RefusedError:
            return Quality.NO_VALUE

    async def write(self, value: float) -> float:
        device = self._device
        if value <= 0:
            return await device.put("711.Ena", 0)
        slope = max(self.raw(value), 10.0 ** (device.get("711.K_SF") or 0))  # a K of 0 would be an endless gain
        kept = {f"711.Ctl2.{name}": now for name in self._KEPT if (now := device.get(f"711.Ctl1.{name}")) is not None}
        await device.ensure(kept | {"711.RvrtTms": 0})
        await device.put("711.Ctl2.KOf", slope)
        held = await device.put("711.Ctl2.KUf", slope)
        await device.put("711.AdptCtlReq", SPARE_CONTROL)
        await device.ensure({"711.Ena": 1})
        return self.raw(held)


class StartStop:
    """Model 715. A device may clear the command once it has acted, so `running` is the only read-back."""

    label, timer, fields = "715.OpCtl", None, ("715.OpCtl",)

    def __init__(self, device: Fields) -> None:
        self._device = device

    def raw(self, value: float) -> float:
        return value

    def read_back(self) -> float | Quality:
        return Quality.NO_VALUE

    async def write(self, value: float) -> float:
        return await self._device.put("715.OpCtl", value)
