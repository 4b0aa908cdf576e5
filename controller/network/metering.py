"""Fit a state that was estimated from meters to the network.

Load that is worked out from a balance holds the losses of the moment, and dispatch adds those of its own answer. So the
present losses are taken out first. They depend a little on the load that remains, hence the few rounds. The same rounds
set the grid's voltage so that the model agrees with the voltmeter at the PCC.
"""

from dataclasses import replace
from math import sqrt

from controller.dispatch.state import Metering, State
from controller.network.loading import Loading, Point
from controller.network.points import in_service, slack_of
from controller.site.schema import Site

ROUNDS = 4
PLAUSIBLE_PU = (0.85, 1.15)  # narrower than the root of three, so it tells line from phase voltage


def fitted(site: Site, state: State, metering: Metering) -> State:
    loading = Loading.of(site, state)
    slack = slack_of(site, state, in_service(site, state), state.master)
    drawn_kw = {name: -kw for name, kw in state.load_kw.items()}
    supplied_kw = {name: kw for name, kw in metering.power_kw.items() if name in loading.per_kw}
    present = Point(supplied_kw | drawn_kw, {**state.pinned_kvar, **metering.reactive_kvar}, slack)
    measured_pu = None if state.islanded or slack else _pcc_voltage_pu(loading, metering.pcc_voltage_v)
    from_a_balance = bool(metering.estimated) or any(state.unmetered_kw.values())
    unmetered_kw, source_pu = dict(state.unmetered_kw), state.source_voltage_pu
    for _ in range(ROUNDS):
        flow = replace(loading, state=replace(state, source_voltage_pu=source_pu)).power_flow(slack)
        flows = flow.solve_one(loading.injected_kva(present, unmetered_kw))
        if measured_pu:
            source_pu = flow.slack.voltage_pu + measured_pu - float(flows.voltage_pu[0, 0].mean())
        if from_a_balance:
            unmetered_kw = dict.fromkeys(site.areas, 0.0) | dict(state.unmetered_kw)
            for area, kw in zip(loading.circuit.branch_areas, flows.branch_losses_kw[0].tolist(), strict=True):
                unmetered_kw[area] -= kw
    return replace(state, unmetered_kw=unmetered_kw, source_voltage_pu=source_pu)


def _pcc_voltage_pu(loading: Loading, voltage_v: float | None) -> float | None:
    """None for a meter that is not at the source's level of voltage, as behind an unscaled transformer."""
    network = loading.circuit.network
    line_pu = (voltage_v or 0.0) / (1e3 * network.buses[network.source.bus].kv)
    return next((pu for pu in (line_pu, sqrt(3) * line_pu) if PLAUSIBLE_PU[0] <= pu <= PLAUSIBLE_PU[1]), None)
