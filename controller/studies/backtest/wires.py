"""The network's part in a row: a power flow of what the assets did."""

from collections.abc import Mapping

from controller.control.decision import Targets
from controller.dispatch.state import State
from controller.network.circuit import NetworkError
from controller.network.loading import Point, slack_among
from controller.network.report import power_flow
from controller.site.schema import Site


def losses_and_breaches(
    site: Site, state: State, orders: Targets, power_kw: Mapping[str, float], master: str | None
) -> tuple[float, set[str]]:
    """`state.load_kw` is what each load drew."""
    on = [name for name in (*orders.running, *site.batteries) if name not in state.unavailable]
    slack = slack_among(site, on, master) if site.grid is None or state.islanded else None
    injected_kw = {**power_kw, **{name: -kw for name, kw in state.load_kw.items()}}
    try:
        flow = power_flow(site, state, Point(injected_kw, orders.reactive_kvar, slack))
    except NetworkError:
        return 0.0, {"the network has no power flow, so its losses are not counted"}
    return flow.losses_kw, {f"the network broke a limit of {violation.kind}" for violation in flow.violations}
