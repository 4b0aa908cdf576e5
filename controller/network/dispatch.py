"""The dispatch that commands and the control step call. A site with no network never loads the power flow."""

from controller.dispatch import solve
from controller.dispatch.result import Dispatch, ExchangeRange, Method
from controller.dispatch.state import State
from controller.site.schema import Site


def dispatch(site: Site, state: State, method: Method = "exact") -> Dispatch:
    if site.network is None:
        return solve.dispatch(site, state, method)
    from controller.network.successive import dispatch_on_network

    return dispatch_on_network(site, state, method)


def exchange_range(site: Site, state: State) -> ExchangeRange:
    return solve.exchange_range(site, state, dispatch)
