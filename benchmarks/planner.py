"""The planner beside PyPSA with HiGHS, on an island's days of 288 steps at a gap of 0.1%."""

import json
import logging
import statistics
import time
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pypsa

from benchmarks.rows import Row, median_seconds
from controller.dispatch.state import State, state_from
from controller.planning.optimise import optimise
from controller.series.site import SiteSeries, read_site_series
from controller.site.load import load_site
from controller.site.schema import Site

DAYS = Path(__file__).resolve().parents[2] / "shared" / "cases" / "plan" / "island"
GAP = 0.001
PEER, PEER_LIMIT_S = "PyPSA with HiGHS", 120


def measure() -> Iterable[Row]:
    if not DAYS.is_dir():
        print("skipped: the measured days in ../shared/cases/plan/island are not here")
        return
    days = {case["name"]: _day(case) for case in json.loads((DAYS / "cases.json").read_text())["cases"]}
    peer_cost(*next(iter(days.values())))  # warms its imports
    ours_s, theirs_s = [], []
    for name, day in days.items():
        ours_s.append(median_seconds(lambda day=day: optimise(*day, gap_percent=100 * GAP), repeats=3))
        start_s, theirs = time.perf_counter(), peer_cost(*day)
        theirs_s.append(time.perf_counter() - start_s)
        ours = optimise(*day, gap_percent=100 * GAP)
        if ours.status != "optimal" or abs(ours.cost - theirs) > 2 * GAP * theirs:
            raise AssertionError(f"{name}: our {ours.status} plan costs {ours.cost:.2f}, and PyPSA's {theirs:.2f}")
        yield Row(f"Plan 288 steps: {name}", ours_s[-1], peer=PEER, theirs=theirs_s[-1], times_faster=1)
    ours, theirs = statistics.median(ours_s), statistics.median(theirs_s)
    yield Row("Plan 288 steps: median of the days", ours, peer=PEER, theirs=theirs, times_faster=5)
    yield _growth(*list(days.values())[1])


def _day(case: dict) -> tuple[Site, SiteSeries, State]:
    site = load_site(DAYS / "site.yaml", [f"{key}={value}" for key, value in case["set"].items()])
    return site, read_site_series(site, DAYS / case["series"]), state_from(site, case["state"], complete=False)


def _growth(site: Site, day: SiteSeries, state: State) -> Row:
    ten_days = SiteSeries.of(
        site,
        day.time[0] + day.step_s * np.arange(10 * len(day)),
        day.step_s,
        load_kw={name: np.tile(kw, 10) for name, kw in day.load_kw.items()},
        available_kw={name: np.tile(kw, 10) for name, kw in day.available_kw.items()},
    )
    one_s, ten_s = (
        median_seconds(lambda rows=rows: optimise(site, rows, state), repeats=3) for rows in (day, ten_days)
    )
    return Row("Plan 2,880 steps", ten_s, peer="ourselves on 288 steps", theirs=one_s, at_most=15)


def peer_cost(site: Site, series: SiteSeries, state: State) -> float:
    """The same day as a PyPSA user would write it. Its battery may charge and discharge at once, which is easier."""
    diesel, battery, hours = site.generators["diesel"], site.batteries["bess"], series.step_s / 3600
    commitment, start_kwh = (
        diesel.commitment,
        (state.soc_percent["bess"] - battery.soc_min_percent) / 100 * battery.capacity_kwh,
    )
    for chatty in ("pypsa", "linopy"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        network = pypsa.Network(snapshots=range(len(series)))
        network.snapshot_weightings.loc[:, :] = hours
        network.add("Bus", "island")
        network.add("Load", "village", bus="island", p_set=series.load_kw["village"])
        for name, renewable in site.renewables.items():
            share = series.available_kw[name] / renewable.max_kw
            network.add("Generator", name, bus="island", p_nom=renewable.max_kw, p_max_pu=share)
        network.add(
            "Generator",
            "diesel",
            bus="island",
            committable=True,
            p_nom=diesel.max_kw,
            p_min_pu=diesel.min_kw / diesel.max_kw,
            marginal_cost=diesel.cost.linear,
            stand_by_cost=diesel.cost.fixed,
            start_up_cost=commitment.start_cost,
            min_up_time=round(commitment.min_up_minutes / 60 / hours),
            min_down_time=round(commitment.min_down_minutes / 60 / hours),
            up_time_before=0,
            down_time_before=len(series),
        )
        usable_kwh = (battery.soc_max_percent - battery.soc_min_percent) / 100 * battery.capacity_kwh
        network.add(
            "StorageUnit",
            "bess",
            bus="island",
            p_nom=battery.discharge_max_kw,
            p_min_pu=-battery.charge_max_kw / battery.discharge_max_kw,
            max_hours=usable_kwh / battery.discharge_max_kw,
            efficiency_store=battery.charge_efficiency_percent / 100,
            efficiency_dispatch=battery.discharge_efficiency_percent / 100,
            marginal_cost=battery.wear_cost_per_kwh,
            state_of_charge_initial=start_kwh,
        )
        model = network.optimize.create_model()
        model.add_constraints(model["StorageUnit-state_of_charge"].isel(snapshot=-1) >= start_kwh, name="end")
        options = {"mip_rel_gap": GAP, "time_limit": PEER_LIMIT_S, "output_flag": False}
        network.optimize.solve_model(solver_name="highs", solver_options=options, io_api="direct")
    return float(network.objective)
