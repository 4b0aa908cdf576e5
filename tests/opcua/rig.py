from contextlib import asynccontextmanager
from functools import cache

from drivers.device import Device
from drivers.opcua.certificates import der, key_pem, make_certificate
from drivers.opcua.driver import opcua_drivers
from sim_devices.opcua.server import OpcUaServer


class Unit:
    """A simulated unit that only remembers."""

    rating_kw = 100.0

    def __init__(self, **points):
        self.points = points

    def read(self):
        return self.points

    def write(self, point, value):
        self.points[point] = value


def device_for(unit, prefix="Unit", namespace="nsu=urn:plant", **keys):
    points = {name: {"node": f"{namespace};s={prefix}.{name}"} for name in unit.points}
    return Device.model_validate({"url": "opc.tcp://127.0.0.1:1", "points": points, "timeout_s": 20} | keys)


@asynccontextmanager
async def serving(*units, **options):
    """The server, and each device at its address."""
    server = OpcUaServer(units, **options)
    await server.start()
    try:
        yield server, *(device.moved("127.0.0.1", server.port) for device, _ in units)
    finally:
        await server.close()


def key_pair(name, now=None):
    return _key_pair(name, now)


@cache
def _key_pair(name, now):
    return make_certificate(f"urn:test:{name}", "localhost", 30, now)


def identity(folder, name, now=None):
    """The `certificate` and `private_key` of a security block."""
    certificate, key = key_pair(name, now)
    (folder / f"{name}.der").write_bytes(der(certificate))
    (folder / f"{name}-key.pem").write_bytes(key_pem(key))
    return {"certificate": folder / f"{name}.der", "private_key": folder / f"{name}-key.pem"}


@asynccontextmanager
async def driving(*devices):
    drivers = opcua_drivers(devices)
    try:
        yield drivers
    finally:
        for driver in drivers:
            await driver.close()
