"""The plant of a back-test: one row at a time, it does what it is told as far as physics allows.

It takes nothing on trust. Each order is held to the asset's power, energy and availability. What then does not balance
goes to the grid, and beyond the grid's limits to the running units, as droop would take it. The rest is curtailed, or
is load that nobody served.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from controller.control.decision import Targets
from controller.dispatch.state import State
from controller.planning.schedule import Schedule
from controller.series.clock import DAY_S, HOUR_S, to_wall
from controller.series.site import SiteSeries
from controller.site.assets import Battery, HeatStore
from controller.site.schema import PCC, Site
from drivers.readings import Quality, Reading, Readings

Span = tuple[float, float]
NOISE_KW = 1e-5


class RowPlant:
    def __init__(self, site: Site, series: SiteSeries, start: State) -> None:
        self._site, self._series, self._start = site, series, start
        self._stores: dict[str, Battery | HeatStore] = {**site.batteries, **site.heat_stores}
        self._soc_percent = dict(start.soc_percent)
        self._running_minutes = dict(start.running_for_minutes)
        self._stopped_minutes = dict(start.stopped_for_minutes)
        self._delivered_kwh = dict(start.delivered_kwh)
        self._days = to_wall(series.edges, site.zone) // DAY_S
        self._rows = len(series)
        self._log: dict[str, dict[str, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros(self._rows)))
        self._grid_kw, self._lost_kw = np.zeros((2, self._rows))
        self._masters: list[str | None] = []
        self.row = 0
        self.breaches: Counter[str] = Counter()  # of the network's limits, in rows
        self.overruled_kwh = 0.0  # by how much the plant departed from its orders

    @property
    def last_grid_kw(self) -> float:
        return float(self._grid_kw[self.row - 1]) if self.row else 0.0

    def state(self) -> State:
        """All that can be measured as the row in progress starts."""
        flexible = [name for name, load in self._site.loads.items() if load.flexible]
        return replace(
            self._start,
            load_kw=self._now(self._series.load_kw),
            available_kw=self._now(self._series.available_kw),
            heat_kw=self._now(self._series.heat_kw),
            soc_percent=dict(self._soc_percent),
            running_for_minutes=dict(self._running_minutes),
            stopped_for_minutes=dict(self._stopped_minutes),
            delivered_kwh={name: self._delivered_kwh.get(name, 0.0) for name in flexible},
        )

    def readings(self) -> Readings:
        points: dict[str, dict[str, float]] = defaultdict(dict)
        for point, values in (
            ("power_kw", self._now(self._series.load_kw)),
            ("available_kw", self._now(self._series.available_kw)),
            ("heat_kw", self._now(self._series.heat_kw)),
            ("soc_percent", self._soc_percent),
            ("fault", dict.fromkeys(self._start.unavailable, 1.0)),
        ):
            for name, value in values.items():
                points[name][point] = value
        if self._site.grid:
            points[PCC] = {"power_kw": self.last_grid_kw, "breaker_closed": float(not self._start.islanded)}
        return {name: {p: Reading(v, Quality.GOOD, 0.0) for p, v in own.items()} for name, own in points.items()}

    def follow(self, orders: Targets, refused: Collection[str] = (), master: str | None = None) -> None:
        """Run the row in progress. An asset whose write the guard `refused` stays where it was."""
        site, hours = self._site, float(self._series.duration_s[self.row]) / HOUR_S
        running = {n for n in site.generators if n in orders.running and n not in self._start.unavailable}
        spans = self._spans(running, hours)
        asked_kw = {name: orders.power_kw.get(name, 0.0) for name in spans}
        asked_kw |= {name: self._log["power_kw"][name][self.row - 1] for name in refused if name in spans}
        power_kw = {name: _within(kw, spans[name]) for name, kw in asked_kw.items()}
        demand_kw = self._now(self._series.load_kw)
        shed_kw = {name: _within(orders.shed_kw.get(name, 0.0), (0, max(kw, 0))) for name, kw in demand_kw.items()}
        flexible_kw = {
            name: _within(orders.flexible_kw.get(name, 0.0), (0, load.flexible.block_kw * load.flexible.blocks))
            for name, load in site.loads.items()
            if load.flexible
        }
        lacking_kw = sum(demand_kw.values()) - sum(shed_kw.values()) + sum(flexible_kw.values())
        if site.network:
            drawn_kw = {name: kw - shed_kw[name] for name, kw in demand_kw.items()} | flexible_kw
            lacking_kw += self._losses_kw(orders, power_kw, drawn_kw, master)
        lacking_kw -= sum(power_kw.values())
        self._grid_kw[self.row] = grid_kw = _within(lacking_kw, self._grid_span())
        lacking_kw = _take_up(lacking_kw - grid_kw, power_kw, spans)
        if lacking_kw > 0:
            lacking_kw = -_take_up(-lacking_kw, flexible_kw, {name: (0, kw) for name, kw in flexible_kw.items()})
            _take_up(lacking_kw, shed_kw, {name: (0, max(demand_kw[name], 0)) for name in self._shedding_order()})
        self.overruled_kwh += hours * sum(abs(power_kw[name] - orders.power_kw.get(name, 0.0)) for name in spans)

        heat_kw, shortage_kw = self._heat(orders, power_kw, hours)
        self._advance(running, {**power_kw, **heat_kw}, flexible_kw, hours)
        self._record(power_kw=power_kw, shed_kw=shed_kw, flexible_kw=flexible_kw, soc_percent=self._soc_percent)
        self._record(heat_kw=heat_kw, heat_shortage_kw=shortage_kw, running={n: n in running for n in site.generators})
        self._masters.append(master)
        self.row += 1

    def schedule(self) -> Schedule:
        """What happened, once every row has run."""
        log = {field: dict(by_name) for field, by_name in self._log.items()}
        return Schedule(
            time_s=self._series.time,
            step_s=self._series.duration_s,
            grid_kw=self._grid_kw,
            losses_kw=self._lost_kw if self._site.network else None,
            master=tuple(self._masters),
            **log,
        )

    def _now(self, columns: Mapping[str, np.ndarray]) -> dict[str, float]:
        return {name: float(values[self.row]) for name, values in columns.items()}

    def _record(self, **fields: Mapping[str, float]) -> None:
        for field, values in fields.items():
            columns = self._log[field]
            for name, value in values.items():
                columns[name][self.row] = value

    def _losses_kw(
        self, orders: Targets, power_kw: Mapping[str, float], drawn_kw: Mapping[str, float], master: str | None
    ) -> float:
        from controller.studies.backtest.wires import losses_and_breaches  # the power flow is slow to import

        state = replace(self._start, load_kw=drawn_kw)
        self._lost_kw[self.row], breaches = losses_and_breaches(self._site, state, orders, power_kw, master)
        self.breaches.update(breaches)
        return float(self._lost_kw[self.row])

    def _grid_span(self) -> Span:
        grid = self._site.grid
        return (0.0, 0.0) if grid is None or self._start.islanded else (-grid.export_max_kw, grid.import_max_kw)

    def _spans(self, running: Collection[str], hours: float) -> dict[str, Span]:
        """What each source can give in this row, in the order in which they take up an imbalance."""
        site = self._site
        spans = {name: self._store_span(name, hours) for name in site.batteries}
        spans |= {name: (g.min_kw, g.max_kw) if name in running else (0, 0) for name, g in site.generators.items()}
        for name, kw in self._now(self._series.available_kw).items():
            spans[name] = (min(kw, 0) if site.renewables[name].curtailable else kw, kw)
        return spans | {name: (0, 0) for name in self._start.unavailable if name in spans}

    def _store_span(self, name: str, hours: float) -> Span:
        store, soc = self._stores[name], self._kept_percent(name, hours)
        low, high = (store.soc_min_percent, store.soc_max_percent) if isinstance(store, Battery) else (0, 100)
        room_kw = max(high - soc, 0) * store.capacity_kwh / store.charge_efficiency_percent / hours
        left_kw = max(soc - low, 0) * store.capacity_kwh * store.discharge_efficiency_percent / 1e4 / hours
        return -min(store.charge_max_kw, room_kw), min(store.discharge_max_kw, left_kw)

    def _kept_percent(self, name: str, hours: float) -> float:
        store = self._stores[name]
        loss_percent = store.loss_percent_per_h if isinstance(store, HeatStore) else 0.0
        return float(self._soc_percent[name] * (1 - loss_percent / 100) ** hours)

    def _shedding_order(self) -> Iterable[str]:
        sheds = {name: self._site.loads[name].shed for name in self._series.load_kw}
        ranks = {name: (shed.priority, shed.cost_per_kwh) if shed else (np.inf, 0) for name, shed in sheds.items()}
        return sorted(ranks, key=ranks.__getitem__)

    def _heat(
        self, orders: Targets, power_kw: Mapping[str, float], hours: float
    ) -> tuple[dict[str, float], dict[str, float]]:
        site = self._site
        made_kw = sum(power_kw[name] / unit.heat.power_to_heat for name, unit in site.generators.items() if unit.heat)
        spans = {name: (boiler.min_kw, boiler.max_kw) for name, boiler in site.boilers.items()}
        spans |= {name: self._store_span(name, hours) for name in site.heat_stores}
        spans |= {name: (0, 0) for name in self._start.unavailable if name in spans}
        heat_kw = {name: _within(orders.heat_kw.get(name, 0.0), span) for name, span in spans.items()}
        demand_kw = {name: max(kw, 0) for name, kw in self._now(self._series.heat_kw).items()}
        lacking_kw = max(sum(demand_kw.values()) - made_kw - sum(heat_kw.values()), 0)
        # A store cannot take heat that nobody makes.
        lacking_kw = _take_up(lacking_kw, heat_kw, {name: (kw, 0) for name, kw in heat_kw.items() if kw < 0})
        cheapest_first = sorted(demand_kw, key=lambda name: site.heat_loads[name].shortage_cost_per_kwh)
        shortage_kw = dict.fromkeys(demand_kw, 0.0)
        _take_up(lacking_kw, shortage_kw, {name: (0, demand_kw[name]) for name in cheapest_first})
        return heat_kw, shortage_kw

    def _advance(
        self, running: Collection[str], given_kw: Mapping[str, float], flexible_kw: Mapping[str, float], hours: float
    ) -> None:
        for name, store in self._stores.items():
            kw = given_kw[name]
            spent_kw = (
                kw * 100 / store.discharge_efficiency_percent if kw > 0 else kw * store.charge_efficiency_percent / 100
            )
            soc = self._kept_percent(name, hours) - 100 * spent_kw * hours / store.capacity_kwh
            self._soc_percent[name] = _within(soc, (0, 100))
        committed = [name for name, generator in self._site.generators.items() if generator.commitment]
        self._running_minutes = {n: self._running_minutes.get(n, 0) + 60 * hours for n in committed if n in running}
        self._stopped_minutes = {n: self._stopped_minutes.get(n, 0) + 60 * hours for n in committed if n not in running}
        same_day = self._days[self.row + 1] == self._days[self.row]
        self._delivered_kwh = {
            n: self._delivered_kwh.get(n, 0) + kw * hours for n, kw in flexible_kw.items() if same_day
        }


def _within(value: float, span: Span) -> float:
    return float(min(max(value, span[0]), span[1]))


def _take_up(amount_kw: float, levels_kw: dict[str, float], spans: Mapping[str, Span]) -> float:
    """Move each level in turn, within its span, until `amount_kw` is added. Returns what is left of it."""
    for name, span in spans.items():
        if abs(amount_kw) <= NOISE_KW:
            return 0.0
        before_kw = levels_kw[name]
        levels_kw[name] = _within(before_kw + amount_kw, span)
        amount_kw -= levels_kw[name] - before_kw
    return amount_kw
