"""One power flow, as `mgcc powerflow` reports it. The JSON result has the same fields."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from controller.dispatch.result import Violation
from controller.dispatch.state import State
from controller.dispatch.violations import gravest_first
from controller.network.loading import Loading, Point
from controller.network.points import point_as_stated
from controller.network.tangent import Gauges, readings
from controller.site.schema import PCC, Site

ByName = Mapping[str, float]
ByPhase = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class FlowReport:
    """A bus or branch that is switched out has zeros. The fields by phase are empty for a balanced flow."""

    losses_kw: float
    slack: str  # "pcc", or an island's master
    slack_kw: float
    slack_kvar: float
    voltage_pu: ByName  # the phase that is furthest from nominal
    angle_deg: ByName  # of phase a, from the slack's voltage
    current_a: ByName  # the most loaded phase; a transformer's is on its `from` side
    loading_percent: ByName  # of those with a limit
    flow_kw: ByName  # into the `from` end
    flow_kvar: ByName
    branch_losses_kw: ByName
    power_kw: ByName  # what each unit gave, the slack included
    phase_voltage_pu: ByPhase
    phase_angle_deg: ByPhase
    phase_current_a: ByPhase
    violations: tuple[Violation, ...]

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def power_flow(site: Site, state: State, point: Point | None = None) -> FlowReport:
    """Raises `NetworkError` where there is no solution."""
    loading, point = Loading.of(site, state), point or point_as_stated(site, state)
    circuit = loading.circuit
    flows = loading.power_flow(point.slack).solve_one(loading.injected_kva(point, state.unmetered_kw))
    voltage_pu, current_a, angle_deg = flows.voltage_pu[0], flows.current_a[0], np.degrees(flows.angle_rad[0])
    sent_kva, slack_kva = flows.sent_kva[0].sum(axis=1), complex(flows.slack_kva[0])

    def by_bus(values: np.ndarray) -> dict[str, Any]:
        return _named(list(circuit.network.buses), list(circuit.buses), values)

    def by_branch(values: np.ndarray) -> dict[str, Any]:
        return _named(list(circuit.network.branches), circuit.branches, values)

    power_kw = {name: point.injected_kw.get(name, 0.0) for name in (*site.units, *site.renewables)}
    if point.slack:
        power_kw[point.slack] += slack_kva.real
    loading_percent = by_branch(100 * current_a.max(axis=1) / circuit.max_a)
    unbalanced = loading.phases > 1
    return FlowReport(
        losses_kw=float(flows.losses_kw[0]),
        slack=point.slack or PCC,
        slack_kw=power_kw[point.slack] if point.slack else slack_kva.real,
        slack_kvar=slack_kva.imag,
        voltage_pu=by_bus(voltage_pu[np.arange(len(voltage_pu)), np.abs(voltage_pu - 1).argmax(axis=1)]),
        angle_deg=by_bus(angle_deg[:, 0]),
        current_a=by_branch(current_a.max(axis=1)),
        loading_percent={
            n: loading_percent[n] for n, a in zip(circuit.branches, circuit.max_a, strict=True) if a < np.inf
        },
        flow_kw=by_branch(sent_kva.real),
        flow_kvar=by_branch(sent_kva.imag),
        branch_losses_kw=by_branch(flows.branch_losses_kw[0]),
        power_kw=power_kw,
        phase_voltage_pu=by_bus(voltage_pu) if unbalanced else {},
        phase_angle_deg=by_bus(angle_deg) if unbalanced else {},
        phase_current_a=by_branch(current_a) if unbalanced else {},
        violations=gravest_first(Gauges.of(loading, point.slack).violations(readings(flows)[0])),
    )


def _named(everything: Sequence[str], live: Sequence[str], values: np.ndarray) -> dict[str, Any]:
    nothing = np.zeros(values.shape[1:]).tolist()
    return dict.fromkeys(everything, nothing) | dict(zip(live, (values.round(8) + 0.0).tolist(), strict=True))
