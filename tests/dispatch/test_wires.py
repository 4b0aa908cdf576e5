from math import inf

import numpy as np
import pytest

from controller.dispatch.solve import dispatch
from controller.dispatch.state import State
from controller.dispatch.wires import WireLimit, Wires
from tests.dispatch.sites import GRID, generator, given_up, site_of

STATE = State(load_kw={"town": 100}, buy_price=0.1)
both_methods = pytest.mark.parametrize("method", ["exact", "direct-search"])


def feeder(**reserve):
    return site_of(
        grid=GRID,
        generators={"engine": generator(150, 0.105, droop_kw_per_hz=100)},
        loads={"town": {"shed": {"cost_per_kwh": 2, "partial": True}}},
        reserve=reserve,
    )


def wires(gradient=(0, 0, 0), **more):
    """The vector is the engine's kW, the town's, and the engine's kvar."""
    return Wires(
        ["engine", "town"], {"engine": (-20, 20)}, np.array([0, -100, 0.0]), 8, np.array(gradient, float), **more
    )


def sag(lowest, **more):
    return WireLimit("voltage", "end", np.array([1e-3, 1e-3, 2e-3]), lowest, inf, "pu", **more)


@both_methods
def test_losses_are_paid_for_and_curvature_finds_their_optimum(method):
    result = dispatch(feeder(), STATE, method, wires((-0.08, -0.08, 0), curvature=np.diag([1e-4, 0, 1e-4])))
    assert result.power_kw["engine"] == pytest.approx(30, abs=0.05)
    assert result.losses_kw == pytest.approx(5.6, abs=0.01)
    assert result.grid_kw + result.power_kw["engine"] == pytest.approx(100 + result.losses_kw, abs=1e-3)


def test_direct_search_may_start_from_the_linearisation():
    assert dispatch(feeder(), STATE, "direct-search", wires(start=True)).grid_kw == pytest.approx(108)


def test_reactive_power_is_used_before_dear_generation():
    result = dispatch(feeder(), STATE, wires=wires(limits=[sag(-0.03)]))
    assert (result.reactive_ref_kvar, result.power_kw) == ({"engine": 20}, {"engine": 30})
    assert result.binding[0].kind == "voltage"


def test_a_band_gives_way_before_load_and_a_hard_limit_after():
    soft, hard = (dispatch(feeder(), STATE, wires=wires(limits=[sag(0.12, hard=hard)])) for hard in (False, True))
    assert (given_up(soft), soft.violations[0].unit, soft.shed_kw) == ({("voltage", "end"): 0.03}, "pu", {"town": 0})
    assert (given_up(hard), hard.shed_kw) == ({}, {"town": pytest.approx(30, abs=1e-3)})


@pytest.mark.parametrize("islanding", ["fixed_droop", "adjustable_droop"])
def test_a_limit_after_islanding_sees_the_droop_pickup(islanding):
    result = dispatch(feeder(islanding=islanding), STATE, wires=wires(limits=[sag(0.048, after_islanding=True)]))
    assert (result.island_ready, result.reactive_ref_kvar["engine"]) == (True, pytest.approx(20, abs=1e-3))
    beyond = dispatch(feeder(islanding=islanding), STATE, wires=wires(limits=[sag(0.058, after_islanding=True)]))
    assert (beyond.island_ready, given_up(beyond)) == (False, {("voltage_after_islanding", "end"): 0.01})
