"""Prometheus metrics, made from the last cycle when they are scraped. What is not known is left out, never zero."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from math import isfinite

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.control.decision import Mode, Ready, Severity
from controller.history.cycles import Cycle
from controller.serve.status import breaker_closed, grid_kw
from controller.serve.watch import Watch

_EVENT_KINDS = ("alarm", "command", "refusal", "mode")  # start at 0, so that `increase` sees the first of each


class Metrics:
    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._events = Counter(dict.fromkeys(_EVENT_KINDS, 0))
        self._dispatches = self._failed_writes = self._guard_refusals = 0
        self._writing: asyncio.Task[bytes] | None = None
        self._process = ProcessCollector(namespace="mgcc", registry=CollectorRegistry())

    def __call__(self, cycle: Cycle) -> None:
        self._events.update(event.kind for event in cycle.decision.events)
        self._dispatches += cycle.decision.dispatched is not None
        self._failed_writes += sum(outcome.failed for outcome in cycle.outcomes)
        self._guard_refusals += len(cycle.refusals)

    async def text(self) -> bytes:
        """The values are gathered on the loop, and written out off it. Scrapes that come together share the work."""
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(asyncio.to_thread(generate_latest, _Gathered(self._gather())))
        return await asyncio.shield(self._writing)

    def _gather(self) -> list[Metric]:
        daemon = self._watch.daemon
        metrics = [*self._of_daemon(), *self._process.collect()]
        if daemon.latest:
            online = {name: health.online for name, health in daemon.health.items()}
            metrics += [*_of_site(daemon.latest), *_of_assets(daemon.latest)]
            metrics.append(_by("device", "device_up", "Whether it answers.", online))
        return metrics

    def _of_daemon(self) -> Iterator[Metric]:
        watch, pace = self._watch, self._watch.daemon.pace
        yield _one("healthy", "Whether cycles are running, as /healthz says.", not watch.stale)
        yield _one("cycle_age_seconds", "Time since the last cycle ended.", watch.age_s)
        yield _one("cycle_duration_seconds", "How long the last cycle took.", pace.last_duration_s)
        yield _one("cycle_period_seconds", "Time between cycles.", watch.daemon.period_s)
        yield _one("open_streams", "Dashboards that are open.", watch.streams)
        yield CounterMetricFamily("mgcc_cycles", "Cycles completed.", pace.cycles)
        yield CounterMetricFamily("mgcc_missed_cycles", "Cycles dropped after a late one.", pace.missed)
        yield CounterMetricFamily("mgcc_dispatches", "Dispatches made.", self._dispatches)
        yield CounterMetricFamily("mgcc_failed_writes", "Writes that failed, each cycle.", self._failed_writes)
        yield CounterMetricFamily("mgcc_guard_refusals", "What the guard refused to write.", self._guard_refusals)
        events = CounterMetricFamily("mgcc_events", "Events recorded.", labels=["kind"])
        for kind, count in self._events.items():
            events.add_metric([kind], count)
        yield events


@dataclass(frozen=True)
class _Gathered:
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


def _of_site(cycle: Cycle) -> Iterator[Metric]:
    decision, targets, plan = cycle.decision, cycle.decision.targets, cycle.plan
    yield _by("site", "site_info", "The site's name.", {cycle.site.name: 1})
    yield _by("mode", "mode", "1 for the mode in force.", {mode: mode is decision.mode for mode in Mode})
    ready = {state.value: state is decision.readiness.state for state in Ready}
    yield _by("state", "readiness", "1 for the verdict on losing the grid now.", ready)
    yield _one("islanding_reserve", "Whether the site is to stay ready.", cycle.site.reserve.islanding != "none")
    yield _one("live", "1 when live, and 0 in shadow mode.", decision.live)
    yield _one("breaker_closed", "The PCC's breaker.", breaker_closed(cycle))
    yield _one("frequency_hz", "Frequency.", decision.frequency_hz)
    yield _one("grid_kw", "Exchange, positive on import.", grid_kw(cycle))
    yield _one("month_peak_kw", "This month's highest mean import.", decision.month_peak_kw)
    yield _one("cost_per_h", "What the plant costs an hour, as measured.", decision.cost_per_h)
    yield _one("buy_price", "Price of a kWh imported.", decision.buy_price)
    yield _one("sell_price", "Price of a kWh exported.", decision.sell_price)
    yield _one(
        "dispatch_violations", "Constraints that had to be relaxed.", len(targets.violations) if targets else None
    )
    yield _one("plan_valid", "Whether a plan covers now.", bool(plan and plan.step_at(decision.time_s) is not None))
    counts = {each.value: sum(alarm.severity is each for alarm in decision.alarms) for each in Severity}
    yield _by("severity", "alarms", "Active alarms.", counts)
    active = GaugeMetricFamily("mgcc_alarm", "1 for each active alarm.", labels=["key", "severity", "acknowledged"])
    for alarm in decision.alarms:
        active.add_metric([alarm.key, alarm.severity, str(alarm.acknowledged_by is not None).lower()], 1)
    yield active


def _of_assets(cycle: Cycle) -> Iterator[Metric]:
    decision, assets, flows = cycle.decision, cycle.decision.assets.items(), cycle.decision.flows.items()
    yield _by("asset", "power_kw", "Measured power.", {name: each.measured_kw for name, each in assets})
    yield _by("asset", "target_kw", "What dispatch expects.", {name: each.target_kw for name, each in assets})
    yield _by("asset", "soc_percent", "State of charge.", {name: each.soc_percent for name, each in assets})
    yield _by("asset", "load_kw", "A load's demand, shed or not.", decision.load_kw)
    yield _by("asset", "available_kw", "What a renewable could give.", decision.available_kw)
    yield _by("asset", "shed_kw", "Load that is shed.", decision.targets.shed_kw if decision.targets else {})
    yield _by("area", "flow_kw", "Flow into an area.", {area: flow.measured_kw for area, flow in flows})
    yield _by("area", "flow_max_kw", "Its limit, in the way it flows.", {area: flow.max_kw for area, flow in flows})


def _one(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"mgcc_{name}", meaning, value if value is not None and isfinite(value) else None)


def _by(label: str, name: str, meaning: str, values: Mapping[str, float | None]) -> Metric:
    family = GaugeMetricFamily(f"mgcc_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None and isfinite(value):
            family.add_metric([str(key)], value)
    return family
