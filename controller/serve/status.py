"""The last cycle as the API shows it. These names are public, so they are kept apart from the step's own types."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from controller.control.decision import Event, Mode, Readiness, Severity, Targets
from controller.control.memory import Memory
from controller.history.cycles import Cycle
from controller.runtime.daemon import Daemon
from controller.series.clock import iso_time
from controller.site.schema import PCC, Site
from drivers.readings import Health, Quality, Reading


@dataclass(frozen=True)
class Order:
    """An operator's or a DMS's. Without `kw` the unit is withdrawn."""

    kw: float | None
    left_s: float
    who: str


@dataclass(frozen=True)
class Asset:
    state: str
    measured_kw: float | None
    target_kw: float | None
    estimated_kw: float | None  # a load's demand, or what a renewable could give
    soc_percent: float | None
    reason: str
    limit: str | None
    references: Mapping[str, float]


@dataclass(frozen=True)
class Flow:
    measured_kw: float | None
    target_kw: float | None
    max_kw: float | None
    load_kw: float | None
    marginal_price: float | None


@dataclass(frozen=True)
class Device:
    online: bool
    problem: str
    age_s: float | None  # of its freshest good reading
    doubtful_points: Mapping[str, Quality]
    warnings: tuple[str, ...]
    lacks_revert: bool


@dataclass(frozen=True)
class Alarm:
    key: str
    severity: Severity
    message: str
    since: str
    acknowledged_by: str | None


@dataclass(frozen=True)
class Happening:
    time: str
    kind: str
    subject: str
    message: str
    who: str


@dataclass(frozen=True)
class Dispatch:
    status: str
    cost_per_h: float
    guided_by: str
    violations: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Pace:
    cycles: int
    missed: int
    period_s: float
    last_duration_s: float
    stale_after_s: float


@dataclass(frozen=True)
class Status:
    site: str
    site_loaded: str  # changes when the site is reloaded or the daemon restarts
    time: str
    stale: bool  # cycles have stopped, and all the rest is as it was at `time`
    live: bool
    mode: Mode
    mode_reason: str
    readiness: Readiness
    grid_kw: float | None
    breaker_closed: bool | None
    grid_healthy: bool | None
    frequency_hz: float | None
    master: str | None
    cost_per_h: float | None
    buy_price: float | None
    sell_price: float | None
    month_peak_kw: float
    exchange_range_kw: tuple[float, float] | None
    dispatch: Dispatch | None
    plan_made: str | None
    assets: Mapping[str, Asset]
    flows: Mapping[str, Flow]
    devices: Mapping[str, Device]
    orders: Mapping[str, Order]
    alarms: tuple[Alarm, ...]
    events: tuple[Happening, ...]
    pace: Pace


def status_of(
    daemon: Daemon, cycle: Cycle, events: Iterable[Event], *, site_loaded: str, stale: bool, stale_after_s: float
) -> Status:
    site, decision, pace = cycle.site, cycle.decision, daemon.pace
    made_s = cycle.plan.made_s if cycle.plan else None
    return Status(
        site=site.name,
        site_loaded=site_loaded,
        time=local_time(site, decision.time_s),
        stale=stale,
        live=decision.live,
        mode=decision.mode,
        mode_reason=decision.mode_reason,
        readiness=decision.readiness,
        grid_kw=grid_kw(cycle),
        breaker_closed=breaker_closed(cycle),
        grid_healthy=_grid_healthy(cycle),
        frequency_hz=decision.frequency_hz,
        master=decision.master,
        cost_per_h=decision.cost_per_h,
        buy_price=decision.buy_price,
        sell_price=decision.sell_price,
        month_peak_kw=decision.month_peak_kw,
        exchange_range_kw=decision.exchange_range_kw,
        dispatch=_dispatch(decision.targets) if decision.targets else None,
        plan_made=None if made_s is None else local_time(site, made_s),
        assets=_assets(cycle),
        flows=_flows(cycle),
        devices={name: _device(each, cycle.snapshot.readings.get(name, {})) for name, each in daemon.health.items()},
        orders=_orders(daemon.memory),
        alarms=tuple(
            Alarm(each.key, each.severity, each.message, local_time(site, each.since_s), each.acknowledged_by)
            for each in decision.alarms
        ),
        events=tuple(happening(site, event) for event in events),
        pace=Pace(pace.cycles, pace.missed, daemon.period_s, pace.last_duration_s, stale_after_s),
    )


def local_time(site: Site, time_s: float) -> str:
    return iso_time(int(time_s), site.zone)


def happening(site: Site, event: Event) -> Happening:
    return Happening(local_time(site, event.time_s), event.kind, event.subject, event.message, event.who)


def grid_kw(cycle: Cycle) -> float | None:
    flow = cycle.decision.flows.get(cycle.site.root)
    return flow.measured_kw if flow and cycle.site.grid else None


def breaker_closed(cycle: Cycle) -> bool | None:
    """A stand-alone site has no breaker, rather than an open one."""
    return cycle.decision.breaker_closed if cycle.site.grid else None


def _grid_healthy(cycle: Cycle) -> bool | None:
    reading = cycle.snapshot.readings.get(PCC, {}).get("grid_healthy")
    return bool(reading.value) if reading and reading.quality is Quality.GOOD else None


def _dispatch(targets: Targets) -> Dispatch:
    return Dispatch(
        targets.status, targets.cost_per_h, targets.guided_by, tuple(targets.violations.values()), targets.notes
    )


def _assets(cycle: Cycle) -> dict[str, Asset]:
    decision = cycle.decision
    references: dict[str, dict[str, float]] = {}
    for reference in decision.references:
        references.setdefault(reference.asset, {})[reference.point] = reference.value
    estimates_kw = {**decision.load_kw, **decision.heat_load_kw, **decision.available_kw}
    return {
        name: Asset(**view._asdict(), estimated_kw=estimates_kw.get(name), references=references.get(name, {}))
        for name, view in decision.assets.items()
    }


def _flows(cycle: Cycle) -> dict[str, Flow]:
    decision = cycle.decision
    prices = decision.targets.marginal_price if decision.targets else {}
    return {
        area: Flow(*view, decision.area_load_kw.get(area), prices.get(area)) for area, view in decision.flows.items()
    }


def _device(health: Health, readings: Mapping[str, Reading]) -> Device:
    doubts = {point: each.quality for point, each in readings.items() if each.quality is not Quality.GOOD}
    age_s = min((each.age_s for each in readings.values()), default=None)
    return Device(health.online, health.problem, age_s, doubts, health.warnings, health.lacks_revert)


def _orders(memory: Memory) -> dict[str, Order]:
    return {name: Order(order.kw, order.until_s - memory.clock_s, order.who) for name, order in memory.orders.items()}
