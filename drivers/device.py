"""A `device` block of the site file, and the profiles that fill it in."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from drivers import names
from drivers.endpoint import OPC_UA, SERIAL, TCP, Endpoint, parse_url
from drivers.opcua.security import Security
from drivers.point import Block, Heartbeat, Point, Seconds, WordOrder

SUNSPEC = "sunspec"
_MODBUS_KEYS = ("address_base", "word_order", "write_function", "max_read", "max_gap", "connect_pause_s", "frame_gap_s")


class SunSpec(Block):
    base: int | None = Field(None, ge=0, le=65530, description="Address of the marker, if not 40000, 0 or 50000.")
    models: tuple[int, ...] = Field((), description="Use only these models. Left out, the best that the device has.")
    instance: int = Field(1, ge=1, description="Which to use where a model repeats, as with a second meter.")
    toggle_enable: bool = Field(False, description="Switch a limit off and on again, for devices that need it.")


class PointMap(Block):
    """What a profile and a device block can both say. The block wins."""

    points: dict[str, Point] = Field({}, description="By the controller's names, such as `power_kw`.")
    extras: dict[str, Point] = Field(
        {}, description="Points under names of your own: for steps, timers and sums, or only to be shown."
    )
    heartbeat: Heartbeat | None = Field(None, description="Written while the controller is live.")
    timeout_s: float = Field(2, gt=0, le=60, description="Longest wait for a connection or a reply.")
    poll_s: Seconds = Field(0, description="Time between reads. 0 is every cycle.")
    stale_after_s: float = Field(5, gt=0, le=3600, description="A reading overdue by this long is not used.")
    address_base: Literal[0, 1] = Field(0, description="1 if the addresses come from a list that counts from 1.")
    word_order: WordOrder = Field("high_first", description="Of numbers in several registers.")
    write_function: Literal[6, 16] | None = Field(
        None, description="For one register. Left out: 6, then 16 if the device refuses that."
    )
    max_read: int = Field(125, ge=4, le=125, description="Most registers in one request.")
    max_gap: int = Field(0, ge=0, le=123, description="Most unwanted registers to read across, to save a request.")
    connect_pause_s: float = Field(0, ge=0, le=60, description="Quiet time after connecting. A bus takes the longest.")
    frame_gap_s: float = Field(0, ge=0, le=10, description="Quiet time before each request. A bus takes the longest.")

    @field_validator("points")
    @classmethod
    def _known_names(cls, points: dict[str, Point]) -> dict[str, Point]:
        for name in sorted(points.keys() - names.KNOWN):
            guess = names.nearest(name, names.KNOWN)
            fix = f"did you mean '{guess}'? A" if guess else "a"
            raise ValueError(f"the controller knows no point '{name}'; {fix} point of your own goes under extras")
        return points

    @field_validator("extras")
    @classmethod
    def _own_names(cls, extras: dict[str, Point]) -> dict[str, Point]:
        for name in sorted(extras.keys() & names.KNOWN):
            raise ValueError(f"'{name}' is one of the controller's points; move it under points, or rename it")
        return extras

    @property
    def written_extras(self) -> set[str]:
        """Extras that steps, timers or the heartbeat write. They are not polled."""
        beat = {self.heartbeat.point} if self.heartbeat else set()
        return beat.union(*(point.written_extras for point in self.points.values()))


class Profile(PointMap):
    format: Literal[1] = Field(1, description="The version of this file's format.")
    maker: str = Field("", description="Who makes the device.")
    model: str = Field("", description="The models that the map suits.")
    source: str = Field("", description="Where the map comes from.")
    unverified: tuple[str, ...] = Field((), description="What to check against the manual before going live.")
    recognise: dict[str, tuple[float, float]] = Field(
        {}, description="`mgcc scan` offers the profile if each of these points reads within its [low, high]."
    )


class Device(PointMap):
    url: str = Field(
        description="`modbus://HOST:502/UNIT`, `modbus+rtu://HOST:PORT/UNIT` (RTU over TCP), "
        "`modbus+serial:///dev/ttyUSB0/UNIT?baud=9600&parity=N` or `opc.tcp://HOST:4840`."
    )
    profile: str | None = Field(
        None, description="`sunspec`, a bundled profile, one in `profiles/` beside the site file, or a path."
    )
    omit: tuple[str, ...] = Field((), description="Points of the profile to leave out.")
    sunspec: SunSpec | None = Field(None, description="Choices for `profile: sunspec`.")
    security: Security | None = Field(None, description="OPC UA only: encryption and login.")

    @field_validator("url")
    @classmethod
    def _valid_url(cls, url: str) -> str:
        endpoint = parse_url(url)
        if endpoint.scheme != OPC_UA and endpoint.unit_id is None:
            raise ValueError("the URL has no unit id; end it with one, such as /1, or find it with `mgcc scan`")
        if endpoint.scheme not in (TCP, OPC_UA) and endpoint.unit_id == 0:
            raise ValueError("unit 0 is a broadcast to the whole serial bus; give the device's own id, 1 to 247")
        return url.strip()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.is_opcua:
            for key in (*_MODBUS_KEYS, "sunspec"):
                if getattr(self, key) != Device.model_fields[key].default:
                    raise ValueError(f"{key} is for Modbus devices; remove it")
            if self.profile == SUNSPEC:
                raise ValueError("SunSpec runs over Modbus; use a modbus:// URL")
        elif self.security:
            raise ValueError("security is for OPC UA, and Modbus has none; remove it")
        if self.sunspec and self.profile != SUNSPEC:
            raise ValueError("sunspec does nothing here; add profile: sunspec")
        if self.omit and not self.profile:
            raise ValueError("omit does nothing without a profile; remove it")
        if self.profile == SUNSPEC:
            _check_omitted(self.omit, names.SUNSPEC_READ | {"heartbeat"})
        if self.profile in (None, SUNSPEC):
            _check_map(self)
        return self

    @property
    def endpoint(self) -> Endpoint:
        return parse_url(self.url)

    @property
    def is_opcua(self) -> bool:
        return self.endpoint.scheme == OPC_UA

    @property
    def readable(self) -> frozenset[str]:
        """The controller's points that can be read. For SunSpec, all that a device might turn out to have."""
        return frozenset(self.polled.keys() & names.KNOWN) | self._discoverable(names.SUNSPEC_READ)

    @property
    def writable(self) -> frozenset[str]:
        return frozenset(self.points.keys() & names.WRITTEN) | self._discoverable(names.SUNSPEC_WRITTEN)

    @property
    def addressed(self) -> dict[str, Point]:
        """Every point and extra that is a register, a bit or a node."""
        every = self.points | self.extras
        return {name: point for name, point in every.items() if point.table or point.node}

    @property
    def polled(self) -> dict[str, Point]:
        """The points and extras of the map that each poll gives."""
        unread = self.written_extras
        every = self.points | self.extras
        return {
            name: point
            for name, point in every.items()
            if point.places and point.read_back and not point.commands and name not in unread
        }

    @property
    def lacks_revert(self) -> bool:
        """It takes a power reference and would keep it for ever. A SunSpec device says only once it is connected."""
        references = [point for name, point in self.points.items() if name in names.POWER_REFERENCES and point.places]
        return not self.heartbeat and any(not (point.revert and point.revert.after_s) for point in references)

    def moved(self, host: str, port: int, unit_id: int | None = None) -> "Device":
        """The same device at another address. One on a serial line becomes RTU over TCP."""
        old = self.endpoint
        scheme = "modbus+rtu" if old.scheme == SERIAL else old.scheme
        unit_id = old.unit_id if unit_id is None or self.is_opcua else unit_id
        return self.model_copy(update={"url": str(Endpoint(scheme, host, port, unit_id, path=old.path))})

    def _discoverable(self, offered: frozenset[str]) -> frozenset[str]:
        return offered - set(self.omit) if self.profile == SUNSPEC else frozenset()


def with_profile(device: Device, folders: Sequence[Path], load: Callable[[Path], Profile]) -> Device:
    """`device` with its profile merged in. `folders` are the site file's, then the bundled one. Raises ValueError."""
    if device.profile is None or device.profile == SUNSPEC:
        return device
    profile = load(_find_profile(device.profile, folders))
    _check_omitted(device.omit, {*profile.points, *profile.extras, "heartbeat"})
    if device.address_base != profile.address_base and "address_base" in device.model_fields_set:
        raise ValueError(
            f"the profile counts addresses from {profile.address_base}; do so too, and remove address_base"
        )
    merged = {key: getattr(profile, key) for key in profile.model_fields_set & PointMap.model_fields.keys()}
    merged |= {key: getattr(device, key) for key in device.model_fields_set}
    if "heartbeat" in device.omit:
        merged["heartbeat"] = None
    for group in ("points", "extras"):
        points = {name: point for name, point in getattr(profile, group).items() if name not in device.omit}
        for name, change in getattr(device, group).items():
            points[name] = points[name].amended(change) if name in points else change
        merged[group] = {name: point.model_dump(exclude_unset=True) for name, point in points.items()}
    try:
        device = Device.model_validate(merged)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
    _check_map(device)
    return device


def _find_profile(name: str, folders: Sequence[Path]) -> Path:
    if "/" in name or name.endswith((".yaml", ".yml", ".json")):
        for folder in (folders[0], folders[0] / "profiles"):
            if (folder / name).is_file():
                return folder / name
        raise ValueError(f"there is no file {name}; give its path from the site file's folder")
    found = {
        path.stem: path
        for folder in reversed([folders[0] / "profiles", *folders[1:]])
        for pattern in ("*.json", "*.yml", "*.yaml")
        for path in folder.glob(pattern)
    }
    if name in found:
        return found[name]
    choices = sorted([SUNSPEC, *found])
    guess = names.nearest(name.lower(), choices) or next((each for each in choices if name.lower() in each), None)
    fix = f"did you mean '{guess}'?" if guess else f"use one of {', '.join(choices)}"
    raise ValueError(f"there is no profile '{name}'; {fix}")


def _check_omitted(omitted: Sequence[str], offered: set[str] | frozenset[str]) -> None:
    for name in omitted:
        if name not in offered:
            raise ValueError(f"the profile has no '{name}' to omit; use one of {', '.join(sorted(offered))}")


def _check_map(device: Device) -> None:
    """What can be judged only once the profile is merged in."""
    if not (device.points or device.extras or device.profile):
        raise ValueError("the device has no points; give it a profile or points, as `mgcc scan` prints them")
    addressed, written = device.addressed, device.written_extras
    for name in sorted(written.union(*(point.sum for point in (device.points | device.extras).values()))):
        if name not in device.extras or name not in addressed:
            raise ValueError(f"no extra '{name}' has an address; add it under extras")
    for name, point in (device.points | device.extras).items():
        _check_place(device, name, point)
        if name in names.WRITTEN or name in written:
            _check_written(name, point)
        elif point.written_extras or point.revert or point.flash or point.refresh_s or not point.read_back:
            raise ValueError(f"{name} is only read; remove the keys that say how to write it")
        if written.intersection(point.sum):
            raise ValueError(f"{name} adds up an extra that is written, and so not polled; give it another")


def _check_place(device: Device, name: str, point: Point) -> None:
    if not point.places and not (device.profile == SUNSPEC and name in names.SUNSPEC_READ):
        keys = "node" if device.is_opcua else "holding, input, coil or discrete"
        raise ValueError(f"{name} has no address; give it {keys}")
    if point.table and device.is_opcua:
        raise ValueError(f"{name} has a Modbus address on an OPC UA device; give it a node")
    if point.node and not device.is_opcua:
        raise ValueError(f"{name} has a node on a Modbus device; give it holding, input, coil or discrete")
    if point.table:
        start = getattr(point, point.table) - device.address_base
        factor = start if point.scale_factor is None else point.scale_factor - device.address_base
        first, end = min(start, factor), max(start + point.words, factor + 1)
        if first < 0 or end > 65536:
            raise ValueError(f"{name} lies outside the 65,536 addresses; check it against address_base")
        if end - first > device.max_read:
            raise ValueError(f"{name} and its scale factor do not fit one request; check both addresses")


def _check_written(name: str, point: Point) -> None:
    if point.table in ("input", "discrete") or point.sum:
        raise ValueError(f"{name} is written, and {point.places[0]} is read-only; use holding or coil")
    if point.node and point.bit is not None:
        raise ValueError(f"{name} would write one bit of a node; use a Boolean node")
    if point.commands and name not in names.COMMANDS:
        raise ValueError(f"{name} is not a command; give it an address, with before or after for other steps")
    if (point.enum or point.bit is not None or point.table == "coil") and name in names.REFERENCES:
        raise ValueError(f"{name} is a number, not a switch; use a holding register without bit or enum")
