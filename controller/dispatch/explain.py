"""Why each reference is what it is, in a sentence, and which limits bind at what price.

A limit's price is its dual: what one more kW of room would save an hour. What a reserve costs a unit is what it would
gain by using that room at today's marginal price. A dual far above any price on the site may be arbitrary, so it is
measured by solving again.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

from controller.dispatch.convex import saving_per_kw
from controller.dispatch.layout import Source
from controller.dispatch.program import TOLERANCE_KW, Column, Row, distance
from controller.dispatch.reserves import BOTH, ISLANDING, SHARED, VARIATION
from controller.dispatch.result import Binding, Explanation, Reason
from controller.dispatch.trial import Trial
from controller.site.schema import PCC

INTERNAL = ("drain", "arming", "heat", "stop")
PURPOSES = {
    VARIATION: "swings in load and renewables",
    ISLANDING: "islanding",
    BOTH: "islanding and a swing together",
    "no_droop": "islanding, since no running unit has a droop gain",
    "frequency": "frequency after islanding",
    "ride_through": "riding through an outage",
    "charge_band": "the master's balancing",
}
NEAR_KW = 5 * TOLERANCE_KW
MOST_MEASURED = 10


def explain(trial: Trial, stopped: Sequence[str]) -> Explanation:
    x = trial.solution.x
    story = _Story(trial, x)
    model, interval = trial.model, trial.model.interval
    site = interval.site
    reasons = {name: story.idle(name, stopped) for name in (*site.units, *site.boilers, *site.heat_stores)}
    reasons |= {source.name: story.source(place, source) for place, source in enumerate(interval.sources)}
    reasons |= {name: story.renewable(name) for name in site.renewables}
    reasons |= {name: story.load(name) for name in interval.layout.sheddable}
    reasons |= {name: story.load(name) for name, index in model.shed.items() if x[index] > TOLERANCE_KW}
    reasons |= {name: story.heat(name, index) for name, index in model.heat.items()}
    if site.grid:
        reasons[PCC] = story.exchange()
    return Explanation(reasons, story.binding())


def _kw(amount: float) -> str:
    return f"{amount:z,.1f}".removesuffix(".0") + " kW"


def _money(amount: float) -> str:
    return f"{amount:z,.2f}" if abs(amount) >= 1 or abs(amount) < 5e-4 else f"{amount:.3f}".removesuffix("0")


def _doing(battery_kw: float) -> str:
    if abs(battery_kw) < NEAR_KW:
        return "idle"
    return f"{'discharges' if battery_kw > 0 else 'charges'} at {_kw(abs(battery_kw))}"


class _Story:
    def __init__(self, trial: Trial, x: Sequence[float]) -> None:
        self.trial, self.x, self.model, self.interval = trial, x, trial.model, trial.model.interval
        self.priced = len(trial.solution.balance_prices) > 0
        self.faint = 3 * self.interval.prices.faint_per_kwh
        prices, dearest = self.interval.prices, self.interval.layout.running_costs_per_kwh[-1:]
        known = (prices.buy_per_kwh, prices.sell_per_kwh, *dearest, *trial.solution.balance_prices)
        self.plausible_per_kwh, self.measured = 2 * max(map(abs, known)), 0
        self.held: list[tuple[Row, bool, float]] = []  # each binding row, whether at its upper side, and its price
        for index, row in enumerate(self.model.program.all_limits()):
            activity = row.activity(x)
            price = float(trial.solution.limit_prices[index]) if self.priced else 0.0
            touches = activity >= row.high - NEAR_KW or activity <= row.low + NEAR_KW
            if touches and row.kind not in INTERNAL and (abs(price) > self.faint or not self.priced):
                upper = price > 0 if self.priced else activity >= row.high - NEAR_KW
                of_the_areas = row.kind in PURPOSES or row.kind == "schedule"
                self.held.append((row, upper, self._confirmed(abs(price), row, index) if of_the_areas else abs(price)))
        self.held.sort(key=lambda held: -held[2])
        self.held_by_name = defaultdict(list)
        for held in self.held:
            self.held_by_name[held[0].name].append(held)

    def binding(self) -> tuple[Binding, ...]:
        found = [
            Binding(row.kind, row.name, "upper" if upper else "lower", round(price, 8))
            for row, upper, price in self.held
        ]
        model = self.model
        flows = range(model.grid, model.grid + len(self.interval.layout.areas))
        kinds = dict.fromkeys(flows, "tie_limit") | {model.grid: "pcc_limit"}
        for index in [*range(model.grid), *flows, *model.heat.values()]:
            column, price = model.program.columns[index], self._bound_price(index)
            upper = self.x[index] >= column.high - NEAR_KW
            touches = upper or self.x[index] <= column.low + NEAR_KW
            if touches and column.low < column.high and (price > self.faint or not self.priced):
                kind, price = kinds.get(index, "unit_limit"), self._confirmed(price, column, index)
                found.append(Binding(kind, column.name, "upper" if upper else "lower", round(price, 8)))
        return tuple(sorted(found, key=lambda binding: -binding.price_per_kwh))

    def idle(self, name: str, stopped: Sequence[str]) -> Reason:
        if name in stopped:
            return Reason("must stop: nothing can take its minimum output", "unit_stopped")
        return Reason("not available" if name in self.interval.state.unavailable else "stopped")

    def source(self, place: int, source: Source) -> Reason:
        kw, state = self.x[place], self.interval.state
        if source.name in state.pinned_kw:
            return Reason(f"left at {_kw(kw)}: it is not following dispatch", "pinned")
        reason = self._reserve(place, source) or self._at_limit(kw, source) or self._by_price(kw, source)
        if source.holds_flow:
            area, flow_kw = self.interval.layout.areas[source.area], self.x[self.model.grid + source.area]
            held = f"the flow into {area}" if source.area else "the exchange"
            return Reason(f"holds {held} at {_kw(flow_kw)}; {reason.text}", reason.limit)
        return reason

    def renewable(self, name: str) -> Reason:
        interval, index = self.interval, self.model.curtailed.get(name)
        kw = interval.available_kw[name]
        if name in interval.state.unavailable:
            return Reason("not available")
        if index is None or self.x[index] <= TOLERANCE_KW:
            return Reason(f"gives all that is available, {_kw(kw)}")
        start = f"curtailed to {_kw(kw - self.x[index])} of {_kw(kw)}"
        if self.x[index] <= self.model.program.columns[index].low + NEAR_KW:
            return Reason(f"{start}: that is as far as its reference may move now", "bounds")
        if not interval.islanded and self.x[self.model.grid] > TOLERANCE_KW and interval.prices.buy_per_kwh < 0:
            return Reason(f"{start}: the grid pays {_money(-interval.prices.buy_per_kwh)} for each kWh imported")
        if limit := next((row for row, _, _ in self.held), None):
            return Reason(f"{start}: more would break {_limit_words(limit)}", limit.kind)
        return Reason(f"{start}: nothing can take more at a profit", "surplus")

    def load(self, name: str) -> Reason:
        interval, index = self.interval, self.model.shed.get(name)
        kw, shed = interval.state.load_kw.get(name, 0.0), interval.site.loads[name].shed
        if name in self.trial.armed_kw:
            return Reason(f"served, and armed to drop its {_kw(kw)} if the grid is lost", ISLANDING)
        if index is None or self.x[index] <= TOLERANCE_KW:
            return Reason(f"served in full, {_kw(kw)}")
        start = f"{_kw(self.x[index])} of {_kw(kw)} is shed"
        if shed:
            return Reason(f"{start} at {_money(shed.cost_per_kwh)} a kWh: no cheaper supply can reach it", "shed")
        return Reason(
            f"{start}: there is not enough supply", "shed" if name in interval.layout.sheddable else "critical_load"
        )

    def heat(self, name: str, index: int) -> Reason:
        column, kw = self.model.program.columns[index], self.x[index]
        if name in self.interval.site.heat_stores:
            return Reason(f"{'takes' if kw < 0 else 'gives'} {_kw(abs(kw))} of heat, by the plan")
        if name in self.interval.state.pinned_kw:
            return Reason(f"left at {_kw(kw)}: it is not following dispatch", "pinned")
        if kw >= column.high - NEAR_KW:
            return Reason(f"at its maximum of {_kw(kw)}: other heat costs more", "unit_limit")
        if kw <= column.low + NEAR_KW:
            return Reason(f"at its minimum of {_kw(kw)}: cheaper heat covers the demand", "unit_limit")
        return Reason(f"at {_kw(kw)}: it makes up the heat that cheaper sources leave")

    def exchange(self) -> Reason:
        interval, kw, column = self.interval, self.x[self.model.grid], self.model.program.columns[self.model.grid]
        if interval.islanded:
            return Reason("open: the site is an island")
        prices, state = interval.prices, interval.state
        start = "no exchange" if abs(kw) < NEAR_KW else f"{'imports' if kw > 0 else 'exports'} {_kw(abs(kw))}"
        if prices.schedule_kw is not None:
            if abs(kw - prices.schedule_kw) <= NEAR_KW:
                return Reason(f"{start}, as scheduled", "schedule")
            return Reason(f"{start}: the nearest that is safe to the schedule of {_kw(prices.schedule_kw)}", "schedule")
        if not column.low + NEAR_KW < kw < column.high - NEAR_KW:
            return Reason(f"{start}: that is the connection's limit", "pcc_limit")
        peaks_kw = [peak for peak in (state.peak_cap_kw, state.month_peak_kw) if peak is not None]
        if peaks_kw and kw > NEAR_KW and abs(kw - max(peaks_kw)) <= NEAR_KW:
            return Reason(f"{start}: more would set a new peak for the month", "peak")
        if limit := next((row for row, _, _ in self.held if self.model.grid in row.columns), None):
            return Reason(f"{start}: more would break {_limit_words(limit)}", limit.kind)
        buy, sell = _money(prices.buy_per_kwh), _money(prices.sell_per_kwh)
        if abs(kw) < NEAR_KW:
            return Reason(f"{start}: neither buying at {buy} nor selling at {sell} pays")
        return Reason(f"{start} at {buy if kw > 0 else sell} a kWh")

    def _confirmed(self, dual: float, limit: Row | Column, place: int) -> float:
        program = self.trial.solution.priced
        if program is None or dual <= self.plausible_per_kwh or self.measured >= MOST_MEASURED:
            return dual
        self.measured += 1
        return min(dual, saving_per_kw(program, self.x, limit, place))

    def _bound_price(self, index: int) -> float:
        return abs(float(self.trial.solution.bound_prices[index])) if self.priced else 0.0

    def _reserve(self, place: int, source: Source) -> Reason | None:
        kw = self.x[place]
        if source.name in self.interval.site.batteries and any(row.kind == "ride_through" for row, _, _ in self.held):
            return Reason(f"held at {_kw(kw)}: its charge is kept for {PURPOSES['ride_through']}", "ride_through")
        for row, upper, price in self.held_by_name.get(source.name, ()):
            kept_kw = source.ceiling_kw - kw if upper else kw - source.floor_kw
            if row.kind in PURPOSES and kept_kw > NEAR_KW:
                quadratic = source.column.quadratic
                wanted_kw = min(kept_kw, price / (2 * quadratic)) if quadratic else kept_kw
                cost = (price - quadratic * wanted_kw) * wanted_kw
                room = _kw(kept_kw) if upper else f"{_kw(kept_kw)} of room to back off"
                costs = f", which costs {_money(cost)} an hour" if self.priced else ""
                both = row.kind == ISLANDING and place in self.interval.swing.source_kw
                return Reason(
                    f"held at {_kw(kw)}: {room} is kept for {PURPOSES[BOTH if both else row.kind]}{costs}", row.kind
                )
        return None

    def _at_limit(self, kw: float, source: Source) -> Reason | None:
        column, name, state = source.column, source.name, self.interval.state
        upper = kw >= column.high - NEAR_KW
        if not upper and kw > column.low + NEAR_KW:
            return self._at_band(kw, source)
        inside = source.floor_kw + NEAR_KW < kw < source.ceiling_kw - NEAR_KW
        if inside and name in state.bounds_kw and abs(kw - state.bounds_kw[name][upper]) <= NEAR_KW:
            return Reason(f"at {_kw(kw)}: that is as far as its reference may move now", "bounds")
        if battery := self.interval.site.batteries.get(name):
            doing = _doing(kw)
            if name not in state.soc_percent:
                return Reason(f"{doing}: its charge is not known", "charge_limit")
            if abs(kw) >= (battery.discharge_max_kw if upper else battery.charge_max_kw) - NEAR_KW:
                return Reason(f"{doing}: that is its rating", "unit_limit")
            if abs(kw) >= (state.discharge_limit_kw if upper else state.charge_limit_kw).get(name, inf) - NEAR_KW:
                return Reason(f"{doing}: its BMS allows no more", "bms_limit")
            return Reason(
                f"{doing}: more would take its charge {'below the floor' if upper else 'above the ceiling'}",
                "charge_limit",
            )
        if inside:
            return Reason(f"held at {_kw(kw)}: that is the edge of a forbidden band", "forbidden_band")
        end = "maximum" if upper else "minimum"
        return Reason(f"at its {end} of {_kw(kw)}: {self._own_cost(kw, source)}{self._worth(source)}", "unit_limit")

    def _at_band(self, kw: float, source: Source) -> Reason | None:
        pieces = source.column.pieces
        if pieces and any(all(distance(piece, kw + step) > 0 for piece in pieces) for step in (-NEAR_KW, NEAR_KW)):
            return Reason(f"held at {_kw(kw)}: that is the edge of a forbidden band", "forbidden_band")
        return None

    def _by_price(self, kw: float, source: Source) -> Reason:
        interval, name, worth = self.interval, source.name, self._worth(source)
        if name in interval.site.generators:
            if interval.site.generators[name].heat:
                return Reason(f"at {_kw(kw)}: what its power and heat are worth together meets its cost")
            shared = next((row for row, _, _ in self.held_by_name.get(SHARED, ()) if row.kind in PURPOSES), None)
            aside = f"; together the units keep room for {PURPOSES[shared.kind]}" if shared else ""
            return Reason(f"at {_kw(kw)}: {self._own_cost(kw, source)}{worth}{aside}")
        doing = _doing(kw)
        if name in interval.state.hold_kw:
            kept = abs(kw - interval.state.hold_kw[name]) <= NEAR_KW
            return Reason(f"{doing}, {'as' if kept else 'the nearest it can get to what'} the rules order")
        side_kw = -2 * NEAR_KW if kw < -NEAR_KW else 2 * NEAR_KW
        value = (source.column.cost(kw + side_kw) - source.column.cost(kw)) / side_kw
        return Reason(f"{doing}: a kWh {'put in is worth' if side_kw < 0 else 'from it costs'} {_money(value)}{worth}")

    def _own_cost(self, kw: float, source: Source) -> str:
        curve, top = self.interval.layout.curves[source.name], kw >= source.ceiling_kw - NEAR_KW
        step_kw = -NEAR_KW if top else NEAR_KW
        return f"its {'last' if top else 'next'} kWh costs {_money((curve.at(kw + step_kw) - curve.at(kw)) / step_kw)}"

    def _worth(self, source: Source) -> str:
        if not self.priced:
            return ""
        return f", and power here is worth {_money(float(self.trial.solution.balance_prices[source.area]))}"


def _limit_words(row: Row) -> str:
    if row.kind == "schedule":
        return "the schedule"
    if row.kind in PURPOSES:
        owner = "" if row.name == PCC else f" on {row.name}"
        return f"the reserve for {PURPOSES[row.kind]}{owner}"
    return f"the {row.kind.replace('_', ' ')} limit of {row.name}"
