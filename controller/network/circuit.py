"""A site's network as the arrays that power-grid-model takes, worked out once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf, sqrt
from typing import Any

import numpy as np
from power_grid_model import WindingType, initialize_array

from controller.dispatch.costs import Vector
from controller.site.network import Line, Network, Transformer
from controller.site.network_checks import quoted
from controller.site.problems import RunError
from controller.site.schema import Site

WINDINGS = {"y": WindingType.wye, "yn": WindingType.wye_n, "d": WindingType.delta}
LOWER_TRIANGLE = {"aa": (0, 0), "ba": (1, 0), "bb": (1, 1), "ca": (2, 0), "cb": (2, 1), "cc": (2, 2)}
LEAK = 1e-4  # of a transformer's rating
IDS_PER_KIND = 100_000  # every component needs a number of its own; a bus's is its place
KINDS = ("node", "asym_line", "transformer", "shunt", "source", "sym_gen", "asym_gen")


class NetworkError(RuntimeError):
    """The power flow has no answer. `bus` is where to look."""

    def __init__(self, bus: str, message: str) -> None:
        super().__init__(bus, message)
        self.bus, self.message = bus, message


@dataclass(frozen=True, eq=False)
class Circuit:
    """The part that is joined to the source. Bus 0 is the source's, and lines come before transformers."""

    network: Network
    buses: Mapping[str, int]
    branches: Sequence[str]
    bus_of: Mapping[str, int]  # by asset
    bus_areas: Sequence[str]
    branch_areas: Sequence[str]  # whose meter sees its losses
    unbalanced: bool
    band_pu: Vector  # by bus: low, high
    capacitor_kvar: Vector
    max_a: Vector  # by branch, at its `from` end
    turns: Vector  # a current at the `to` end, over this, is that at the `from` end
    loss_per_kva2: Vector  # kW lost for each kVA squared that it carries, at nominal voltage
    components: Mapping[str, Any]


@lru_cache(maxsize=16)
def circuit_of(site: Site) -> Circuit:
    if (network := site.network) is None:
        raise RunError(f"site '{site.name}' has no network")
    feeding = network.feeding_buses()
    placed = {**site.units, **site.renewables, **site.loads}
    at = {name: asset.bus or network.source.bus for name, asset in placed.items()}
    _require_joined(network, feeding, at)
    buses = {name: place for place, name in enumerate(feeding)}
    lines = {name: each for name, each in network.lines.items() if each.closed and each.from_bus in buses}
    transformers = {name: each for name, each in network.transformers.items() if each.closed and each.from_bus in buses}
    branches: dict[str, Line | Transformer] = {**lines, **transformers}
    areas = {at[name]: site.area_of(asset) for name, asset in placed.items()} | {network.source.bus: site.root}
    for bus, feeder in feeding.items():
        areas.setdefault(bus, areas[feeder])
    ratings = np.array([_ratings(network, each) for each in branches.values()]).reshape(-1, 3).T
    kv = np.array([network.buses[name].kv for name in buses])
    kvar = np.array([network.buses[name].capacitor_kvar for name in buses])
    siemens, leak_siemens = kvar / kv**2 / 1e3, _leak_kva(list(transformers.values()), buses) / kv**2 / 1e3
    components = {
        "node": component("node", len(buses), u_rated=1e3 * kv),
        "asym_line": _lines(list(lines.values()), buses),
        "transformer": _transformers(network, list(transformers.values()), buses),
        "shunt": component(
            "shunt", len(kv), node=range(len(kv)), status=1, g1=0, g0=leak_siemens, b1=siemens, b0=siemens
        ),
    }
    return Circuit(
        network=network,
        buses=buses,
        branches=list(branches),
        bus_of={name: buses[bus] for name, bus in at.items()},
        bus_areas=[areas[name] for name in buses],
        branch_areas=[areas[max(each.from_bus, each.to_bus, key=buses.__getitem__)] for each in branches.values()],
        unbalanced=any(each.has_matrix for each in lines.values())
        or any(load.phase_percent for load in site.loads.values()),
        band_pu=np.array([network.band_pu(name) for name in buses]),
        capacitor_kvar=kvar,
        max_a=ratings[0],
        turns=ratings[1],
        loss_per_kva2=ratings[2],
        components={kind: array for kind, array in components.items() if len(array)},
    )


def component(kind: str, count: int, **attributes: object) -> Any:
    array = initialize_array("input", kind, count)
    array["id"] = KINDS.index(kind) * IDS_PER_KIND + np.arange(count)
    for name, values in attributes.items():
        array[name] = values
    return array


def _require_joined(network: Network, joined: Mapping[str, str], at: Mapping[str, str]) -> None:
    used = {*at.values(), *network.unmetered_bus.values()}
    if cut_off := [bus for bus in network.buses if bus in used and bus not in joined]:
        stranded = [name for name, bus in at.items() if bus not in joined]
        opened = [n for n, each in network.branches.items() if (each.from_bus in joined) != (each.to_bus in joined)]
        message = f"bus {quoted(cut_off)} is cut off from the source at '{network.source.bus}'"
        message += f", and with it {quoted(stranded)}" * bool(stranded) + f": {quoted(opened)} is open" * bool(opened)
        raise NetworkError(cut_off[0], message)


def _leak_kva(transformers: Sequence[Transformer], buses: Mapping[str, int]) -> Vector:
    """A faint path to earth at each winding that has none. Without it, a part with no source has no neutral."""
    kva = np.zeros(len(buses))
    for each in transformers:
        first, second, _ = each.windings
        for bus, own, other in ((each.from_bus, first, second), (each.to_bus, second, first)):
            kva[buses[bus]] += LEAK * each.rating_kva * (own != "yn" or other == "y")
    return kva


def _ratings(network: Network, branch: Line | Transformer) -> tuple[float, float, float]:
    if isinstance(branch, Line):
        z = branch.impedance_ohm
        return branch.max_a or inf, 1.0, (z[0][0] - z[0][1]).real / network.buses[branch.from_bus].kv ** 2 / 1e3
    from_kv, to_kv = network.rated_kv(branch)
    max_a = branch.max_loading_percent / 100 * branch.rating_kva / (sqrt(3) * from_kv)
    return max_a, from_kv / to_kv, branch.impedance_pu.real / branch.rating_kva


def _ends(branches: Sequence[Line | Transformer], buses: Mapping[str, int]) -> dict[str, object]:
    return {
        "from_node": [buses[each.from_bus] for each in branches],
        "to_node": [buses[each.to_bus] for each in branches],
        "from_status": 1,
        "to_status": 1,
    }


def _lines(lines: Sequence[Line], buses: Mapping[str, int]) -> Any:
    ohm = np.array([each.impedance_ohm for each in lines], complex).reshape(-1, 3, 3)
    farad = 1e-9 * np.array([each.capacitance_nf for each in lines]).reshape(-1, 3, 3)
    entries = {
        f"{quantity}_{phases}": matrix[:, row, column]
        for quantity, matrix in (("r", ohm.real), ("x", ohm.imag), ("c", farad))
        for phases, (row, column) in LOWER_TRIANGLE.items()
    }
    return component("asym_line", len(lines), **_ends(lines, buses), **entries)


def _transformers(network: Network, transformers: Sequence[Transformer], buses: Mapping[str, int]) -> Any:
    rated_v = 1e3 * np.array([network.rated_kv(each) for each in transformers]).reshape(-1, 2)
    return component(
        "transformer",
        len(transformers),
        **_ends(transformers, buses),
        u1=rated_v[:, 0],
        u2=rated_v[:, 1],
        sn=[1e3 * each.rating_kva for each in transformers],
        uk=[abs(each.impedance_pu) for each in transformers],
        pk=[1e3 * each.rating_kva * each.impedance_pu.real for each in transformers],
        i0=[each.no_load_kw / each.rating_kva for each in transformers],
        p0=[1e3 * each.no_load_kw for each in transformers],
        winding_from=[WINDINGS[each.windings[0]] for each in transformers],
        winding_to=[WINDINGS[each.windings[1]] for each in transformers],
        clock=[each.windings[2] for each in transformers],
        **dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0),
    )
