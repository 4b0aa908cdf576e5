"""One interval beside cvxpy, PyPSA and the bare solver, and its growth with the site."""

import logging
import random
import tracemalloc
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

import mgcc
from benchmarks.rows import Row, median_seconds
from controller.dispatch.convex import assemble, new_solver
from controller.dispatch.droop import sharing_of
from controller.dispatch.interval import interval_of
from controller.dispatch.state import state_from
from controller.dispatch.trial import build_model
from controller.site.load import load_site, site_from
from controller.site.schema import Site

TEN_UNIT = Path(__file__).parents[1] / "tests/cases/dispatch/ten-unit/site.yaml"
LOAD_KW, SCHEDULE_KW = {"L1": 550.0, "L2": 880.0, "L3": 770.0}, 100.0
STATE = {"load_kw": LOAD_KW, "schedule_kw": SCHEDULE_KW}


def measure() -> Iterable[Row]:
    yield _beside_cvxpy()
    yield from _at_scale()
    yield _beside_pypsa()


def _agree(ours: float, theirs: float) -> None:
    if abs(ours - theirs) > 1e-5 * abs(ours):
        raise AssertionError(f"the answers differ: {ours} and {theirs}")


def _in_turns(ours: Callable[[], object], theirs: Callable[[], object], repeats: int) -> tuple[float, float]:
    """Median times, taken in turns so that a busy spell on the machine hits both."""
    turns = [(median_seconds(ours, repeats), median_seconds(theirs, repeats)) for _ in range(9)]
    ours_s, theirs_s = np.median(turns, axis=0).tolist()
    return ours_s, theirs_s


def _beside_cvxpy() -> Row:
    import cvxpy as cp

    site = load_site(TEN_UNIT, ["reserve.islanding=fixed_droop"])
    units = site.generators.values()
    low, high, gain = np.array([(unit.min_kw, unit.max_kw, unit.droop_kw_per_hz) for unit in units]).T
    fixed, linear, quadratic = np.array([(unit.cost.fixed, unit.cost.linear, unit.cost.quadratic) for unit in units]).T
    beyond = np.array([[unit.area in areas for unit in units] for areas in (("a2", "a3"), ("a3",))], float)
    power, load, grid = cp.Variable(len(units)), cp.Parameter(3), cp.Parameter()
    limits = [cp.sum(power) + grid == cp.sum(load)]
    for output in (power, power + grid * gain / gain.sum()):
        flow = np.array([[0, 1, 1], [0, 0, 1]]) @ load - beyond @ output
        limits += [output >= low, output <= high, flow <= 50, flow >= -50]
    problem = cp.Problem(cp.Minimize(fixed.sum() + linear @ power + quadratic @ cp.square(power)), limits)

    def theirs() -> float:
        load.value, grid.value = np.array(list(LOAD_KW.values())), SCHEDULE_KW
        return float(problem.solve(solver=cp.CLARABEL))

    _agree(mgcc.dispatch(site, STATE).cost_per_h, theirs())
    ours_s, theirs_s = _in_turns(lambda: mgcc.dispatch(site, STATE), theirs, 41)
    return Row("Ten-unit dispatch", ours_s, "s", "parameterised cvxpy", theirs_s, times_faster=5)


def _beside_pypsa() -> Row:
    """Without the islanding reserve, which PyPSA has no component for."""
    import pypsa

    site = load_site(TEN_UNIT)

    def theirs() -> float:
        network = pypsa.Network()
        network.add("Bus", list(site.areas))
        network.add("Link", ["t2", "t3"], bus0=["a1", "a2"], bus1=["a2", "a3"], p_nom=50, p_min_pu=-1)
        network.add("Load", [*LOAD_KW, "pcc"], bus=[*site.areas, "a1"], p_set=[*LOAD_KW.values(), -SCHEDULE_KW])
        units = site.generators.values()
        network.add(
            "Generator",
            list(site.generators),
            bus=[unit.area for unit in units],
            p_nom=[unit.max_kw for unit in units],
            p_min_pu=[unit.min_kw / unit.max_kw for unit in units],
            marginal_cost=[unit.cost.linear for unit in units],
            marginal_cost_quadratic=[unit.cost.quadratic for unit in units],
        )
        network.optimize(solver_name="highs", log_to_console=False)
        return float(network.objective) + sum(unit.cost.fixed for unit in units)

    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        _agree(mgcc.dispatch(site, STATE).cost_per_h, theirs())
        theirs_s = median_seconds(theirs, 3)
    ours_s = median_seconds(lambda: mgcc.dispatch(site, STATE), 501)
    return Row("Ten-unit dispatch", ours_s, "s", "PyPSA", theirs_s, times_faster=1000)


def _at_scale() -> Iterable[Row]:
    site, state = large_site(1000, 30)
    interval = interval_of(site, state_from(site, state))
    sharing = sharing_of(interval, [source.gain_kw_per_hz for source in interval.sources])
    matrices = assemble(build_model(interval, sharing).program)

    def bare() -> float:
        solver = new_solver(matrices)
        solver.solve()
        return float(solver.result.info.primal_obj)

    _agree(mgcc.dispatch(site, state).cost_per_h, bare())
    ours_s, bare_s = _in_turns(lambda: mgcc.dispatch(site, state), bare, 7)
    yield Row("1,000 units in 30 areas", ours_s, "s", "bare PIQP", bare_s, at_most=2)
    larger, its_state = large_site(9_600, 300)  # with its loads, near the most that a site may have
    larger_s, ours_s = _in_turns(lambda: mgcc.dispatch(larger, its_state), lambda: mgcc.dispatch(site, state), 3)
    yield Row("9,600 units in 300 areas, a unit", larger_s / 9_600, "s", "at 1,000", ours_s / 1000, at_most=1.5)
    larger_bytes, usual_bytes = _peak_bytes(larger, its_state), _peak_bytes(site, state)
    yield Row("Their Python memory, a unit", larger_bytes / 9_600, "B", "at 1,000", usual_bytes / 1000, at_most=1.5)


def _peak_bytes(site: Site, state: dict[str, object]) -> int:
    tracemalloc.start()
    mgcc.dispatch(site, state)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def large_site(units: int, areas: int) -> tuple[Site, dict[str, object]]:
    """A random tree with tight ties, both reserves, and an import cheap enough that the islanding reserve binds."""
    rng, generators = random.Random(1), {}
    load_kw = {f"l{area}": 0.0 for area in range(areas)}
    for index in range(units):
        max_kw = rng.uniform(50, 300) if index >= areas else 1000
        generators[f"g{index}"] = {
            "area": f"a{index % areas}",
            "control": "ffc" if index < areas else "upc",
            "min_kw": 0.1 * max_kw,
            "max_kw": max_kw,
            "droop_kw_per_hz": 0.9 * max_kw,
            "cost": {"linear": rng.uniform(0.1, 0.3), "quadratic": rng.uniform(5e-5, 5e-4)},
        }
        load_kw[f"l{index % areas}"] += 0.6 * max_kw
    tree = {f"a{area}": {"parent": f"a{rng.randrange(area)}", "tie_max_kw": 200} for area in range(1, areas)}
    site = {
        "format": 1,
        "name": "large",
        "areas": {"a0": {}} | tree,
        "grid": {"import_max_kw": 5000, "export_max_kw": 5000, "buy_price": 0.12, "sell_price": 0.05},
        "reserve": {"islanding": "fixed_droop", "load_percent": 3},
        "generators": generators,
        "loads": {f"l{area}": {"area": f"a{area}"} for area in range(areas)},
    }
    return site_from(site), {"load_kw": load_kw}
