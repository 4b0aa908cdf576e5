"""The plan that the daemon's worker and the back-test both ask for. Arguments and result can be pickled."""

from dataclasses import replace

import numpy as np

from controller.dispatch.state import State
from controller.planning.forecast.futures import futures
from controller.planning.forecast.known import Published
from controller.planning.forecast.site import forecast, unmetered_name
from controller.planning.optimise import optimise
from controller.planning.plan import Plan
from controller.planning.predictive.hedge import Hedge
from controller.series.clock import HOUR_S, to_wall
from controller.series.site import SiteSeries
from controller.series.table import Vector
from controller.site.assets import Load
from controller.site.schema import Site

# From each lead time on, steps are this long, and lie on the local clock so that successive plans share their edges.
STEP_HOURS_BY_LEAD = {2: 0.5, 4: 1, 8: 2, 24: 4, 72: 12}
WHOLE_HOURS = 2  # starts and blocks are whole numbers this far ahead; later ones will be planned again


def predictive_plan(site: Site, past: SiteSeries | None, published: Published, state: State, now_s: float) -> Plan:
    """`past` is the history, if any, with NaN for what is unknown. `state` holds the latest measurements."""
    site, state = _with_unmetered_loads(site, state)
    expected = forecast(site, past, published, state, now_s)
    steps = expected.expected(site).resample(step_edges(site, expected.edges, now_s))
    if state.islanded or state.ignore_schedule:
        steps = replace(steps, schedule_kw=None)
    elif state.schedule_kw is not None and steps.schedule_kw is None:
        steps = replace(steps, schedule_kw=np.full(len(steps), state.schedule_kw))
    ends_s = steps.edges[1:] - now_s
    due_step = min(int(np.searchsorted(ends_s, 60 * site.planning.interval_minutes)), len(steps) - 1)
    hedge = Hedge(site, state, steps, futures(expected, now_s), due_step)
    whole_steps = max(int(np.searchsorted(ends_s, WHOLE_HOURS * HOUR_S)), due_step) + 1
    # The series carries the prices from here on, and the state's would override them for the whole horizon.
    start = replace(state, buy_price=None, sell_price=None, schedule_kw=None)
    plan = optimise(site, steps, start, free_end=True, integer_steps=whole_steps, extend=hedge.add_to)
    expires_s = max(now_s + site.planning.lifetime_s, float(steps.edges[1]))
    return replace(plan, method="predictive", made_s=now_s, expires_s=min(expires_s, plan.expires_s or np.inf))


def _with_unmetered_loads(site: Site, state: State) -> tuple[Site, State]:
    """What no named load accounts for is forecast and served as one more critical load in each area."""
    areas = {unmetered_name(area): area for area, kw in state.unmetered_kw.items() if kw}
    if not areas:
        return site, state
    network = site.network
    loads = {
        name: Load(area=area, bus=network.unmetered_bus.get(area, network.source.bus) if network else None)
        for name, area in areas.items()
    }
    load_kw = {**state.load_kw, **{name: state.unmetered_kw[area] for name, area in areas.items()}}
    return site.changed(loads=site.loads | loads), replace(state, load_kw=load_kw, unmetered_kw={})


def step_edges(site: Site, row_edges: Vector, now_s: float) -> Vector:
    """Fine steps first and coarse ones later, from `now_s` to the end of the rows."""
    inner = row_edges[1:-1]
    wall_s, row_s = to_wall(inner, site.zone), row_edges[1] - row_edges[0]
    lengths_s = HOUR_S * np.array([0, *STEP_HOURS_BY_LEAD.values()])
    length_s = np.maximum(lengths_s[np.searchsorted(list(STEP_HOURS_BY_LEAD), (inner - now_s) / HOUR_S)], row_s)
    return np.concatenate([[now_s], inner[wall_s % length_s < row_s], row_edges[-1:]])
