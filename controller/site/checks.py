"""Checks that span several blocks of a site file.

They read the raw data, passing over whatever has the wrong shape, so that their problems are reported together with the
schema's instead of only after those are mended.
"""

from collections.abc import Iterator
from typing import Any

from controller.site.document import Document
from controller.site.network_checks import network_problems
from controller.site.problems import Problem, listed, suggest
from controller.site.schema import ASSET_SECTIONS, PCC, tie_name
from controller.site.yaml_tree import Keys
from drivers.device import Device
from drivers.endpoint import Endpoint, check_buses

MAX_ASSETS = 10_000
MAX_AREAS = 1_000
MAX_NAME_LENGTH = 200

Block = dict[str, Any]

# A unit is controlled if it has any one of these. An engine with no setpoint can still be started and stopped.
_CONTROL_POINTS = {
    "generators": ("power_ref_kw", "flow_ref_kw", "run_command"),
    "batteries": ("power_ref_kw", "flow_ref_kw"),
    "renewables": ("power_ref_kw",),
    "boilers": ("heat_ref_kw",),
}
_NEVER_BELOW_ONE = ("charge_efficiency_percent", "discharge_efficiency_percent", "soc_high_percent", "soc_max_percent")


def blocks(data: object, section: str) -> dict[str, Block]:
    named = data.get(section) if isinstance(data, dict) else None
    return {name: block for name, block in named.items() if isinstance(block, dict)} if isinstance(named, dict) else {}


def wired_blocks(data: Block) -> Iterator[tuple[Keys, Block]]:
    if isinstance(data.get("grid"), dict):
        yield ("grid",), data["grid"]
    for section in ("areas", *ASSET_SECTIONS):
        for name, block in blocks(data, section).items():
            yield (section, name), block


def size_problems(document: Document) -> Iterator[Problem]:
    for what, sections, limit in (("assets", ASSET_SECTIONS, MAX_ASSETS), ("areas", ("areas",), MAX_AREAS)):
        if (count := sum(len(blocks(document.data, section)) for section in sections)) > limit:
            yield document.problem((), f"has {count:,} {what}; the limit is {limit:,}", "split it into several sites")


def cross_problems(document: Document) -> Iterator[Problem]:
    yield from _name_problems(document)
    yield from _tree_problems(document)
    yield from _placement_problems(document)
    yield from _ffc_problems(document)
    yield from _fraction_problems(document)
    yield from _band_problems(document)
    yield from _control_problems(document)
    yield from _bus_problems(document)
    yield from network_problems(document)


def _assets(document: Document) -> Iterator[tuple[str, str, Block]]:
    for section in ASSET_SECTIONS:
        for name, block in blocks(document.data, section).items():
            yield section, name, block


def _parents(document: Document) -> dict[str, str | None]:
    areas = blocks(document.data, "areas")
    return {name: None if area.get("parent") is None else str(area["parent"]) for name, area in areas.items()}


def _name_problems(document: Document) -> Iterator[Problem]:
    named = [(section, name) for section, name, _ in _assets(document)]
    for keys in [*named, *(("areas", name) for name in _parents(document))]:
        if not keys[1].strip() or not keys[1].isprintable() or len(keys[1]) > MAX_NAME_LENGTH:
            yield document.problem(keys, "is not a usable name", f"use 1 to {MAX_NAME_LENGTH} printable characters")
    taken = {PCC: "the grid connection"} | {tie_name(area): "an area's meter" for area in _parents(document)}
    for section, name in sorted(named, key=lambda keys: document.lines.get(keys, 0)):
        if name in taken:
            message = f"duplicate name: '{name}' is already {taken[name]}"
            yield document.problem((section, name), message, "give each asset a name of its own")
        taken.setdefault(name, f"used under {section}")


def _tree_problems(document: Document) -> Iterator[Problem]:
    parents = _parents(document)
    roots = [name for name, parent in parents.items() if parent is None]
    for name in roots[1:]:
        message = f"has no parent, but '{roots[0]}' is already the root"
        yield document.problem(("areas", name), message, "give it a parent; only the area at the PCC has none")
    for name in roots[:1]:
        for key in ("tie_max_kw", "device"):
            if document.data["areas"][name].get(key) not in (None, []):
                fix = "remove it; the root's limits and meter are those under grid"
                yield document.problem(("areas", name, key), "the root area has no tie", fix)
    for name, parent in parents.items():
        if parent is not None and parent not in parents:
            fix = suggest(parent, set(parents) - {name})
            yield document.problem(("areas", name, "parent"), f"there is no area '{parent}'", fix)
    for loop in _loops(parents):
        message = "the areas form a loop: " + (listed(loop) if len(loop) > 10 else " -> ".join([*loop, loop[0]]))
        yield document.problem(("areas", loop[0], "parent"), message, "change one parent, so that all lead to the root")


def _loops(parents: dict[str, str | None]) -> Iterator[list[str]]:
    visited: set[str] = set()
    for start in parents:
        path: list[str] = []
        area: str | None = start
        while area in parents and area not in visited:
            visited.add(area)
            path.append(area)
            area = parents[area]
        if area in path:
            yield path[path.index(area) :]


def _placement_problems(document: Document) -> Iterator[Problem]:
    areas = set(_parents(document)) or {"site"}
    buses = set(blocks(document.data.get("network"), "buses"))
    for section, name, block in _assets(document):
        if isinstance(area := block.get("area"), str | int | float) and str(area) not in areas:
            yield document.problem((section, name, "area"), f"there is no area '{area}'", suggest(str(area), areas))
        # Without a network a bus is harmless, so that `--set network=null` gives the area model.
        if isinstance(bus := block.get("bus"), str | int | float) and buses and str(bus) not in buses:
            yield document.problem((section, name, "bus"), f"there is no bus '{bus}'", suggest(str(bus), buses))


def _ffc_problems(document: Document) -> Iterator[Problem]:
    root = next((name for name, parent in _parents(document).items() if parent is None), "site")
    holders: dict[str, str] = {}
    for section, name, block in _assets(document):
        if block.get("control") == "ffc":
            area = root if block.get("area") is None else str(block["area"])
            if holders.setdefault(area, name) != name:
                message = f"area '{area}' has two FFC units, '{holders[area]}' and '{name}', which would fight"
                yield document.problem((section, name, "control"), message, "set control: upc on one of them")


def _fraction_problems(document: Document) -> Iterator[Problem]:
    """A store with 0.95 for 95 would pass the schema, and then never be used."""
    for section, name, block in _assets(document):
        for key in _NEVER_BELOW_ONE:
            if isinstance(value := block.get(key), int | float) and 0 < value <= 1:
                fix = f"write percent: {100 * value:g}"
                yield document.problem((section, name, key), f"{value:g} looks like a fraction", fix)


def _band_problems(document: Document) -> Iterator[Problem]:
    for name, block in blocks(document.data, "generators").items():
        low_kw, high_kw, bands = block.get("min_kw", 0), block.get("max_kw"), block.get("forbidden_kw")
        for band in bands if isinstance(bands, list) else ():
            edges = [*band, low_kw, high_kw] if isinstance(band, list) and len(band) == 2 else [None]
            if all(isinstance(kw, int | float) for kw in edges) and min(band) < low_kw and max(band) > high_kw:
                keys = ("generators", name, "forbidden_kw")
                yield document.problem(keys, "a band covers every output from min_kw to max_kw", "narrow the band")


def _control_problems(document: Document) -> Iterator[Problem]:
    for section, name, block in _assets(document):
        if not (devices := _devices(block)):
            continue
        wanted = [
            point
            for point in _CONTROL_POINTS.get(section, ())
            if point != "flow_ref_kw" or block.get("control") == "ffc"
        ]
        only_watched = section == "renewables" and not block.get("curtailable")
        bms_only = section == "batteries" and not any("power_kw" in device.readable for device in devices)
        if wanted and not only_watched and not bms_only and all(d.writable.isdisjoint(wanted) for d in devices):
            fix = f"add a writable {wanted[0]} to its points (shadow mode never writes it)"
            yield document.problem((section, name, "device"), "a controlled unit has no writable point", fix)


def _bus_problems(document: Document) -> Iterator[Problem]:
    first_on_bus: dict[object, Endpoint] = {}
    for keys, block in wired_blocks(document.data):
        for device in _devices(block):
            endpoint = device.endpoint
            try:
                check_buses([first_on_bus.setdefault(endpoint.bus, endpoint), endpoint])
            except ValueError as error:
                message, _, fix = str(error).partition("; ")
                yield document.problem((*keys, "device", "url"), message, fix)


def _devices(block: Block) -> list[Device]:
    """Those that the loader could resolve."""
    given = block.get("device")
    return given if isinstance(given, list) and all(isinstance(device, Device) for device in given) else []
