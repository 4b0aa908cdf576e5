"""One interval's assets as columns, with a balance for each area and one for heat.

The sources come first, in order, and then the flow into each area, so that the root's is the import. Renewables and
loads enter as what is curtailed or shed, which is 0 when all is well.
"""

from collections.abc import Mapping
from math import ceil, inf

from controller.dispatch.costs import delivery_cost_per_kwh
from controller.dispatch.interval import Interval, battery_span_kw, narrowed, within
from controller.dispatch.layout import curve_column
from controller.dispatch.program import TOLERANCE_KW, Column, Program, Rank, Row, convex_pieces, steps
from controller.site.schema import PCC

ARMING_COST = 50  # in faint prices: a load is armed only where that buys something
MASTER_STOPS = 1000.0  # the master is stopped after all the others


class Model:
    """While `relaxing`, it has columns for what may be given up beyond priced load, so that it is always feasible."""

    def __init__(self, interval: Interval, *, relaxing: bool) -> None:
        self.interval, self.relaxing = interval, relaxing
        self.program = Program([source.column for source in interval.sources], money_unit=interval.prices.money_unit)
        self.grid = len(interval.sources)
        self.curtailed: dict[str, int] = {}
        self.shed: dict[str, int] = {}
        self.armed: dict[str, int] = {}
        self.heat: dict[str, int] = {}
        self.heat_shortage: dict[str, int] = {}
        self.reactive: dict[str, int] = {}
        self.start: dict[int, float] = {}  # where a direct search may begin
        self.losses: int | None = None
        self.unmet: list[tuple[str, str, int]] = []  # the kind, name and column of what counts as a violation
        self._terms: list[dict[int, float]] = [{} for _ in interval.layout.areas]
        for place, source in enumerate(interval.sources):
            self._terms[source.area][place] = 1.0
        self._add_flows()
        self._add_curtailment()
        self._add_shedding()
        if relaxing:
            self._add_last_resorts()
        self._add_heat()
        self._add_charge_band()
        self.program.balances[:0] = [
            Row("balance", area, list(terms), list(terms.values()), kw, kw)
            for area, terms, kw in zip(interval.layout.areas, self._terms, interval.net_load_kw, strict=True)
        ]

    def previous_values(self) -> Mapping[int, float]:
        previous = self.interval.state.previous
        if previous is None:
            return {}
        outputs = {source.name: place for place, source in enumerate(self.interval.sources)} | self.heat
        values = {index: previous.power_kw[name] for name, index in outputs.items() if name in previous.power_kw}
        values |= {index: inf if previous.shed_kw.get(name) else 0.0 for name, index in self.shed.items()}
        values |= {index: inf if name in previous.armed else 0.0 for name, index in self.armed.items()}
        values[self.grid] = previous.grid_kw
        return {index: min(value, self.program.columns[index].high) for index, value in values.items()}

    def add_arming(self) -> None:
        interval = self.interval
        for name, shed in self.shed.items():
            terms, kw = interval.site.loads[name].shed, self.program.columns[shed].high
            if terms and terms.on_islanding:
                price = ARMING_COST * interval.prices.faint_per_kwh * (2 + terms.priority / (1 + abs(terms.priority)))
                self.armed[name] = self.program.add(Column(name, 0.0, kw, price, pieces=steps((0.0, kw))))
                self.program.limits.append(Row("arming", name, (self.armed[name], shed), (1.0, 1.0), -inf, kw))

    def allow_stops(self) -> None:
        program, interval = self.program, self.interval
        for place, source in enumerate(interval.sources):
            name, column = source.name, source.column
            if name in interval.site.generators and name not in interval.state.pinned_kw and column.low > 0:
                running = column.pieces or convex_pieces([(column.low, column.high)], (), lambda _: 0.0)
                stopped = ((0.0, -interval.layout.curves[name].fixed),)
                program.columns[place] = column._replace(low=0.0, pieces=(stopped, *running))
                weight = MASTER_STOPS if name == interval.master else 1.0
                program.limits.append(Row("stop", name, (place,), (weight / column.low,), weight, inf, Rank.RUNNING))

    def _add_flows(self) -> None:
        layout = self.interval.layout
        self._terms[0][self.program.add(self._grid_column())] = 1.0
        for area in range(1, len(layout.areas)):
            flow = self.program.add(Column(layout.ties[area], -layout.tie_max_kw[area], layout.tie_max_kw[area]))
            self._terms[area][flow], self._terms[layout.parent[area]][flow] = 1.0, -1.0
        if (kw := self.interval.prices.schedule_kw) is not None:
            self.program.limits.append(Row("schedule", PCC, (self.grid,), (1.0,), kw, kw, Rank.SCHEDULE))

    def _grid_column(self) -> Column:
        interval = self.interval
        grid, state, prices = interval.site.grid, interval.state, interval.prices
        if grid is None or interval.islanded:
            return Column(PCC, 0.0, 0.0)
        # A limit written as "plenty" would ruin the scaling, so it is cut to twice all that the site could move.
        plenty_kw = 2 * (interval.layout.capacity_kw + sum(map(abs, interval.demand_kw))) + 1
        span = (-min(grid.export_max_kw, plenty_kw), min(grid.import_max_kw, plenty_kw))
        buy, sell = prices.buy_per_kwh, prices.sell_per_kwh
        peak_kw, surcharge = inf, 0.0
        if state.peak_cap_kw is not None or (state.month_peak_kw is not None and grid.demand_charge_per_kw):
            peak_kw = max(state.peak_cap_kw or 0.0, state.month_peak_kw or 0.0)
            # A new peak is paid for once, but a load cut off to avoid it would stay off all month.
            below_shedding = max(0.99 * (interval.layout.cheapest_shed_per_kwh - buy), 0.0)
            surcharge = min(grid.demand_charge_per_kw or prices.firm_per_kwh, below_shedding)
        if buy == sell and not surcharge:
            return Column(PCC, *span, buy)

        def cost(kw: float) -> float:
            return kw * (buy if kw > 0 else sell) + surcharge * max(kw - peak_kw, 0.0)

        return Column(PCC, *span, pieces=convex_pieces([span], (0.0, peak_kw), cost))

    def _add_curtailment(self) -> None:
        interval = self.interval
        for name, kw in interval.available_kw.items():
            renewable = interval.site.renewables[name]
            if renewable.curtailable and kw > 0 and name not in interval.state.pinned_kw:
                low_kw, high_kw = within(narrowed((0.0, kw), name, interval.state), (0.0, kw))
                price = interval.prices.faint_per_kwh - delivery_cost_per_kwh(renewable)
                self.curtailed[name] = self.program.add(Column(name, kw - high_kw, kw - low_kw, price))
                self._terms[interval.layout.area_of[name]][self.curtailed[name]] = -1.0

    def _add_shedding(self) -> None:
        interval = self.interval
        unit_price = max(min(interval.layout.cheapest_shed_per_kwh, 1e6), 1e-3)
        for name in interval.layout.sheddable:
            load, kw = interval.site.loads[name], interval.state.load_kw.get(name, 0.0)
            if kw <= TOLERANCE_KW:
                continue
            if load.shed:
                price = load.shed.cost_per_kwh + interval.prices.faint_per_kwh
                column = Column(name, 0.0, kw, price, pieces=() if load.shed.partial else steps((0.0, kw)))
                level, weight = (Rank.SHEDDABLE, float(load.shed.priority)), max(price / unit_price, 1.0)
            else:
                block_kw = load.flexible.block_kw if load.flexible else kw
                kept_kw = [block_kw * count for count in range(min(ceil(kw / block_kw - 1e-6), 1000))]
                choices = steps([0.0, *(kw - kept for kept in reversed(kept_kw))])
                column = Column(name, 0.0, kw, 2 * interval.prices.firm_per_kwh, pieces=choices)
                level, weight = (Rank.SHEDDABLE, -inf), 1.0
            self.shed[name] = self.program.add(column, level, weight)
            self._terms[interval.layout.area_of[name]][self.shed[name]] = 1.0

    def _add_last_resorts(self) -> None:
        layout, state = self.interval.layout, self.interval.state
        for name in layout.critical:
            if (kw := state.load_kw.get(name, 0.0)) > 0:
                self.shed[name] = self._add_unmet("critical_load", name, layout.area_of[name], kw, Rank.CRITICAL)
        for area, name in enumerate(layout.areas):
            if (kw := state.unmetered_kw.get(name, 0.0)) > 0:
                self._add_unmet("critical_load", name, area, kw, Rank.CRITICAL)
            self._add_unmet("deficit", name, area, inf, Rank.PHYSICAL)
            self._add_unmet("surplus", name, area, inf, Rank.PHYSICAL, supplies=-1.0)

    def _add_unmet(self, kind: str, name: str, area: int, most_kw: float, rank: Rank, supplies: float = 1.0) -> int:
        index = self.program.add(Column(name, 0.0, most_kw), (rank, 0))
        self._terms[area][index] = supplies
        self.unmet.append((kind, name, index))
        return index

    def _add_heat(self) -> None:
        interval, program = self.interval, self.program
        site, state = interval.site, interval.state
        if not (site.heat_loads or site.boilers or site.heat_stores):
            return
        faint = interval.prices.faint_per_kwh
        for name, boiler in site.boilers.items():
            if name not in state.unavailable:
                span = narrowed((boiler.min_kw, boiler.max_kw), name, state)
                column = curve_column(name, interval.layout.curves[name], span)
                self.heat[name] = program.add(column._replace(linear=column.linear + faint))
        # A store keeps to its order, but is not filled with heat that a customer goes short of.
        shortage_costs = [load.shortage_cost_per_kwh / 2 for load in site.heat_loads.values()]
        worth = min([100 * interval.prices.firm_per_kwh, *shortage_costs])
        for name in site.heat_stores:
            if name not in state.unavailable:
                kw = state.heat_kw.get(name, 0.0)
                self.heat[name] = program.add(Column(name, kw, max(kw, 0.0), worth))
        demand_kw = {name: max(state.heat_kw.get(name, 0.0), 0.0) for name in site.heat_loads}
        for name, kw in demand_kw.items():
            self.heat_shortage[name] = program.add(Column(name, 0.0, kw, site.heat_loads[name].shortage_cost_per_kwh))
        terms = dict.fromkeys([*self.heat.values(), *self.heat_shortage.values()], 1.0)
        for place, source in enumerate(interval.sources):
            if (generator := site.generators.get(source.name)) and generator.heat:
                terms[place] = 1 / generator.heat.power_to_heat
        if terms:
            program.limits.append(Row("heat", "heat", list(terms), list(terms.values()), sum(demand_kw.values()), inf))

    def _add_charge_band(self) -> None:
        """A battery that is master may use its whole charge, but only once nothing else will do."""
        interval, name = self.interval, self.interval.master
        if name and (battery := interval.site.batteries.get(name)):
            band = (battery.floor_percent, battery.ceiling_percent)
            low_kw, high_kw = battery_span_kw(name, battery, interval.state, interval.hours, band)
            place = [source.name for source in interval.sources].index(name)
            column = self.program.columns[place]
            if column.low < low_kw or column.high > high_kw:
                span = within((low_kw, high_kw), (column.low, column.high))
                self.program.limits.append(Row("charge_band", name, (place,), (1.0,), *span, Rank.CHARGE_BAND))
