"""One interval as a rule sees it: a single bus, with what each unit can do now."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from math import ceil, floor, inf

from controller.dispatch.costs import cost_curves
from controller.dispatch.state import State
from controller.series.tariff import price_at
from controller.site.assets import Flexible
from controller.site.schema import Site

START_LEAD_H = 2 / 60  # an engine is called this long before the battery runs out
SHORTEST_REST_H = 10 / 60  # and is not stopped unless the battery could carry the load this long
SLIVER = 1e-6


@lru_cache(maxsize=16)
def merit_order(site: Site) -> tuple[str, ...]:
    """Generators by their cost per kWh at full output."""
    curves = cost_curves(site)
    return tuple(sorted(site.generators, key=lambda name: curves[name].at(kw := site.generators[name].max_kw) / kw))


def late_pace_kw(flexible: Flexible) -> float:
    """A quota waits for a surplus until it would take this pace. Left to the last, it could meet the evening peak."""
    return min((flexible.daily_kwh or 0.0) / 12, flexible.block_kw * flexible.blocks)


def blocks_due(flexible: Flexible, delivered_kwh: float, hours: float, hours_left: float) -> tuple[int, int]:
    """The blocks that must run now for today's quota to be met, and the most that are of any use."""
    block_kwh, owed_kwh = flexible.block_kw * hours, (flexible.daily_kwh or 0.0) - delivered_kwh
    later_kwh = late_pace_kw(flexible) * max(hours_left - hours, 0)
    least, most = (
        min(max(ceil(kwh / block_kwh - SLIVER), 0), flexible.blocks) for kwh in (owed_kwh - later_kwh, owed_kwh)
    )
    return least, flexible.blocks if flexible.value_per_kwh else most


def hours_to_midnight(site: Site, time_s: float) -> float:
    tomorrow = datetime.fromtimestamp(time_s, site.zone).date() + timedelta(days=1)
    return (datetime(tomorrow.year, tomorrow.month, tomorrow.day, tzinfo=site.zone).timestamp() - time_s) / 3600


@dataclass(frozen=True)
class Situation:
    site: Site
    state: State
    time_s: float

    @cached_property
    def hours(self) -> float:
        return (self.state.interval_s or self.site.control.dispatch_interval_s) / 3600

    @property
    def islanded(self) -> bool:
        return self.site.grid is None or self.state.islanded

    @cached_property
    def load_kw(self) -> float:
        """Without the flexible loads, which the rule is about to decide."""
        named_kw = sum(kw for name, kw in self.state.load_kw.items() if not self.site.loads[name].flexible)
        return named_kw + sum(self.state.unmetered_kw.values())

    @cached_property
    def available_kw(self) -> Mapping[str, float]:
        return {name: kw for name, kw in self.state.available_kw.items() if name not in self.state.unavailable}

    @property
    def net_kw(self) -> float:
        return self.load_kw - sum(self.available_kw.values())

    @property
    def reserve_kw(self) -> float:
        reserve, renewable_kw = self.site.reserve, sum(max(kw, 0) for kw in self.available_kw.values())
        return (reserve.load_percent * max(self.load_kw, 0) + reserve.renewable_percent * renewable_kw) / 100

    def price(self, key: str) -> float | None:
        """`buy_price`, `sell_price` or `schedule_kw`: the state's, or else the site's."""
        stated: float | None = getattr(self.state, key)
        tariff = getattr(self.site.grid, key, None)
        return stated if stated is not None or tariff is None else price_at(tariff, self.time_s, self.site.zone)

    @cached_property
    def generators(self) -> tuple[str, ...]:
        """Those in service, cheapest first."""
        return tuple(name for name in merit_order(self.site) if name not in self.state.unavailable)

    @cached_property
    def batteries(self) -> tuple[str, ...]:
        state = self.state
        return tuple(
            name for name in self.site.batteries if name in state.soc_percent and name not in state.unavailable
        )

    def runs(self, name: str) -> bool:
        return name not in self.state.stopped_for_minutes

    def must_run(self, name: str) -> bool:
        commitment, minutes = self.site.generators[name].commitment, self.state.running_for_minutes.get(name, inf)
        return commitment is None or (self.runs(name) and minutes < commitment.min_up_minutes - SLIVER)

    def must_rest(self, name: str) -> bool:
        commitment, minutes = self.site.generators[name].commitment, self.state.stopped_for_minutes.get(name, inf)
        return commitment is not None and minutes < commitment.min_down_minutes - SLIVER

    def endurance_h(self, name: str) -> float:
        """How long the batteries must be able to manage without this generator, for it to be off."""
        commitment = self.site.generators[name].commitment
        rest_h = max(commitment.min_down_minutes / 60 if commitment else 0.0, SHORTEST_REST_H)
        return max(self.hours, rest_h + START_LEAD_H if self.runs(name) else START_LEAD_H)

    def charge_rating_kw(self, name: str) -> float:
        return min(self.site.batteries[name].charge_max_kw, self.state.charge_limit_kw.get(name, inf))

    def discharge_rating_kw(self, name: str) -> float:
        return min(self.site.batteries[name].discharge_max_kw, self.state.discharge_limit_kw.get(name, inf))

    def can_take_kw(self, name: str) -> float:
        battery = self.site.batteries[name]
        space = max(battery.ceiling_percent - self.state.soc_percent[name], 0)
        return min(
            self.charge_rating_kw(name), space * battery.capacity_kwh / battery.charge_efficiency_percent / self.hours
        )

    def can_give_kw(self, name: str, hours: float) -> float:
        battery = self.site.batteries[name]
        spare = max(self.state.soc_percent[name] - battery.floor_percent, 0) / 100
        deliverable_kwh = spare * battery.capacity_kwh * battery.discharge_efficiency_percent / 100
        return min(self.discharge_rating_kw(name), deliverable_kwh / hours)

    def share_among_batteries(self, power_kw: float) -> dict[str, float]:
        """In the order of the site file, each as far as it can go."""
        shares = {}
        for name in self.batteries:
            shares[name] = min(max(power_kw, -self.can_take_kw(name)), self.can_give_kw(name, self.hours))
            power_kw -= shares[name]
        return shares

    @cached_property
    def flexible(self) -> Mapping[str, tuple[Flexible, int, int]]:
        """Each flexible load, with the least and the most blocks that it should run."""
        loads = {name: load.flexible for name, load in self.site.loads.items() if load.flexible}
        left_h = hours_to_midnight(self.site, self.time_s) if loads else 0.0
        return {
            name: (flexible, *blocks_due(flexible, self.state.delivered_kwh.get(name, 0.0), self.hours, left_h))
            for name, flexible in loads.items()
        }

    @property
    def due_kw(self) -> float:
        return sum(flexible.block_kw * least for flexible, least, _ in self.flexible.values())

    def share_among_flexible(self, power_kw: float) -> dict[str, float]:
        """Whole blocks within `power_kw`: first those that are due, then those that are of use."""
        blocks = dict.fromkeys(self.flexible, 0)
        for due_only in (True, False):
            for name, (flexible, least, most) in self.flexible.items():
                fitting = max(floor(power_kw / flexible.block_kw + SLIVER), 0)
                more = min(fitting, (least if due_only else most) - blocks[name])
                blocks[name], power_kw = blocks[name] + more, power_kw - more * flexible.block_kw
        return {name: count * self.flexible[name][0].block_kw for name, count in blocks.items()}

    def commitment(self, running: list[str]) -> dict[str, bool]:
        return {name: name in running for name, generator in self.site.generators.items() if generator.commitment}
