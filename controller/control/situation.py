"""Put the estimates to the dispatcher, and weigh its answers."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from controller.control.accounts import import_allowance_kw
from controller.control.cycle import Cycle
from controller.control.decision import Mode
from controller.control.droop import flow_gain_kw_per_hz
from controller.control.memory import Memory, Phase
from controller.control.roles import Roles, holds_flow, is_on, is_steered
from controller.control.sequencing import TURNING
from controller.dispatch.result import Dispatch
from controller.dispatch.solve import dispatch as dispatch_areas
from controller.dispatch.state import Metering, State
from controller.network.dispatch import dispatch
from controller.planning.guidance import Guidance
from controller.site.assets import Unit
from controller.site.schema import PCC, Site

CRITICAL = "critical_load"
SEARCH_S = 10.0
SAGGING_HZ = 0.5
LOAD_DAMPING = 1.0  # load falls by this many percent for each percent of frequency, which hides a deficit


class Harm(NamedTuple):
    critical_kw: float
    shed_kw: float
    relaxed: float  # the other violations added up, whatever their units: good only for comparing

    def __bool__(self) -> bool:
        return any(self)


@dataclass(frozen=True)
class Situation:
    """A state, with the site as it can really be steered."""

    site: Site
    state: State

    def changed(self, **changes: object) -> "Situation":
        return Situation(self.site, replace(self.state, **changes))  # type: ignore[arg-type]

    def solve(self) -> Dispatch:
        return dispatch(self.site, self.state)

    def try_out(self) -> Dispatch:
        """On the area model, and with no long search."""
        return dispatch_areas(self.site, replace(self.state, deadline_s=0.0))

    def with_running(self, on: Collection[str], off: Collection[str] = ()) -> "Situation":
        state = self.state
        return self.changed(
            unavailable=state.unavailable.difference(on),
            stopped_for_minutes={n: m for n, m in state.stopped_for_minutes.items() if n not in on}
            | dict.fromkeys(off, 0.0),
            running_for_minutes={n: m for n, m in state.running_for_minutes.items() if n not in off},
            pinned_kw={n: kw for n, kw in state.pinned_kw.items() if n not in off},
            master=None if state.master in off else state.master,
        )


def harm_of(site: Site, result: Dispatch) -> Harm:
    shed_kw = sum(kw for name, kw in result.shed_kw.items() if name in site.loads and site.loads[name].shed)
    critical_kw = sum(each.amount for each in result.violations if each.kind == CRITICAL)
    relaxed = sum(each.amount for each in result.violations if each.kind != CRITICAL)
    return Harm(round(critical_kw, 2), round(shed_kw, 2), round(relaxed, 3))


def runs_as_island(memory: Memory) -> bool:
    return memory.mode.islanded or memory.mode.mode is Mode.PLANNED_ISLANDING


def exchange_frozen(cycle: Cycle) -> bool:
    """Without the PCC's flow or its position, the exchange stays as it is."""
    return cycle.seen.breaker_closed is None or cycle.seen.flow_lost(cycle.site.root)


def agreed_exchange_kw(cycle: Cycle, memory: Memory, roles: Roles) -> float | None:
    site = cycle.site
    if runs_as_island(memory):
        return None
    holder = site.ffc_units.get(site.root, "")
    stranded = holder in cycle.seen.silent and is_on(roles, holder)
    if memory.targets and not cycle.is_row and (exchange_frozen(cycle) or stranded):
        return memory.targets.grid_kw
    return memory.orders[PCC].kw if PCC in memory.orders else cycle.schedule_kw


def situation_of(cycle: Cycle, memory: Memory, roles: Roles) -> Situation:
    """The plant as it stands, with shed load left out."""
    site, seen, estimates = cycle.site, cycle.seen, memory.estimates
    ages_min = {name: (cycle.now_s - memory.runs[name].switched_s) / 60 for name in site.generators}
    at_rest = {name for name in site.generators if name in roles and roles[name].at_rest and not is_on(roles, name)}
    schedule_kw = agreed_exchange_kw(cycle, memory, roles)
    state = State(
        load_kw=estimates.drawn_kw,
        load_kvar={name: kvar for name in site.loads if (kvar := seen.get(name, "reactive_kvar")) is not None},
        unmetered_kw=_unmetered_kw(cycle, memory),
        available_kw={
            name: max(0.0, estimates.power_kw[name]) if name in roles else kw
            for name, kw in estimates.available_kw.items()
        },
        heat_kw=estimates.heat_kw,
        soc_percent={name: _charge_percent(site, memory, name) for name in (*site.batteries, *site.heat_stores)},
        running_for_minutes={name: age for name, age in ages_min.items() if is_on(roles, name)},
        stopped_for_minutes={name: age for name, age in ages_min.items() if name in at_rest},
        unavailable=frozenset(
            n for n in roles if not is_on(roles, n) and n not in at_rest and n not in site.renewables
        ),
        pinned_kw={n: role.pin_kw for n, role in roles.items() if role.pin_kw is not None and n not in site.renewables},
        schedule_kw=schedule_kw,
        ignore_schedule=schedule_kw is None,
        buy_price=cycle.buy_price or 0.0,
        sell_price=cycle.sell_price or 0.0,
        islanded=runs_as_island(memory),
        month_peak_kw=memory.accounts.month_peak_kw,
        delivered_kwh=memory.accounts.delivered_kwh,
        time=datetime.fromtimestamp(cycle.snapshot.time_s, UTC),
        interval_s=cycle.snapshot.row_s or max(cycle.settings.dispatch_interval_s, cycle.settings.cycle_s),
        charge_limit_kw={n: kw for n in site.batteries if (kw := seen.get(n, "charge_limit_kw")) is not None},
        discharge_limit_kw={n: kw for n in site.batteries if (kw := seen.get(n, "discharge_limit_kw")) is not None},
        master=memory.mastery.unit if memory.mastery.unit and is_on(roles, memory.mastery.unit) else None,
        bounds_kw=_ramp_bounds_kw(cycle, memory) if cycle.is_row else {},
        previous=memory.precedent,
        # Longer than any cycle waits, so that no decision depends on how fast the machine was: see `Snapshot.hurry`.
        deadline_s=max(SEARCH_S, 2 * cycle.settings.cycle_s),
    )
    if not cycle.is_row:
        state = _with_gains(cycle, memory, roles, state)
        state = _with_metering(cycle, memory, roles, state) if site.network else state
    return Situation(site if cycle.is_row else _steerable(cycle, roles), state)


def gain_is_adjustable(cycle: Cycle, roles: Roles, name: str) -> bool:
    if cycle.site.reserve.islanding != "adjustable_droop" or not cycle.takes(name, "droop_kw_per_hz"):
        return False
    return is_steered(roles, name)


def _with_gains(cycle: Cycle, memory: Memory, roles: Roles, state: State) -> State:
    fixed, fixed_flow = {}, {}
    for name in cycle.site.units:
        if not gain_is_adjustable(cycle, roles, name):
            fixed[name] = cycle.gains_kw_per_hz[name]
        elif state.islanded:
            fixed[name] = cycle.island_gain_kw_per_hz(name)
        if holds_flow(cycle, name) and not cycle.takes(name, "flow_droop_kw_per_hz"):
            fixed_flow[name] = flow_gain_kw_per_hz(cycle, memory, name)
    return replace(state, droop_kw_per_hz=fixed, flow_droop_kw_per_hz=fixed_flow)


def _with_metering(cycle: Cycle, memory: Memory, roles: Roles, state: State) -> State:
    """Estimated loads already hold the losses, which the network's dispatch must take out before it adds its own."""
    site, seen = cycle.site, cycle.seen
    sources: dict[str, Unit] = {**site.units, **site.renewables}
    kvar = {name: value for name in sources if (value := seen.get(name, "reactive_kvar")) is not None}
    estimated = frozenset(name for name in site.loads if seen.get(name, "power_kw") is None)
    pinned_kvar = {
        name: kvar.get(name, 0.0)
        for name, unit in sources.items()
        if unit.max_kvar > unit.min_kvar and not (is_steered(roles, name) and cycle.takes(name, "reactive_ref_kvar"))
    }
    metering = Metering(memory.estimates.power_kw, kvar, estimated, seen.get(PCC, "voltage_v"))
    return replace(state, metering=metering, pinned_kvar=pinned_kvar)


def _charge_percent(site: Site, memory: Memory, name: str) -> float:
    """A charge that has never been read is taken to be the lowest allowed."""
    return memory.estimates.soc_percent.get(name, site.batteries[name].floor_percent if name in site.batteries else 0.0)


def _unmetered_kw(cycle: Cycle, memory: Memory) -> dict[str, float]:
    other_kw = dict(memory.estimates.other_kw)
    if cycle.deviation_hz < -SAGGING_HZ:
        share = -LOAD_DAMPING * cycle.deviation_hz / cycle.site.frequency_hz
        other_kw = {area: kw + share * max(0.0, memory.estimates.area_kw[area]) for area, kw in other_kw.items()}
    return other_kw


def _ramp_bounds_kw(cycle: Cycle, memory: Memory) -> dict[str, tuple[float, float]]:
    """Live, a reference ramps toward its target. Within a row there is no later cycle to finish in."""
    bounds = {}
    for name, unit in cycle.site.units.items():
        run = memory.runs[name]
        if memory.targets and unit.ramp_kw_per_min and run.phase is Phase.RUNNING and run.switched_s < cycle.now_s:
            from_kw, reach_kw = memory.targets.power_kw[name], unit.ramp_kw_per_min * cycle.dt_s / 60
            bounds[name] = from_kw - reach_kw, from_kw + reach_kw
    return bounds


def can_switch(cycle: Cycle, load: str) -> bool:
    within_reach = load not in cycle.seen.silent and cycle.seen.get(load, "remote") != 0
    return within_reach and (cycle.takes(load, "connect_command") or cycle.takes(load, "power_ref_kw"))


def _steerable(cycle: Cycle, roles: Roles) -> Site:
    site = cycle.site
    lacking = [
        (name, "curtailable")
        for name, unit in site.renewables.items()
        if unit.curtailable and (name in roles or not cycle.takes(name, "power_ref_kw"))
    ]
    for name, load in site.loads.items():
        if load.shed and not can_switch(cycle, name):
            lacking.append((name, "shed"))
        elif load.shed:
            needs = {"partial": "power_ref_kw", "on_islanding": "shed_armed"}
            lacking += [
                (name, key) for key, point in needs.items() if getattr(load.shed, key) and not cycle.takes(name, point)
            ]
    return _without(site, tuple(lacking)) if lacking else site


@lru_cache(maxsize=8)
def _without(site: Site, lacking: tuple[tuple[str, str], ...]) -> Site:
    renewables, loads = dict(site.renewables), dict(site.loads)
    for name, ability in lacking:
        if ability == "curtailable":
            renewables[name] = renewables[name].model_copy(update={ability: False})
        elif shed := loads[name].shed:
            less = None if ability == "shed" else shed.model_copy(update={ability: False})
            loads[name] = loads[name].model_copy(update={"shed": less})
    return site.changed(renewables=renewables, loads=loads)


def demand_kw(memory: Memory) -> dict[str, float]:
    """What each load would draw if none were shed."""
    return {**memory.estimates.drawn_kw, **{name: cut.demand_kw for name, cut in memory.cuts.items()}}


def guided(cycle: Cycle, memory: Memory, situation: Situation, guidance: Guidance) -> Situation:
    site, state = cycle.site, situation.state
    cap_kw = guidance.peak_cap_kw
    if cap_kw is not None and not cycle.is_row:
        cap_kw = import_allowance_kw(cycle, memory.accounts, max(cap_kw, memory.accounts.month_peak_kw))
    flexible_kw = {
        name: guidance.flexible_kw.get(name, 0.0)
        for name, load in site.loads.items()
        if load.flexible and can_switch(cycle, name)
    }
    stores_kw = {name: kw for name, kw in guidance.heat_store_kw.items() if _store_can(cycle, name, kw)}
    return situation.changed(
        load_kw={**state.load_kw, **flexible_kw},
        heat_kw={**state.heat_kw, **stores_kw},
        stored_value_per_kwh=guidance.stored_value_per_kwh,
        planned_kw=guidance.planned_kw,
        hold_kw=guidance.hold_kw,
        peak_cap_kw=cap_kw,
        month_peak_kw=None if cap_kw is None else min(cap_kw, memory.accounts.month_peak_kw),
    )


def _store_can(cycle: Cycle, name: str, kw: float) -> bool:
    soc = cycle.seen.get(name, "soc_percent")
    return soc is not None and cycle.takes(name, "heat_ref_kw") and (soc > 0 if kw > 0 else soc < 100)


def planning_state(site: Site, memory: Memory) -> State | None:
    """Where a plan must start from, as of the last cycle. None until the plant has been measured."""
    estimates = memory.estimates
    if not estimates.balanced or memory.targets is None:
        return None
    ages_min = {
        name: (memory.clock_s - run.switched_s) / 60 for name, run in memory.runs.items() if name in site.generators
    }
    turning = {name for name in ages_min if memory.runs[name].phase in TURNING}
    order = memory.orders.get(PCC)
    return State(
        load_kw=demand_kw(memory),
        unmetered_kw=estimates.other_kw,
        available_kw=estimates.available_kw,
        heat_kw=estimates.heat_kw,
        soc_percent={name: _charge_percent(site, memory, name) for name in (*site.batteries, *site.heat_stores)},
        running_for_minutes={name: age for name, age in ages_min.items() if name in turning},
        stopped_for_minutes={name: age for name, age in ages_min.items() if name not in turning},
        unavailable=frozenset(memory.targets.unavailable),
        schedule_kw=order.kw if order else None,
        islanded=memory.mode.islanded,
        month_peak_kw=memory.accounts.month_peak_kw,
        delivered_kwh=memory.accounts.delivered_kwh,
        time=None if memory.time_s is None else datetime.fromtimestamp(memory.time_s, UTC),
        master=memory.mastery.unit,
        metering=Metering(estimates.power_kw, {}, frozenset()) if site.network else None,
    )
