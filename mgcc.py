"""The public Python interface of mgcc. Every other module is private.

A `state` is the mapping that a state file holds, and a result has the fields of the command's JSON as attributes.
Bad input raises `InputError`. The planner and its solver are imported only when `plan` or `backtest` is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from controller.dispatch.state import state_from
from controller.network import dispatch as _network
from controller.site.load import load_site
from controller.site.problems import InputError

if TYPE_CHECKING:
    from collections.abc import Mapping

    from controller.dispatch.result import Dispatch, Method
    from controller.planning.methods import plan
    from controller.site.schema import Site
    from controller.studies.backtest.run import backtest

__all__ = ["InputError", "backtest", "dispatch", "load_site", "plan"]

_HEAVY = {"plan": "controller.planning.methods", "backtest": "controller.studies.backtest.run"}


def dispatch(site: "Site", state: "Mapping[str, object]", method: "Method" = "exact") -> "Dispatch":
    """The least-cost references for one interval. `method` is "exact" or "direct-search"."""
    return _network.dispatch(site, state_from(site, state), method)


def __getattr__(name: str) -> Any:
    if name not in _HEAVY:
        raise AttributeError(f"module 'mgcc' has no attribute '{name}'")
    return getattr(import_module(_HEAVY[name]), name)


def __dir__() -> list[str]:
    return __all__
