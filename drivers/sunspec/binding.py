"""The points of one survey, as the asset's role and the device block would have them."""

from contextlib import suppress

from drivers.device import Device
from drivers.driver import Duty, Layout, layout_of
from drivers.meaning import Meaning
from drivers.modbus.requests import BUSY, ExceptionReplyError
from drivers.point import Heartbeat, Point, Revert
from drivers.readings import Quality
from drivers.sunspec.controls import Control, Timer
from drivers.sunspec.measurements import ac_model, sources
from drivers.sunspec.models import INVERTERS
from drivers.sunspec.survey import Survey
from drivers.writer import fallback

RATING_MISMATCH = 1.6  # more than an array is usually oversized
_NEEDED = {"renewable": ["power_ref_kw"], "generator": ["power_ref_kw"], "battery": ["power_ref_kw", "soc_percent"]}
_HEARTBEATS = {"715.ControllerHb": "uint32", "802.CtrlHb": "uint16"}


class Binding:
    def __init__(self, device: Device, duty: Duty, found: Survey) -> None:
        self.found, self._device, self._duty, self._fields = found, device, duty, found.fields
        self._role = duty.role or found.likely_role
        taken = {*device.omit, *(name for name, point in device.points.items() if point.places)}
        offered = found.controls(self._role, duty.rating_kw, bool(device.sunspec and device.sunspec.toggle_enable))
        self.controls = {name: control for name, control in offered.items() if name not in taken}
        self._sources = {name: each for name, each in sources(found.fields, self._role).items() if name not in taken}
        self._meters_by_inverter = self._role == "meter" and ac_model(found.fields, self._role) in INVERTERS
        if self._meters_by_inverter and found.chain.warning:  # the meter may lie beyond the break
            self._sources = {}
        self._timer_refusals: dict[str, str] = {}
        self._standing_warnings = self._warnings()
        self.layout = self._lay_out()
        polled = [name for source in self._sources.values() for name in source.fields]
        polled += [name for control in self.controls.values() for name in control.fields]
        self._reader = found.fields.reader(polled or [f"{model_id}.ID" for model_id in found.fields.models])
        # Asleep, a device may hide fields that it has.
        self._slept = "asleep" in self._sources and self._sources["asleep"].value() == 1

    @property
    def warnings(self) -> list[str]:
        return [*self._standing_warnings, *self._timer_refusals.values()]

    @property
    def is_partial(self) -> bool:
        needed = {"power_kw", *_NEEDED.get(self._role, ())}
        missing = needed.difference(self.layout.polled, self.layout.written, self._device.omit)
        return bool(missing) or self._guesses_rating or self._fields.has_refusals

    @property
    def _guesses_rating(self) -> bool:
        return not self.found.rating_kw and any("Pct" in control.label for control in self.controls.values())

    async def refresh(self) -> bool:
        """False if the device is to be surveyed again."""
        in_place = await self._fields.refresh(self._reader)
        return in_place and not (self._slept and self._sources["asleep"].value() == 0)

    def values(self) -> dict[str, float | Quality]:
        measured = {name: source.value() for name, source in self._sources.items()}
        return measured | {name: control.read_back() for name, control in self.controls.items()}

    def takes(self, name: str) -> bool:
        return name in self.controls or name in _HEARTBEATS

    async def write(self, name: str, raw: float) -> float:
        if name in _HEARTBEATS:
            return await self._fields.put(name, raw)
        control = self.controls[name]
        if control.timer and self._fields.has(control.timer.seconds):
            await self._guard(name, control, control.timer, raw)
        return await control.write(raw)

    async def _guard(self, name: str, control: Control, timer: Timer, raw: float) -> None:
        """Sets the timer, if only to 0: one left by another tool would end the reference unasked.

        A timer that the device refuses does not hold up the reference, and is tried again with the next.
        """
        was_refused = name in self._timer_refusals
        try:
            await self._arm(name, control, timer, raw)
            self._timer_refusals.pop(name, None)
        except ExceptionReplyError as refusal:
            if refusal.code == BUSY:
                raise
            self._timer_refusals[name] = f"the revert timer of {control.label} cannot be set: {refusal}"
            with suppress(ExceptionReplyError):  # the warning stands for this too
                await self._fields.ensure({timer.seconds: 0})  # lest it fall back to a value that is not ours
        if was_refused != (name in self._timer_refusals):
            self.layout = self._lay_out()

    async def _arm(self, name: str, control: Control, timer: Timer, raw: float) -> None:
        fields, point = self._fields, self.layout.written[name]
        if not (point.revert and point.revert.after_s):
            await fields.ensure({timer.seconds: 0})
            return
        if timer.value and timer.enable and fields.has(timer.value, timer.enable):
            meaning = Meaning(name, point)
            value = meaning.value(raw)
            safe = fallback(name, point.revert, 0 if isinstance(value, Quality) else value, self._role == "battery")
            await fields.put(timer.value, control.raw(meaning.raw(safe)))
            await fields.ensure({timer.enable: 1})
        await fields.put(timer.seconds, max(point.revert.after_s, 1))

    def _lay_out(self) -> Layout:
        own, amendments = layout_of(self._device), self._device.points
        points = {name: Point() for name in self._sources}
        points |= {name: self._written_point(name, control) for name, control in self.controls.items()}
        points = {name: point.amended(amendments.get(name, Point())) for name, point in points.items()}
        for name, control in self.controls.items():
            if points[name].flash or not self._has_timer(control):
                points[name] = points[name].model_copy(update={"revert": None})
        written = {name: points[name] for name in self.controls}
        polled = {name: point for name, point in points.items() if point.read_back}
        extras, heartbeat = dict(own.extras), own.heartbeat
        beat = self._fields.first(list(_HEARTBEATS)) if self._role not in ("meter", "load") else None
        if beat and not heartbeat and "heartbeat" not in self._device.omit:
            extras[beat], heartbeat = Point.model_validate({"type": _HEARTBEATS[beat]}), Heartbeat(point=beat)
        # What a SunSpec device does on losing the heartbeat is not specified, so only a timer counts.
        reference = written.get("power_ref_kw")
        timed = (
            reference and reference.revert and reference.revert.after_s and "power_ref_kw" not in self._timer_refusals
        )
        unguarded = reference is not None and not (own.heartbeat or timed)
        return Layout(
            polled | dict(own.polled), written | dict(own.written), extras, heartbeat, unguarded or own.lacks_revert
        )

    def _written_point(self, name: str, control: Control) -> Point:
        if name == "run_command":
            return Point(read_back=False)
        if (timer := control.timer) is None:
            return Point(refresh_s=0)
        # A limit whose timer can only switch it off would let curtailed PV jump to full output, in an island too.
        lets_go = "WMaxLim" in control.label and not self._fields.has(timer.value, timer.enable)
        shows_writes = not (control.label.startswith("123") and (self.found.maker or "").startswith("SMA"))
        return Point(revert=None if lets_go and self._duty.may_island else Revert(), read_back=shows_writes)

    def _has_timer(self, control: Control) -> bool:
        return control.timer is not None and self._fields.has(control.timer.seconds)

    def _warnings(self) -> list[str]:
        warnings = [self.found.chain.warning] if self.found.chain.warning else []
        if not self._sources and not self.controls:
            warnings.append("it has no SunSpec model that gives a point")
        elif self._meters_by_inverter:
            warnings.append("it has no meter model, so its power is that of an inverter")
        if self._guesses_rating:
            warnings.append("it states no rating, so percentages are taken of the site file's")
        stated_kw, listed_kw = self.found.rating_kw, self._duty.rating_kw
        if (
            self.controls
            and stated_kw
            and listed_kw
            and not 1 / RATING_MISMATCH < stated_kw / listed_kw < RATING_MISMATCH
        ):
            warnings.append(f"it is rated {stated_kw:g} kW, and the site file says {listed_kw:g}")
        for name, point in self._device.points.items():
            if not point.places and name not in self._sources and name not in self.controls:
                warnings.append(f"the site file amends {name}, which this device does not have")
        return warnings
