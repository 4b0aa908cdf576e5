"""A SunSpec device, which says for itself what points it has.

The chain is walked at the first read, after an outage, and when a model is no longer where it was. Points that the
device block gives an address of their own are served as on any Modbus device.
"""

from collections.abc import Sequence

from drivers.device import Device, SunSpec
from drivers.driver import Duty, Layout, NoReplyError, Raw, RefusedError, layout_of
from drivers.meaning import Meaning
from drivers.modbus.driver import ModbusDriver
from drivers.modbus.link import Link
from drivers.point import Heartbeat, Point, Revert
from drivers.readings import Quality
from drivers.sunspec.chain import BASES, walk
from drivers.sunspec.controls import Control, Timer
from drivers.sunspec.measurements import sources
from drivers.sunspec.survey import Survey, survey
from drivers.writer import fallback

OUTAGE_READS = 2  # after so many failures in a row, what answers may be another device
SURVEY_AGAIN_READS = 600  # for a device that showed too little: it may have been booting
_HEARTBEATS = {"715.ControllerHb": "uint32", "802.CtrlHb": "uint16"}


class SunSpecDriver:
    def __init__(self, device: Device, link: Link, duty: Duty) -> None:
        self._device, self._duty = device, duty
        self._choices = device.sunspec or SunSpec()
        self._bases = list(BASES) if self._choices.base is None else [self._choices.base]
        self._mapped = ModbusDriver(device, link)
        self._binding: _Binding | None = None
        self._failures = self._reads = 0
        self._has_marker = False
        own = layout_of(device)
        expected = {} if "power_kw" in device.omit else {"power_kw": Point()}
        if duty.role == "battery" and "soc_percent" not in device.omit:
            expected["soc_percent"] = Point()
        self._layout = own._replace(polled=expected | dict(own.polled))

    def layout(self) -> Layout:
        if self._binding:
            self._layout = self._binding.layout
        return self._layout

    @property
    def warnings(self) -> Sequence[str]:
        return [*(self._binding.warnings if self._binding else ()), *self._mapped.warnings]

    async def read(self) -> Raw:
        try:
            values = await self._read_models() | dict(await self._mapped.read())
        except NoReplyError:
            self._failures += 1
            if self._failures >= OUTAGE_READS:
                self._binding = None
            raise
        self._failures = 0
        return values

    async def write(self, name: str, raw: float) -> float:
        if self._binding is None:
            raise NoReplyError("its SunSpec models are not known")
        if name in self._binding.controls or name in _HEARTBEATS:
            return await self._binding.write(name, raw)
        return await self._mapped.write(name, raw)

    async def close(self) -> None:
        await self._mapped.close()

    async def _read_models(self) -> dict[str, float | Quality]:
        self._reads += 1
        if self._binding and self._binding.is_partial and self._reads % SURVEY_AGAIN_READS == 0:
            self._binding = None
        if self._binding is None or not await self._binding.refresh():
            self._binding = None
            self._binding = _Binding(self._device, self._duty, await self._discover())
        return self._binding.values()

    async def _discover(self) -> Survey:
        try:
            chain = await walk(self._mapped.unit, self._bases)
        except NoReplyError:
            if not self._has_marker:  # a device may say nothing at a wrong base, so the next try starts at another
                self._bases.append(self._bases.pop(0))
            raise
        if chain is None:
            raise NoReplyError(f"no SunSpec marker at {', '.join(map(str, sorted(self._bases)))}")
        self._bases.sort(key=lambda base: base != chain.base)
        self._has_marker = True
        return await survey(self._mapped.unit, chain, self._choices, self._device.max_read)


class _Binding:
    """The points of one survey, as the asset's role and the device block would have them."""

    def __init__(self, device: Device, duty: Duty, found: Survey) -> None:
        self.found, self._device, self._duty, self._fields = found, device, duty, found.fields
        self._role = duty.role or found.likely_role
        taken = {*device.omit, *(name for name, point in device.points.items() if point.places)}
        offered = found.controls(self._role, duty.rating_kw, bool(device.sunspec and device.sunspec.toggle_enable))
        self.controls = {name: control for name, control in offered.items() if name not in taken}
        self._sources = {name: each for name, each in sources(found.fields, self._role).items() if name not in taken}
        self._refused_timers: set[str] = set()
        self.warnings = self._warnings()
        self.layout = self._lay_out()
        uncontrolled = self._role not in ("meter", "load") and "power_ref_kw" not in offered
        self.is_partial = uncontrolled or bool(found.chain.warning)
        polled = [name for source in self._sources.values() for name in source.fields]
        polled += [name for control in self.controls.values() for name in control.fields]
        self._reader = found.fields.reader(polled or [f"{model_id}.ID" for model_id in found.fields.models])
        # Asleep, a device may hide fields that it has.
        self._slept = "asleep" in self._sources and self._sources["asleep"].value() == 1

    async def refresh(self) -> bool:
        """False if the device is to be surveyed again."""
        in_place = await self._fields.refresh(self._reader)
        return in_place and not (self._slept and self._sources["asleep"].value() == 0)

    def values(self) -> dict[str, float | Quality]:
        measured = {name: source.value() for name, source in self._sources.items()}
        return measured | {name: control.read_back() for name, control in self.controls.items()}

    async def write(self, name: str, raw: float) -> float:
        if name in _HEARTBEATS:
            return await self._fields.put(name, raw)
        control = self.controls[name]
        if control.timer and self._fields.has(control.timer.seconds):
            await self._arm(name, control, control.timer, raw)
        return await control.write(raw)

    async def _arm(self, name: str, control: Control, timer: Timer, raw: float) -> None:
        """Sets the timer ourselves, if only to 0: one left by another tool would end the reference unasked."""
        fields, point = self._fields, self.layout.written[name]
        try:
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
        except RefusedError as refusal:
            if name not in self._refused_timers:
                self._refused_timers.add(name)
                self.warnings.append(f"the revert timer of {control.label} cannot be set: {refusal}")
                self.layout = self._lay_out()

    def _lay_out(self) -> Layout:
        own, amendments = layout_of(self._device), self._device.points
        points = {name: Point() for name in self._sources}
        points |= {name: self._written_point(name, control) for name, control in self.controls.items()}
        points = {name: point.amended(amendments.get(name, Point())) for name, point in points.items()}
        for name, control in self.controls.items():
            if points[name].flash or name in self._refused_timers or not self._has_timer(control):
                points[name] = points[name].model_copy(update={"revert": None})
        written = {name: points[name] for name in self.controls}
        polled = {name: point for name, point in points.items() if point.read_back}
        extras, heartbeat = dict(own.extras), own.heartbeat
        beat = self._fields.first(list(_HEARTBEATS)) if self._role not in ("meter", "load") else None
        if beat and not heartbeat and "heartbeat" not in self._device.omit:
            extras[beat], heartbeat = Point.model_validate({"type": _HEARTBEATS[beat]}), Heartbeat(point=beat)
        # What a SunSpec device does on losing the heartbeat is not specified, so only a timer counts.
        reference = written.get("power_ref_kw")
        unguarded = reference is not None and not (own.heartbeat or (reference.revert and reference.revert.after_s))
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
        if "Pct" in "".join(control.label for control in self.controls.values()) and not self.found.rating_kw:
            warnings.append("it states no rating, so percentages are taken of the site file's")
        for name, point in self._device.points.items():
            if not point.places and name not in self._sources and name not in self.controls:
                warnings.append(f"the site file amends {name}, which this device does not have")
        return warnings
