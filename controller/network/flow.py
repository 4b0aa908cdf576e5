"""The AC power flow, by power-grid-model's Newton-Raphson method, for many cases at once.

Arrays run by case, then by bus or branch, then by phase. A balanced flow has one phase, which carries all the power.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from power_grid_model import PowerGridModel
from power_grid_model.errors import PowerGridBatchError  # type: ignore[attr-defined]

from controller.dispatch.costs import Vector
from controller.network.circuit import Circuit, NetworkError, component

Phasors = NDArray[np.complex128]

STIFF_MVA = 1e10  # stands for an ideal source
TOLERANCE_PU = 1e-9
MOST_ITERATIONS = 30
HALVINGS = 7
BRANCH_OUTPUT = ["p_from", "q_from", "p_to", "q_to", "i_from", "i_to"]


class Slack(NamedTuple):
    """What holds the voltage and makes up the balance: the grid, or an island's master."""

    unit: str | None
    voltage_pu: float


@dataclass(frozen=True, eq=False)
class Flows:
    voltage_pu: Vector
    angle_rad: Vector
    current_a: Vector  # at the more loaded end, referred to the `from` end
    sent_kva: Phasors  # into each branch at its `from` end
    branch_losses_kw: Vector  # by case and branch
    slack_kva: Phasors  # by case: what the slack gives beyond its stated injection

    @property
    def losses_kw(self) -> Vector:
        total: Vector = self.branch_losses_kw.sum(axis=1)
        return total


class PowerFlow:
    def __init__(self, circuit: Circuit, frequency_hz: float, phases: int, slack: Slack) -> None:
        self.circuit, self.phases, self.slack = circuit, phases, slack
        grid, count = circuit.network.source, len(circuit.buses)
        self._injector = "sym_gen" if phases == 1 else "asym_gen"
        source = component(
            "source",
            1,
            node=circuit.bus_of[slack.unit] if slack.unit else 0,
            status=1,
            u_ref=slack.voltage_pu,
            sk=1e6 * (STIFF_MVA if slack.unit else grid.short_circuit_mva or STIFF_MVA),
            rx_ratio=1 / grid.x_over_r,
        )
        injectors = component(self._injector, count, node=range(count), status=1, type=0, p_specified=0, q_specified=0)
        parts: Any = {**circuit.components, "source": source, self._injector: injectors}
        self._model: Any = PowerGridModel(parts, system_frequency=frequency_hz)

    def solve(self, injected_kva: Phasors) -> Flows | None:
        """None unless every case converges."""
        va = 1e3 * (injected_kva[:, :, 0] if self.phases == 1 else injected_kva)
        kinds = [kind for kind in ("asym_line", "transformer") if kind in self.circuit.components]
        try:
            output = self._model.calculate_power_flow(
                symmetric=self.phases == 1,
                error_tolerance=TOLERANCE_PU,
                max_iterations=MOST_ITERATIONS,
                update_data={self._injector: {"p_specified": va.real.copy(), "q_specified": va.imag.copy()}},
                output_component_types={"node": ["u_pu", "u_angle"], **dict.fromkeys(kinds, BRANCH_OUTPUT)},
            )
        except PowerGridBatchError:
            return None
        shape = (len(va), -1, self.phases)
        none = np.zeros((len(va), 0, self.phases))
        p_from, q_from, p_to, q_to, i_from, i_to = (
            np.concatenate([none, *(output[kind][name].reshape(shape) for kind in kinds)], axis=1)
            for name in BRANCH_OUTPUT
        )
        voltage_pu = output["node"]["u_pu"].reshape(shape)
        if not np.isfinite(voltage_pu).all():
            return None
        # An ideal source's own power is the difference of two nearly equal voltages, so the balance gives it better.
        taken_kva = (p_from + p_to + 1j * (q_from + q_to)).sum(axis=2) / 1e3
        capacitors_kvar = (voltage_pu**2).mean(axis=2) @ self.circuit.capacitor_kvar
        return Flows(
            voltage_pu=voltage_pu,
            angle_rad=output["node"]["u_angle"].reshape(shape),
            current_a=np.maximum(i_from, i_to / self.circuit.turns[:, None]),
            sent_kva=(p_from + 1j * q_from) / 1e3,
            branch_losses_kw=taken_kva.real,
            slack_kva=taken_kva.sum(axis=1) - injected_kva.sum(axis=(1, 2)) - 1j * capacitors_kvar,
        )

    def solve_one(self, injected_kva: Phasors) -> Flows:
        if (flows := self.solve(injected_kva[None])) is None:
            raise self.collapse(injected_kva)[1]
        return flows

    def collapse(self, injected_kva: Phasors) -> tuple[float, NetworkError]:
        """The share of a loading that can still be solved, and an error that names the bus which gives way."""
        share, last = 0.0, None
        for halving in range(1, HALVINGS + 1):
            if flows := self.solve((share + 0.5**halving) * injected_kva[None]):
                share, last = share + 0.5**halving, flows
        names = list(self.circuit.buses)
        if last is None:
            bus = names[int(np.abs(injected_kva).sum(axis=1).argmax())]
            text = f"even at 1% of this loading, which is heaviest at bus '{bus}'; check the units of powers and ohms"
            if self.phases > 1:
                text += ", and that every loaded bus has an earthed winding or source"
            return 0.0, NetworkError(bus, f"the power flow does not converge, {text}")
        place, phase = np.unravel_index(np.abs(last.voltage_pu[0] - 1).argmax(), last.voltage_pu[0].shape)
        bus, voltage_pu = names[place], last.voltage_pu[0, place, phase]
        text = f"the network carries only about {share:.0%} of this loading, with bus '{bus}' at {voltage_pu:.2f} pu"
        return share, NetworkError(bus, f"the power flow does not converge: {text}")
