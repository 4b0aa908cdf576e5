"""A device's URL, taken apart.

modbus://HOST[:502]/UNIT
modbus+rtu://HOST[:502]/UNIT                                        RTU frames through a serial bridge
modbus+serial:///dev/ttyUSB0/UNIT?baud=9600&parity=N&stop_bits=1    RTU on a serial line
opc.tcp://HOST[:4840][/PATH]
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import SplitResult, parse_qsl, urlsplit

TCP, RTU_OVER_TCP, SERIAL, OPC_UA = "modbus", "modbus+rtu", "modbus+serial", "opc.tcp"
_FORMS = (
    "write modbus://HOST:502/UNIT, modbus+rtu://HOST:PORT/UNIT, "
    "modbus+serial:///dev/ttyUSB0/UNIT?baud=9600&parity=N or opc.tcp://HOST:4840"
)


class Line(NamedTuple):
    baud: int = 9600
    parity: str = "N"
    stop_bits: int = 1
    echo: bool = False  # the adapter hears its own requests


class Endpoint(NamedTuple):
    scheme: str
    host: str  # or a serial port's path
    port: int
    unit_id: int | None = None
    line: Line = Line()
    path: str = ""  # of an OPC UA server

    @property
    def bus(self) -> tuple[str, int]:
        """Equal for devices that share one connection."""
        return self.host, self.port

    def __str__(self) -> str:
        tail = self.path if self.unit_id is None else f"/{self.unit_id}"
        if self.scheme != SERIAL:
            host = f"[{self.host}]" if ":" in self.host else self.host
            return f"{self.scheme}://{host}:{self.port}{tail}"
        baud, parity, stop_bits, echo = self.line
        return f"{SERIAL}://{self.host}{tail}?baud={baud}&parity={parity}&stop_bits={stop_bits}" + "&echo=1" * echo


@lru_cache(maxsize=8192)
def parse_url(url: str) -> Endpoint:
    """Raises ValueError, worded "what is wrong; how to fix it". The URL is not quoted: it may hold a password."""
    try:
        parts = urlsplit(url.strip())
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise ValueError(f"the URL's host or port is not valid; {_FORMS}") from None
    if parts.scheme not in (TCP, RTU_OVER_TCP, SERIAL, OPC_UA) or not url.strip().isprintable():
        raise ValueError(f"this is not a device's URL; {_FORMS}")
    if "@" in parts.netloc:
        raise ValueError("a URL holds no user or password; give those of an OPC UA server under security")
    if parts.scheme == SERIAL:
        return _serial(parts)
    if not parts.hostname:
        raise ValueError(f"the URL names no host; {_FORMS}")
    if parts.scheme == OPC_UA:
        return Endpoint(OPC_UA, parts.hostname, 4840 if port is None else port, path=parts.path)
    if parts.query:
        raise ValueError("only a serial line's URL takes settings; remove all from the '?' on")
    return Endpoint(parts.scheme, parts.hostname, 502 if port is None else port, _unit_id(parts.path.strip("/")))


def check_buses(endpoints: Iterable[Endpoint]) -> None:
    """Raises ValueError unless the devices that share a connection agree on how it is spoken."""
    first: dict[tuple[str, int], Endpoint] = {}
    for endpoint in endpoints:
        other = first.setdefault(endpoint.bus, endpoint)
        if (other.scheme, other.line) != (endpoint.scheme, endpoint.line):
            raise ValueError(f"{endpoint} and {other} share a bus and differ in its settings; make them agree")


def _unit_id(text: str) -> int | None:
    if text and not (text.isdecimal() and len(text) < 4 and int(text) <= 255):
        raise ValueError("the URL does not end in a unit id; end it with a number from 0 to 255, such as /1")
    return int(text) if text else None


def _serial(parts: SplitResult) -> Endpoint:
    path, _, last = parts.path.rpartition("/")
    if not last.isdecimal():
        path, last = parts.path.rstrip("/"), ""
    if parts.netloc or not path.startswith("/"):
        raise ValueError("the URL names no serial port; write modbus+serial:///dev/ttyUSB0/1, with three slashes")
    settings = dict(parse_qsl(parts.query, keep_blank_values=True))
    baud, parity = settings.pop("baud", "9600"), settings.pop("parity", "N").upper()
    stop_bits, echo = settings.pop("stop_bits", "1"), settings.pop("echo", "0")
    valid = baud.isdecimal() and len(baud) < 8 and int(baud) >= 300 and parity in ("N", "E", "O")
    if settings or not valid or stop_bits not in ("1", "2") or echo not in ("0", "1"):
        raise ValueError(
            "the serial settings are not valid; use baud (300 or more), parity (N, E or O), stop_bits (1 or 2) "
            "and echo (0 or 1), as in ?baud=9600&parity=E"
        )
    return Endpoint(SERIAL, path, 0, _unit_id(last), Line(int(baud), parity, int(stop_bits), echo == "1"))
