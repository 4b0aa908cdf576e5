"""What `mgcc scan` finds at a Modbus address. It only reads.

A unit is asked for a SunSpec chain. Failing that, each profile's map is tried, and then function 43.
"""

import json
import math
import time
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

from drivers import names
from drivers.device import SUNSPEC, Device, PointMap, Profile, SunSpec
from drivers.driver import Duty, NoReplyError, RefusedError
from drivers.endpoint import Endpoint
from drivers.modbus.driver import ModbusDriver
from drivers.modbus.link import Link
from drivers.modbus.requests import IDENTIFY
from drivers.modbus.unit import Unit
from drivers.modbus.wire import NoConnectionError
from drivers.readings import Quality
from drivers.setpoint import FlashBudget
from drivers.station import Station
from drivers.sunspec.chain import BASES, Chain, plain_text, walk
from drivers.sunspec.measurements import sources
from drivers.sunspec.models import METERS
from drivers.sunspec.survey import Survey, survey


@dataclass(frozen=True)
class Settings:
    timeout_s: float = 1
    connect_pause_s: float = 0
    frame_gap_s: float = 0
    base: int | None = None


@dataclass(frozen=True)
class Found:
    endpoint: Endpoint
    settings: Settings
    maker: str | None = None
    model: str | None = None
    profile: str | None = None
    sunspec_models: tuple[int, ...] = ()
    values: Mapping[str, float | None] = field(default_factory=dict)
    controls: Mapping[str, str] = field(default_factory=dict)  # by point, the field or address behind it
    rating_kw: float | None = None
    warnings: tuple[str, ...] = ()
    more_keys: tuple[str, ...] = ()

    def as_json(self) -> dict[str, object]:
        return {
            "unit_id": self.endpoint.unit_id,
            "maker": self.maker,
            "model": self.model,
            "sunspec_models": list(self.sunspec_models),
            **{point: self.values.get(point) for point in ("power_kw", "frequency_hz", "soc_percent")},
            "controls": sorted(self.controls),
            "rating_kw": self.rating_kw,
            "profile": self.profile,
            "points": dict(self.values),
            "warnings": list(self.warnings),
            "block": self.block(),
        }

    def as_text(self) -> str:
        rows = {"SunSpec models": ", ".join(map(str, self.sunspec_models)), "rating_kw": _shown(self.rating_kw, "")}
        rows |= {point: _shown(value, "no value") for point, value in self.values.items()}
        rows |= {point: f"can be written, through {how}" for point, how in self.controls.items()}
        lines = [
            f"Unit {self.endpoint.unit_id}: {' '.join(filter(None, (self.maker, self.model))) or 'not identified'}"
        ]
        lines += [f"  {name:<20} {text}" for name, text in rows.items() if text]
        lines += [f"  Warning: {warning}" for warning in self.warnings]
        if block := self.block():
            return "\n".join([*lines, "", "For the site file, under the asset:", "", block])
        template = [f"  url: {self.endpoint}", "  points:", "    power_kw: {holding: ADDRESS, type: float32}"]
        return "\n".join([*lines, "", "Take its points from its manual:", "", "device:", *template, ""])

    def block(self) -> str | None:
        if self.profile is None:
            return None
        settings = self.settings
        lines = [f"url: {json.dumps(str(self.endpoint))}", f"profile: {json.dumps(self.profile)}"]
        for key in ("timeout_s", "connect_pause_s", "frame_gap_s"):
            if getattr(settings, key) > PointMap.model_fields[key].default:
                lines.append(f"{key}: {getattr(settings, key):g}")
        if self.profile == SUNSPEC and settings.base is not None:
            lines.append(f"sunspec: {{base: {settings.base}}}")
        return "device:\n" + "".join(f"  {line}\n" for line in (*lines, *self.more_keys))


async def scan_modbus(
    endpoint: Endpoint, unit_ids: Sequence[int], profiles: Mapping[str, Profile], settings: Settings
) -> AsyncGenerator[Found, None]:
    """Each unit that answers. Raises NoConnectionError."""
    with closing(Link(endpoint, settings.connect_pause_s, settings.frame_gap_s)) as link:
        for unit_id in unit_ids:
            unit = Unit(link, unit_id, settings.timeout_s)
            found = Found(endpoint._replace(unit_id=unit_id), settings)
            try:
                chain = await _find_chain(unit, settings.base, patient=len(unit_ids) == 1)
            except NoConnectionError:
                raise
            except NoReplyError:
                continue
            try:
                if chain:
                    found = _described(found, await survey(unit, chain, SunSpec()))
                else:
                    found = await _matched(found, link, profiles) or await _identified(found, unit)
            except NoReplyError as error:
                found = replace(found, warnings=(f"it stopped answering: {error}; try --timeout or --frame-gap",))
            yield found


async def _find_chain(unit: Unit, base: int | None, patient: bool) -> Chain | None:
    """Some devices say nothing at an address they lack. Across a range of units, silence means that none is there."""
    bases = BASES if base is None else (base,)
    silences = 0
    for each in bases:
        try:
            if chain := await walk(unit, [each]):
                return chain
        except NoReplyError as error:
            silences += 1
            if isinstance(error, NoConnectionError) or silences == len(bases) or (each == bases[0] and not patient):
                raise
    return None


def _described(found: Found, device: Survey) -> Found:
    role = device.likely_role
    measured = {point: source.value() for point, source in sources(device.fields, None).items()}
    controls = device.controls(role)
    warnings = [device.chain.warning] if device.chain.warning else []
    reference = controls.get("power_ref_kw")
    if reference and not (reference.timer and device.fields.has(reference.timer.seconds)):
        warnings.append("it has no revert timer, so it keeps its last reference if the controller stops")
    more_keys = []
    if device.fields.models.keys() & METERS:
        warnings.append("SunSpec gives a meter no sign; on the grid, check that import reads as positive")
        if "solaredge" in (device.maker or "").lower():
            more_keys.append("# points: {power_kw: {sign: -1}}  # for its meter, which counts export as positive")
    return replace(
        found,
        maker=device.maker,
        model=device.model,
        profile=SUNSPEC,
        settings=replace(found.settings, base=None if device.chain.base == BASES[0] else device.chain.base),
        sunspec_models=tuple(model.id for model in device.chain.models),
        values={point: None if isinstance(value, Quality) else value for point, value in measured.items()},
        controls={point: control.label for point, control in controls.items()},
        rating_kw=device.rating_kw,
        warnings=tuple(warnings),
        more_keys=tuple(more_keys),
    )


async def _matched(found: Found, link: Link, profiles: Mapping[str, Profile]) -> Found | None:
    for name, profile in profiles.items():
        if not profile.recognise:
            continue
        keys = {key: getattr(profile, key) for key in PointMap.model_fields}
        device = Device.model_validate(keys | {"url": str(found.endpoint), "timeout_s": found.settings.timeout_s})
        station = Station(device, ModbusDriver(device, link), Duty(), _no_budget, time.monotonic)
        await station.read()
        readings = station.readings(time.monotonic())
        good = {point: each.value or 0.0 for point, each in readings.items() if each.quality is Quality.GOOD}
        if all(low <= good.get(point, math.nan) <= high for point, (low, high) in profile.recognise.items()):
            return replace(
                found,
                maker=profile.maker or None,
                model=profile.model or None,
                profile=name,
                values={point: good.get(point) for point in readings if point not in names.WRITTEN},
                controls=dict.fromkeys(sorted(device.writable), "the profile"),
                warnings=("recognised only by plausible values; check the name on the box", *_to_check(profile)),
            )
    return None


async def _identified(found: Found, unit: Unit) -> Found:
    found = replace(found, warnings=("it has no SunSpec marker, and no profile fits",))
    try:
        objects = (await unit.ask(IDENTIFY))[7:]
    except (RefusedError, NoReplyError):
        return found  # few devices have the function
    texts = {}
    while len(objects) >= 2:
        texts[objects[0]], objects = plain_text(objects[2 : 2 + objects[1]]), objects[2 + objects[1] :]
    return replace(found, maker=texts.get(0), model=texts.get(1))


def _to_check(profile: Profile) -> list[str]:
    return [f"not verified: {doubt}" for doubt in profile.unverified]


def _no_budget(point: str, limit: int) -> FlashBudget:
    return FlashBudget({}, point, 0, time.time)


def _shown(value: float | None, absent: str) -> str:
    return absent if value is None else f"{value:.6g}"
