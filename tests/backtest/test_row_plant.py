"""The plant must not make a wrong order look like a saving."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.decision import Targets
from controller.dispatch.state import State
from controller.planning.horizon import starting_state
from controller.studies.backtest.plant import RowPlant
from tests.forecast.made_up import farm, island, recorded

ISLAND, FARM = island(), farm()


def followed(site, load_kw, soc_percent, running=(), refused=(), **power_kw):
    available_kw = {"pv": np.array([20.0]), "wind": np.array([-0.5])}
    series = replace(recorded(site, 1 / 24), load_kw={"farm": np.array([float(load_kw)])}, available_kw=available_kw)
    plant = RowPlant(site, series, starting_state(site, State(soc_percent={"bess": soc_percent})))
    plant.follow(Targets("optimal", 0, 0, power_kw, {}, running=running), refused)
    return plant


def test_an_empty_battery_gives_nothing_and_the_grid_is_paid():
    plant = followed(FARM, 40, 0, bess=20.5, pv=20, wind=-0.5)
    assert (plant.schedule().grid_kw[0], plant.overruled_kwh) == pytest.approx((20.5, 20.5))


def test_a_stopped_engine_gives_nothing_and_the_load_is_unserved():
    assert followed(ISLAND, 40, 0, diesel=40).schedule().shed_kw["farm"][0] == pytest.approx(20.5)


def test_a_refused_write_does_not_move_its_unit():
    assert followed(FARM, 40, 50, refused={"bess"}, bess=10, pv=20).schedule().power_kw["bess"][0] == 0


@given(
    site=st.sampled_from([ISLAND, FARM]),
    load_kw=st.floats(15, 500),
    soc=st.floats(0, 100),
    orders_kw=st.tuples(*[st.floats(-200, 200)] * 4),
    running=st.sampled_from([(), ("diesel",)]),
)
def test_whatever_is_ordered_power_balances_within_the_limits(site, load_kw, soc, orders_kw, running):
    orders = dict(zip(("bess", "pv", "wind", "diesel"), orders_kw, strict=True))
    done = followed(site, load_kw, soc, running, **orders).schedule()
    power_kw = {name: kw[0] for name, kw in done.power_kw.items()}
    assert done.grid_kw[0] + sum(power_kw.values()) == pytest.approx(load_kw - done.shed_kw["farm"][0], abs=1e-4)
    assert 0 <= done.grid_kw[0] <= (300 if site.grid else 0)
    assert 0 <= power_kw["pv"] <= 20
    assert power_kw["wind"] == -0.5
    assert max(-50, (soc - 100) * 2 / 0.95) - 1e-9 <= power_kw["bess"] <= min(50, soc * 2 * 0.95) + 1e-9
