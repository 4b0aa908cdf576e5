"""A SunSpec device, which says for itself what points it has.

The chain is walked at the first read, after an outage, when a model is no longer where it was, and now and then while
the device shows too little, as one that is booting does. Points that the device block gives an address of their own
are served as on any Modbus device.
"""

from collections.abc import Sequence

from drivers.device import Device, SunSpec
from drivers.driver import Duty, Layout, NoReplyError, Raw, layout_of
from drivers.modbus.driver import ModbusDriver
from drivers.modbus.link import Link
from drivers.point import Point
from drivers.readings import Quality
from drivers.sunspec.binding import Binding
from drivers.sunspec.chain import BASES, walk
from drivers.sunspec.survey import Survey, survey

OUTAGE_READS = 2  # after so many failures in a row, what answers may be another device
SURVEY_AGAIN_READS = (5, 20, 80, 300)


class SunSpecDriver:
    def __init__(self, device: Device, link: Link, duty: Duty) -> None:
        self._device, self._duty = device, duty
        self._choices = device.sunspec or SunSpec()
        self._bases = list(BASES) if self._choices.base is None else [self._choices.base]
        self._mapped = ModbusDriver(device, link)
        self._binding: Binding | None = None
        self._failures = self._reads = self._surveys = 0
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
        if self._binding.takes(name):
            return await self._binding.write(name, raw)
        return await self._mapped.write(name, raw)

    async def close(self) -> None:
        await self._mapped.close()

    async def _read_models(self) -> dict[str, float | Quality]:
        if self._binding is None or not await self._binding.refresh():
            self._binding, self._reads, self._surveys = None, 0, 0
        if self._binding is None or self._needs_another_look(self._binding):
            self._binding = Binding(self._device, self._duty, await self._discover())
        return self._binding.values()

    def _needs_another_look(self, binding: Binding) -> bool:
        self._reads += 1
        if self._reads < SURVEY_AGAIN_READS[self._surveys]:
            return False
        self._reads = 0
        self._surveys = min(self._surveys + 1, len(SURVEY_AGAIN_READS) - 1) if binding.is_partial else 0
        return self._surveys > 0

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
