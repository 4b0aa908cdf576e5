"""Checks that span the blocks of a network. Like the other cross-checks, they read the raw data."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from controller.site.document import Document
from controller.site.network import reached_from
from controller.site.problems import InputWarning, Problem, listed, suggest

PLACED_SECTIONS = ("generators", "batteries", "renewables", "loads")
TAP_RANGE = 0.25  # a winding rated further than this from its bus is on the wrong bus


def network_problems(document: Document) -> Iterator[Problem]:
    network = _block(document.data, "network")
    if not (buses := _block(network, "buses")):
        if network.get("buses") == {}:
            yield document.problem(("network", "buses"), "there are no buses", "add at least the source's")
        return
    kv = {name: _number(_block(buses, name).get("kv")) for name in buses}
    problems = [*_unknown_names(document, network, kv), *_branch_problems(document, network, kv)]
    yield from problems
    yield from _phase_problems(document)
    for doubt in () if problems else _doubts(document, network):
        warnings.warn(str(doubt), InputWarning, stacklevel=2)


def _block(data: object, key: str) -> dict[str, Any]:
    found = data.get(key) if isinstance(data, dict) else None
    return found if isinstance(found, dict) else {}


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None  # the schema reports it


def _branches(network: dict[str, Any]) -> Iterator[tuple[tuple[str, str, str], dict[str, Any]]]:
    for section in ("lines", "transformers"):
        for name in (named := _block(network, section)):
            yield ("network", section, name), _block(named, name)


def _unknown_names(document: Document, network: dict[str, Any], buses: Mapping[str, object]) -> Iterator[Problem]:
    unmetered, areas = _block(network, "unmetered_bus"), _block(document.data, "areas") or ["site"]
    named = [(("network", "source", "bus"), _block(network, "source").get("bus"))]
    named += [(("network", "unmetered_bus", area), bus) for area, bus in unmetered.items()]
    ends = [((*keys, end), branch.get(end)) for keys, branch in _branches(network) for end in ("from", "to")]
    for keys, bus in (*named, *ends):
        if bus is not None and str(bus) not in buses:
            yield document.problem(keys, f"there is no bus '{bus}'", suggest(str(bus), buses))
    for area in unmetered:
        if area not in areas:
            keys = ("network", "unmetered_bus", area)
            yield document.problem(keys, f"there is no area '{area}'", suggest(area, areas))


def _branch_problems(document: Document, network: dict[str, Any], kv: Mapping[str, float | None]) -> Iterator[Problem]:
    for keys, branch in _branches(network):
        one, other = str(branch.get("from")), str(branch.get("to"))
        if one == other and one in kv:
            yield document.problem((*keys, "to"), f"both its ends are at bus '{one}'", "name two different buses")
        if keys[1] == "lines":
            if kv.get(one) and kv.get(other) and kv[one] != kv[other]:
                message = f"joins '{one}' at {kv[one]:g} kV to '{other}' at {kv[other]:g} kV"
                yield document.problem(keys, message, "give both buses the same kv, or list it under transformers")
            continue
        if keys[2] in _block(network, "lines"):
            yield document.problem(keys, f"duplicate name: '{keys[2]}' is already a line", "give it a name of its own")
        for key, bus in (("from_kv", one), ("to_kv", other)):
            rated_kv, bus_kv = _number(branch.get(key)), kv.get(bus)
            if rated_kv and bus_kv and abs(rated_kv / bus_kv - 1) > TAP_RANGE:
                message = f"a winding of {rated_kv:g} kV is on bus '{bus}' at {bus_kv:g} kV"
                yield document.problem((*keys, key), message, "write line-to-line kV, or swap from and to")


def _phase_problems(document: Document) -> Iterator[Problem]:
    for name in (loads := _block(document.data, "loads")):
        shares = _block(loads, name).get("phase_percent")
        if isinstance(shares, list) and abs((total := sum(_number(each) or 0.0 for each in shares)) - 100) > 1.5:
            keys = ("loads", name, "phase_percent")
            yield document.problem(keys, f"the shares add up to {total:g}", "make them add up to 100")


def _doubts(document: Document, network: dict[str, Any]) -> Iterator[Problem]:
    """Neither stops the daemon, which can still run the site on its areas."""
    if (source := _block(network, "source").get("bus")) is None:
        return
    ends = [(str(each.get("from")), str(each.get("to"))) for _, each in _branches(network)]
    reached = reached_from(str(source), ends)
    if cut_off := [name for name in network["buses"] if name not in reached]:
        message = f"no line or transformer joins {quoted(cut_off)} to the source at '{source}'"
        yield document.problem(("network", "buses", cut_off[0]), message, "add one, or remove the bus")
    unplaced = [
        (section, name)
        for section in PLACED_SECTIONS
        for name in _block(document.data, section)
        if _block(document.data[section], name).get("bus") is None
    ]
    if unplaced:
        message = f"with no bus, {quoted([name for _, name in unplaced])} will be placed at the source's, '{source}'"
        yield document.problem(unplaced[0], message, "add bus to each")


def quoted(names: list[str]) -> str:
    return listed([f"'{name}'" for name in names], most=5)
