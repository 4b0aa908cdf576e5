"""Random plants, with the optimiser held against other methods."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.planning.dynamic import program
from controller.planning.dynamic.piecewise import Piecewise, after_best_move, best_move, lower_of
from controller.planning.dynamic.program import Effort, propose
from controller.planning.guide import applicable_rules
from controller.planning.horizon import Horizon
from controller.planning.methods import plan
from controller.planning.milp import build, grid, search
from controller.planning.optimise import optimise, relaxation_bound
from tests.planning.plants import battery, gave_way, random_case, series_of, site_of


def plainly(monkeypatch, *case):
    """By HiGHS alone, with none of our inequalities, advice or branching."""
    with monkeypatch.context() as patch:
        patch.setattr(build, "add_tightening", lambda *_: None)
        patch.setattr(search, "FEW_INTEGERS", 0)
        return optimise(*case, gap_percent=0, extend=lambda *_: None)


@pytest.mark.parametrize("seed", range(28))
def test_any_plant_gets_a_checked_plan_that_highs_alone_cannot_better(monkeypatch, seed):
    case = random_case(seed)
    ours, theirs = optimise(*case, gap_percent=0), plainly(monkeypatch, *case)
    assert bool(ours.violations) == bool(theirs.violations) == (ours.status == "relaxed")
    if not ours.violations:
        assert ours.lower_bound <= theirs.cost + 1e-3
        assert ours.status == "feasible" or ours.cost <= theirs.cost + 1e-2


@pytest.mark.parametrize("seed", range(30))
def test_the_dynamic_program_never_overstates_the_optimum(monkeypatch, seed):
    site, series, state = random_case(seed, one_battery=True)
    site = site.changed(loads={name: load for name, load in site.loads.items() if not load.flexible})
    optimum = plainly(monkeypatch, site, series, state)
    monkeypatch.setattr(program, "MAX_STATES_A_STEP", 10_000)
    proposal = propose(Horizon.of(site, series, state), {}, Effort(1, 0, np.inf))
    assert optimum.status == "relaxed" or proposal.bound <= optimum.cost + 1e-3


@pytest.mark.parametrize("seed", range(30))
def test_every_rule_keeps_physical_limits_and_none_beats_the_optimum(seed):
    site, series, state = random_case(seed)
    bound = relaxation_bound(Horizon.for_a_rule(site, series, state))
    for rule in set(applicable_rules(site)) - {"genetic"}:
        ruled = plan(site, series, state, rule)
        assert (ruled.status == "relaxed") == bool(gave_way(ruled))
        assert ruled.violations or ruled.cost >= bound - 1e-2


@pytest.mark.parametrize("seed", range(8))
def test_where_selling_pays_more_the_dynamic_program_alone_finds_the_optimum(monkeypatch, seed):
    random = np.random.default_rng(seed)
    site = site_of(
        grid={"import_max_kw": 300, "export_max_kw": 200},
        batteries={"bess": battery(charge_efficiency_percent=90)},
        renewables={"pv": {"kind": "pv", "max_kw": 100, "curtailable": bool(seed % 2)}},
    )
    columns = {"buy_price": 0.2, "sell_price": random.uniform(0.15, 0.4, 8)}
    series = series_of(site, random.uniform(0, 80, 8), available_kw={"pv": random.uniform(0, 100, 8)}, **columns)
    horizon = Horizon.of(site, series, None)
    with monkeypatch.context() as patch:  # the PCC's limits alone bound each direction
        patch.setattr(grid, "_most_taken_and_given_kw", lambda _: (np.full(8, 1e3),) * 2)
        optimum = plainly(monkeypatch, site, series)
    assert program.suits(horizon)
    assert propose(horizon, {}, Effort(1, 0, np.inf)).bound == pytest.approx(optimum.cost, abs=1e-3)
    assert optimise(site, series, gap_percent=0).cost == pytest.approx(optimum.cost, abs=1e-3)


def ragged(seed, corners=40):
    random = np.random.default_rng(seed)
    return Piecewise(
        np.sort(np.append(random.uniform(0, 100, corners), [-50, 150])), random.uniform(0, 10, corners + 2)
    )


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_the_best_move_from_everywhere_at_once_is_the_best_from_each_point(seed, corners):
    random, future = np.random.default_rng(seed), ragged(seed)
    moves = np.sort(random.uniform(-10, 10, corners))
    cost = Piecewise(moves, np.append(1.0, 1 + np.cumsum(np.diff(moves) * np.sort(random.uniform(-2, 2, corners - 1)))))
    starts = np.linspace(0, 100, 150)
    expected = [best_move(future, cost, start)[0] for start in starts]
    assert after_best_move(future, cost).at(starts) == pytest.approx(expected, abs=1e-5)


@given(st.integers(0, 10**6))
def test_the_lower_of_two_functions_is_exact_and_coarsening_only_lowers(seed):
    one, other, x = ragged(seed, 900), ragged(seed + 1), np.linspace(-50, 150, 600)
    assert lower_of(one, other).at(x) == pytest.approx(np.minimum(one.at(x), other.at(x)), abs=1e-5)
    coarse = one.coarsened(2)
    assert len(coarse.x) < len(one.x)
    assert (coarse.at(x) <= one.at(x) + 1e-9).all()
