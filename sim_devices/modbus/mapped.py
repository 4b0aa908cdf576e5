"""A simulated unit behind the point map of a site file or a profile."""

from collections.abc import Callable, Collection, Mapping

from drivers.device import Device
from drivers.meaning import Meaning
from drivers.modbus.registers import registers_of, scaled
from sim_devices.modbus.bank import Extent, encoded, fitting_exponent
from sim_devices.modbus.faults import Faults
from sim_devices.modbus.sensors import Sensors
from sim_devices.point_logic import PointLogic
from sim_devices.unit import SimulatedUnit

FINEST_EXPONENT = -3


class MappedBank:
    def __init__(self, device: Device, unit: SimulatedUnit, clock: Callable[[], float]) -> None:
        self._sensors = Sensors(unit)
        self._logic = PointLogic(device, self._sensors, clock)
        self._registers = registers_of(device)
        self._points = device.addressed
        self.extents = {
            name: Extent(each.table, each.address, each.codec.words, name in self._logic.writable)
            for name, each in self._registers.items()
        }
        self._factors = {
            f"factor {each.table} {each.factor_address}": Extent(each.table, each.factor_address, 1, False)
            for each in self._registers.values()
            if each.factor_address is not None
        }
        self.extents |= self._factors

    def set_faults(self, faults: Faults) -> None:
        self._sensors.set_faults(faults)
        self._logic.lapse_s = faults.lapse_s

    def load(self, names: Collection[str]) -> Mapping[str, bytes]:
        raws = self._logic.read()
        return {name: self._data(name, raws) for name in names}

    def store(self, values: Mapping[str, bytes]) -> None:
        raws = self._logic.read() if self._factors else {}
        for name, data in values.items():
            register = self._registers[name]
            raw = int.from_bytes(data) if register.table == "coil" else register.codec.decode(data)
            self._logic.write(name, scaled(raw, self._exponent(register.factor_address, raws)))

    def tick(self) -> None:
        self._logic.tick()

    def _data(self, name: str, raws: Mapping[str, float]) -> bytes:
        if name in self._factors:
            return self._exponent(self._factors[name].address, raws).to_bytes(2, signed=True)
        register, raw = self._registers[name], raws.get(name)
        if register.table in ("coil", "discrete"):
            return bool(raw).to_bytes(2)
        if (bit := self._points[name].bit) is not None:
            is_sign = register.codec.is_signed and bit == 16 * register.codec.words - 1
            return register.codec.encode((-1 if is_sign else 1) * bool(raw) << bit)
        if raw is not None and self._points[name].enum:
            return register.codec.encode(raw)
        return encoded(register, raw and scaled(raw, -self._exponent(register.factor_address, raws)))

    def _exponent(self, address: int | None, raws: Mapping[str, float]) -> int:
        """A reference's must leave room for the whole rating."""
        if address is None:
            return 0
        sharing = [each for each in self._registers.values() if each.factor_address == address]
        sizes = [(each, raws.get(each.name, 0.0)) for each in sharing]
        written = [each for each in sharing if each.name in self._logic.writable]
        sizes += [(each, Meaning(each.name, self._points[each.name]).raw(self._sensors.rating_kw)) for each in written]
        return fitting_exponent(sizes, FINEST_EXPONENT)
