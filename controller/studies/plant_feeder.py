"""The simulator's feeder for a site's network."""

from math import hypot, inf, tau

import numpy as np

from controller.site.network import Line, Network, Transformer
from controller.site.problems import RunError
from controller.site.schema import Site
from sim_devices.feeder import BranchSpec, BusSpec, FeederSpec, TransformerSpec, ZBusFeeder, line, transformer


def build_feeder(site: Site) -> ZBusFeeder:
    """What is cut off from the source stays on the plant's balance, but outside the power flow."""
    if (network := site.network) is None:
        raise RunError(f"site '{site.name}' has no network")
    joined, source = network.feeding_buses(), network.source
    assets = {**site.units, **site.renewables, **site.loads}
    live = {name: each for name, each in network.branches.items() if each.closed and each.from_bus in joined}
    shares = {name: load.phase_percent for name, load in site.loads.items() if load.phase_percent}
    grid_ohm = network.buses[source.bus].kv ** 2 / (source.short_circuit_mva or inf)
    spec = FeederSpec(
        buses={n: BusSpec(network.buses[n].kv, *network.band_pu(n), network.buses[n].capacitor_kvar) for n in joined},
        branches={name: _branch(network, each, site.frequency_hz) for name, each in live.items()},
        bus_of={name: bus for name, asset in assets.items() if (bus := asset.bus or source.bus) in joined},
        grid_pu=source.voltage_pu,
        grid_ohm=grid_ohm * complex(1, source.x_over_r) / hypot(1, source.x_over_r),
        island_pu=network.island_voltage_pu or source.voltage_pu,
        unbalanced=bool(shares) or any(isinstance(each, Line) and each.has_matrix for each in live.values()),
        phase_shares={name: [percent / sum(split) for percent in split] for name, split in shares.items()},
    )
    return ZBusFeeder(spec)


def _branch(network: Network, branch: Line | Transformer, frequency_hz: float) -> BranchSpec:
    ends = (branch.from_bus, branch.to_bus)
    if isinstance(branch, Line):
        shunt_siemens = 1e-9j * tau * frequency_hz * np.array(branch.capacitance_nf)
        return line(ends, np.array(branch.impedance_ohm), shunt_siemens, branch.max_a or inf)
    kv, loading = network.rated_kv(branch), branch.max_loading_percent / 100
    spec = TransformerSpec(branch.rating_kva, kv, branch.impedance_pu, branch.windings, branch.no_load_kw, loading)
    return transformer(ends, spec)
