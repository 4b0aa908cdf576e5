"""One interval, from state to checked result."""

from controller.dispatch.result import Dispatch, ExchangeRange, Method
from controller.dispatch.state import State
from controller.site.schema import Site


def dispatch(site: Site, state: State, method: Method = "exact") -> Dispatch:
    raise NotImplementedError


def exchange_range(site: Site, state: State) -> ExchangeRange:
    raise NotImplementedError
