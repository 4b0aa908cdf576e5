"""The scenarios, reduced to a few convex terms of the one plan, so that they do not multiply its size.

- A peak that the month will probably reach anyway is free to use now.
- Energy in store when the next plan is due is worth the demand charge, or the lost load, that it saves across the
  futures. The first kWh saves something in many of them and the last in few, so the value is concave.
- A part of the store is kept for a surge of load larger than any in the history.
- A surplus that is only forecast may not come, nor may a deficit. So later energy is priced toward the other case, by
  its chance: a surplus in hand is used now, and fuel is burnt as late as it can be.
- Energy left at the horizon is worth what it will displace, times the chance that it is used before it would have been
  replaced for nothing. Under a demand charge it is also insurance for later months.

None of these terms is money, and none appears in a plan's cost.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.dispatch.costs import cost_curves, delivery_cost_per_kwh
from controller.dispatch.state import State
from controller.planning.forecast.futures import Futures
from controller.planning.milp.linear import Linear, total
from controller.planning.milp.model import Model
from controller.planning.milp.variables import Variables
from controller.planning.predictive.storage import Store, chances_of_use, least_peaks_kw, needs, usable_stores
from controller.series.demand import month_bounds
from controller.series.site import SiteSeries
from controller.series.table import Vector, mean_over
from controller.site.schema import Site

# Below the median, since a peak can be raised when more is known, and never lowered.
SURE_PEAK_QUANTILE = 0.3
# The demand charge over these hours is a value per kWh: that of a lower peak through a spell of that length.
SHORTEST_SPELL_H, SURGE_SPELL_H, INSURED_SPELL_H = 4.0, 48.0, 240.0
SURGE_H, SURGE_MOST_SHARE = 3.0, 0.2  # the highest load again on top of itself, for this long, within this of the store
# What an unserved kWh counts as, in kWh of the dearest supply: in the futures as they are, and in the less likely ones
# in which they are all exceeded by a share of the highest load.
LOST_LOAD_PRICES = {0.0: 50.0, 0.15: 2.0}
# Only a part of the doubt counts, since the controller will see what came before it acts. The least breaks ties.
DOUBTED_SHARE, LEAST_DOUBT = 0.5, 0.01
END_LEVELS = 4


@dataclass(frozen=True, eq=False)
class Worth:
    """A concave value of energy: each further span is worth less per kWh."""

    spans_kwh: Vector
    per_kwh: Vector

    @classmethod
    def of_needs(cls, needs_kwh: Vector, saved_per_kwh: Vector) -> "Worth":
        """A kWh is worth the mean of what it saves in each future, which is nothing above that future's need."""
        order = np.argsort(needs_kwh)
        spans, values = np.diff(needs_kwh[order], prepend=0), np.cumsum(saved_per_kwh[order][::-1])[::-1]
        return cls(spans[spans > 0], values[spans > 0] / len(needs_kwh))

    def reward(self, model: Model, energy_kwh: Linear) -> None:
        """Reward the least of the elements. One below zero is no fault here: the plan's own limits move it back."""
        if len(self.spans_kwh):
            held, lacking = model.variables(len(self.spans_kwh), 0, self.spans_kwh), model.variables(1)
            model.require(held.sum() - lacking <= energy_kwh)
            model.minimise(lacking * self.per_kwh[0] - (held * self.per_kwh).sum())


@dataclass(frozen=True, eq=False)
class Hedge:
    site: Site
    state: State
    steps: SiteSeries
    ahead: Futures
    due_step: int  # at whose end the next plan has taken over

    def add_to(self, model: Model, plant: Variables) -> None:
        stores = usable_stores(self.site, self.state)
        store = Store.joined(list(stores.values()))
        by_name = {name: self._deliverable(plant, name) for name in stores}
        deliverable = total(by_name.values(), len(self.steps))
        if self._demand_charge:
            self._hedge_the_peak(model, plant, store, deliverable)
        self._doubt_later_prices(model, plant)
        self._finish_quotas_early(model, plant)
        if stores:
            for excess_share, prices in LOST_LOAD_PRICES.items():
                self._worth_against_lost_load(store, excess_share, prices).reward(model, deliverable[self.due_step])
        for name, each in stores.items():
            self._worth_at_the_end(name, each).reward(model, by_name[name][-1])

    @property
    def _on_grid(self) -> bool:
        return self.site.grid is not None and not self.state.islanded

    @property
    def _demand_charge(self) -> float:
        free_to_choose = self._on_grid and self.steps.schedule_kw is None
        return self.site.grid.demand_charge_per_kw if self.site.grid and free_to_choose else 0.0

    @property
    def _due_s(self) -> float:
        return float(self.steps.edges[self.due_step + 1])

    @cached_property
    def _generator_prices(self) -> dict[str, float]:
        """Of a kWh at full output, for those that can run."""
        curves, units = cost_curves(self.site), self.site.generators.items()
        return {name: curves[name].at(g.max_kw) / g.max_kw for name, g in units if name not in self.state.unavailable}

    @property
    def _firm_kw(self) -> float:
        import_kw = self.site.grid.import_max_kw if self.site.grid and self._on_grid else 0
        return import_kw + sum(self.site.generators[name].max_kw for name in self._generator_prices)

    @cached_property
    def _marginal_prices(self) -> tuple[Vector, Vector]:
        """In each step, what a kWh is worth when renewables fall short of the load, and when they exceed it."""
        steps, grid = self.steps, self.site.grid if self._on_grid else None
        free_exchange = grid is not None and steps.schedule_kw is None
        sources = [np.full(len(steps), price) for price in self._generator_prices.values()]
        sources += [steps.buy_price] if free_exchange or not sources else []
        short = np.maximum(np.min(sources, axis=0), 0)
        exports = grid is not None and free_exchange and grid.export_max_kw > 0
        return short, np.clip(steps.sell_price, 0, short) * exports

    def _deliverable(self, plant: Variables, name: str) -> Linear:
        battery = self.site.batteries[name]
        floor_kwh = battery.capacity_kwh * battery.floor_percent / 100
        return (plant.stored_kwh[name] - floor_kwh) * (battery.discharge_efficiency_percent / 100)

    def _doubt_later_prices(self, model: Model, plant: Variables) -> None:
        steps, near = self.steps, self.ahead.between(-np.inf, self.steps.end)
        surplus_chance = mean_over(near.edges, (near.net_kw < 0).mean(axis=0), steps.edges)
        surplus_expected = sum(steps.available_kw.values()) > sum(steps.load_kw.values(), np.zeros(len(steps)))
        doubt = DOUBTED_SHARE * (surplus_expected - surplus_chance) + LEAST_DOUBT * (2 * surplus_expected - 1)
        doubt[: self.due_step + 1] = 0
        dearer, cheaper = self._marginal_prices
        flexible_kw = [plant.drawn_kw[name] for name, load in self.site.loads.items() if load.flexible]
        moved_kw = total([*flexible_kw, *(-plant.power_kw[name] for name in self.site.batteries)], len(steps))
        model.minimise(doubt * (dearer - cheaper) * steps.hours * moved_kw)

    def _finish_quotas_early(self, model: Model, plant: Variables) -> None:
        """A flexible load is not put off to hours in which there may be no room for it."""
        steps, near = self.steps, self.ahead.between(-np.inf, self.steps.end)
        for name, load in self.site.loads.items():
            if load.flexible and load.flexible.daily_kwh:
                crowded = near.net_kw + load.flexible.block_kw * load.flexible.blocks > self._firm_kw
                chance = mean_over(near.edges, crowded.mean(axis=0), steps.edges)
                chance[: self.due_step + 1] = 0
                model.minimise(chance * self._marginal_prices[0] * steps.hours * plant.drawn_kw[name])

    def _hedge_the_peak(self, model: Model, plant: Variables, store: Store, deliverable: Linear) -> None:
        charge, now_s = self._demand_charge, float(self.steps.time[0])
        month_end_s = month_bounds(now_s, self.site.zone)[1]
        month = self._for_the_grid(self.ahead.between(now_s, month_end_s))
        peaks_kw = least_peaks_kw(month, store, self.state.month_peak_kw or 0.0)
        sure_kw = self._sure_kw(peaks_kw)
        model.require(plant.peak_kw[0] >= sure_kw)
        if len(plant.peak_kw) > 1:
            following = self._for_the_grid(self.ahead.between(month_end_s, np.inf))
            model.require(plant.peak_kw[1] >= self._sure_kw(least_peaks_kw(following, store, 0.0)))
        if not store.capacity_kwh:
            return

        highest_kw = self.ahead.highest_load_kw
        surge_kwh = SURGE_H * min(highest_kw, max(2 * highest_kw - sure_kw, 0))
        surge_kwh = min(max(surge_kwh, 0), SURGE_MOST_SHARE * store.capacity_kwh)
        Worth(np.array([surge_kwh]), np.array([charge / SURGE_SPELL_H])).reward(model, deliverable)

        rest = month.between(self._due_s, np.inf)
        needs_kwh, _ = needs(rest, store, sure_kw)
        _, spell_h = needs(rest, store, np.maximum(peaks_kw, sure_kw))
        saved = np.divide(charge, np.maximum(spell_h, 1), out=np.zeros(len(spell_h)), where=spell_h > 0)
        worth = Worth.of_needs(needs_kwh + surge_kwh, saved)
        # Worth more than this, the plan would raise the peak for certain to lower it perhaps.
        most = charge / max(SHORTEST_SPELL_H, 2 * (self._due_s - now_s) / 3600)
        replace(worth, per_kwh=np.minimum(worth.per_kwh, most)).reward(model, deliverable[self.due_step])

    def _sure_kw(self, peaks_kw: Vector) -> float:
        sure_kw = float(np.sort(peaks_kw)[int(SURE_PEAK_QUANTILE * len(peaks_kw))])
        return min(sure_kw, self.site.grid.import_max_kw) if self.site.grid else 0.0

    def _for_the_grid(self, month: Futures) -> Futures:
        """Less what generators would supply: each runs for as many hours as the saved demand charge pays for."""
        net_kw, mean_price = month.net_kw, float(np.average(self.steps.buy_price, weights=self.steps.hours))
        for name, price in sorted(self._generator_prices.items(), key=lambda item: item[1]):
            paying_h = self._demand_charge / (price - mean_price) if price > mean_price else np.inf
            order = np.argsort(-net_kw, axis=1)
            within = np.cumsum(month.hours[order], axis=1) <= paying_h
            level_kw = np.where(within, 0, np.take_along_axis(net_kw, order, axis=1)).max(axis=1, initial=0)
            net_kw = net_kw - np.clip(net_kw - level_kw[:, None], 0, self.site.generators[name].max_kw)
        return replace(month, net_kw=net_kw + self._quota_kw)

    @property
    def _quota_kw(self) -> float:
        return sum(load.flexible.daily_kwh or 0 for load in self.site.loads.values() if load.flexible) / 24

    def _worth_against_lost_load(self, store: Store, excess_share: float, lost_load_prices: float) -> Worth:
        prices = self._generator_prices
        rest = self.ahead.between(self._due_s, self.steps.end)
        needs_kwh, _ = needs(rest, store, self._firm_kw - excess_share * self.ahead.highest_load_kw)
        dearest = max([*prices.values(), float(np.abs(self.steps.buy_price).max())])
        return Worth.of_needs(needs_kwh, np.full(len(needs_kwh), lost_load_prices * dearest))

    def _worth_at_the_end(self, name: str, store: Store) -> Worth:
        displaced, spilled = (np.average(prices, weights=self.steps.hours) for prices in self._marginal_prices)
        shares = (np.arange(END_LEVELS) + 0.5) / END_LEVELS
        used = chances_of_use(self.ahead.between(self.steps.end, np.inf), store, shares * store.capacity_kwh)
        values = (
            spilled
            + used * (displaced - spilled) * (1 - LEAST_DOUBT)
            - delivery_cost_per_kwh(self.site.batteries[name])
        )
        values += self._demand_charge / INSURED_SPELL_H * (1 - shares) * self._slowness(store)
        return Worth(np.full(END_LEVELS, store.capacity_kwh / END_LEVELS), np.maximum(values, 0))

    def _slowness(self, store: Store) -> float:
        """From 0 to 1. A store that can be refilled well within a horizon need not be insured beyond it."""
        refill_kw = store.charge_max_kw * store.round_trip
        horizon_h = float(self.steps.hours.sum())
        return min(store.capacity_kwh / (refill_kw * horizon_h), 1.0) if refill_kw else 1.0
