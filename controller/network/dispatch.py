"""The dispatch that commands and the control step call."""

from controller.dispatch import solve
from controller.dispatch.result import Dispatch, Method
from controller.dispatch.state import State
from controller.site.schema import Site


def dispatch(site: Site, state: State, method: Method = "exact") -> Dispatch:
    return solve.dispatch(site, state, method)
