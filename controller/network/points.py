"""The points at which the power flow is run: a state as it stands, a dispatch, and that dispatch once islanded."""

from collections.abc import Collection

from controller.dispatch.costs import Span
from controller.dispatch.result import Dispatch
from controller.dispatch.state import State
from controller.network.loading import Point, kvar_spans, settled_kvar, slack_among
from controller.site.schema import Site


def in_service(site: Site, state: State, stopped: Collection[str] = ()) -> list[str]:
    off = {*state.unavailable, *state.stopped_for_minutes, *stopped}
    return [name for name in (*site.units, *site.renewables) if name not in off]


def slack_of(site: Site, state: State, on: Collection[str], master: str | None) -> str | None:
    islanded = state.islanded or site.grid is None
    return slack_among(site, [name for name in on if name in site.units], master) if islanded else None


def point_as_stated(site: Site, state: State) -> Point:
    """A unit is where the state pins it. Else a generator is at its minimum, and a renewable gives all it has."""
    on = in_service(site, state)
    slack = slack_of(site, state, on, state.master)
    unpinned_kw = {name: unit.min_kw for name, unit in site.generators.items()} | dict(state.available_kw)
    supplied_kw = {name: state.pinned_kw.get(name, unpinned_kw.get(name, 0.0)) for name in on}
    drawn_kw = {name: -kw for name, kw in state.load_kw.items()}
    return Point(supplied_kw | drawn_kw, settled_kvar(kvar_spans(site, state, on, slack), {}), slack)


def spans_of(site: Site, state: State, result: Dispatch) -> dict[str, Span]:
    on = in_service(site, state, result.stopped)
    return kvar_spans(site, state, on, slack_of(site, state, on, result.master))


def point_of(site: Site, state: State, result: Dispatch) -> Point:
    drawn_kw = {name: result.shed_kw.get(name, 0.0) - kw for name, kw in state.load_kw.items()}
    kvar = settled_kvar(spans_of(site, state, result), result.reactive_ref_kvar)
    slack = slack_of(site, state, in_service(site, state, result.stopped), result.master)
    return Point({**result.power_kw, **drawn_kw}, kvar, slack)


def point_after_islanding(site: Site, state: State, result: Dispatch, before: Point) -> Point | None:
    """None where no islanding reserve is kept, or nothing would carry the island."""
    if site.reserve.islanding == "none" or (after := result.after_islanding) is None:
        return None
    if (slack := slack_among(site, list(after.power_kw), state.master)) is None:
        return None
    injected_kw = {**before.injected_kw, **after.power_kw, **dict.fromkeys(result.armed, 0.0)}
    return Point(injected_kw, before.kvar, slack)


def unmetered_served_kw(site: Site, state: State, result: Dispatch) -> dict[str, float]:
    short = [each for each in result.violations if each.kind == "critical_load" and each.name not in site.loads]
    short_kw = {each.name: each.amount for each in short}
    return {area: kw - short_kw.get(area, 0.0) for area, kw in state.unmetered_kw.items()}
