"""One cycle's view of the world, and its journal of alarms and events. It lives only inside a call of the step."""

from math import exp

from controller.control.decision import Event, Severity
from controller.control.layout import Span, layout_of
from controller.control.measure import Measured
from controller.control.memory import Memory
from controller.control.snapshot import Snapshot
from controller.series.tariff import price_at
from controller.site.prices import Price
from controller.site.schema import PCC, Site

FEWEST_CYCLES = 3  # feedback needs a write, the plant's answer and a poll, however long the cycle


class Cycle:
    def __init__(self, site: Site, memory: Memory, snapshot: Snapshot) -> None:
        self.site, self.snapshot, self.settings = site, snapshot, site.control
        self.layout = layout_of(site)
        self.seen = Measured(site, snapshot)
        self.elapsed_s = 0.0 if memory.monotonic_s is None else max(0.0, snapshot.monotonic_s - memory.monotonic_s)
        self.dt_s = snapshot.row_s or self.elapsed_s or site.control.cycle_s
        self.now_s = memory.clock_s + self.elapsed_s
        self.is_row = snapshot.row_s is not None
        if self.is_row and not self.seen.has(PCC, "breaker_closed"):
            self.seen.breaker_closed = not memory.mode.islanded
        self.live = self.is_row or (site.control.write if memory.live is None else memory.live)
        self.buy_price = self._quoted(snapshot.buy_price, site.grid.buy_price if site.grid else None)
        self.sell_price = self._quoted(snapshot.sell_price, site.grid.sell_price if site.grid else None)
        self.price_lost = self.buy_price is None and site.grid is not None and site.grid.buy_price is not None
        self.buy_price = memory.prices[0] if self.buy_price is None else self.buy_price
        self.sell_price = memory.prices[1] if self.sell_price is None else self.sell_price
        self.schedule_kw = self._quoted(snapshot.schedule_kw, site.grid.schedule_kw if site.grid else None)
        off_grid_hz = None if self.seen.breaker_closed else self.seen.frequency_hz
        self.deviation_hz = 0.0 if off_grid_hz is None else off_grid_hz - site.frequency_hz

        self.gains_kw_per_hz = {**self.layout.installed_kw_per_hz, **memory.gains_kw_per_hz}  # those in force
        for name, good in self.seen.values.items():
            if "droop_kw_per_hz" in good:
                self.gains_kw_per_hz[name] = good["droop_kw_per_hz"]
        self._writable = self.layout.writable | {name: points for name, points in snapshot.writable.items() if points}

        self.raised: dict[str, tuple[Severity, str]] = {}
        self.events: list[Event] = []
        self.conditions_s: dict[str, float] = {}
        self._earlier_conditions_s = memory.conditions_s

    def _quoted(self, given: float | None, written: Price | None) -> float | None:
        if given is not None and abs(given) < 1e12:  # which also refuses NaN
            return given
        return price_at(written, self.snapshot.time_s, self.site.zone)

    def takes(self, asset: str, point: str) -> bool:
        """Whether a point can be written. An asset with readings and no device is a model, and takes everything."""
        if self.is_row:
            return asset in self.site.wired
        points = self._writable.get(asset)
        return asset in self.snapshot.readings if points is None else point in points

    def island_gain_kw_per_hz(self, name: str) -> float:
        """An island runs on the stated gains. An adjustable one that is not stated must not fall back to none."""
        stated = self.layout.installed_kw_per_hz[name]
        if stated or self.is_row or not self.takes(name, "droop_kw_per_hz"):
            return stated
        return self.layout.resting_kw_per_hz.get(name, 0.0)

    def can_hold_frequency(self, name: str) -> bool:
        return self.site.units[name].grid_forming or self.island_gain_kw_per_hz(name) > 0

    def lasted(self, since_s: float | None, duration_s: float) -> bool:
        return since_s is not None and self.now_s - since_s >= duration_s - 1e-6

    def timed_out(self, since_s: float, timeout_s: float) -> bool:
        return self.lasted(since_s, max(timeout_s, FEWEST_CYCLES * self.dt_s))

    def persists(self, condition: str, duration_s: float) -> bool:
        """Note that a condition holds in this cycle, and say whether it has for long enough."""
        since_s = self.conditions_s[condition] = self._earlier_conditions_s.get(condition, self.now_s)
        return self.is_row or self.lasted(since_s, duration_s)

    def approach(self, time_constant_s: float) -> float:
        """The share of the way that a first-order filter goes in this cycle."""
        return 1 - exp(-self.dt_s / time_constant_s)

    def alarm(self, key: str, message: str, severity: Severity = Severity.WARNING, after_s: float = 0.0) -> None:
        if not after_s or self.persists(key, after_s):
            self.raised[key] = severity, message

    def event(self, kind: str, subject: str, message: str, who: str = "controller") -> None:
        self.events.append(Event(self.snapshot.time_s, kind, subject, message, who))

    def tolerance_kw(self, name: str) -> float:
        return self.layout.rating_kw[name] * self.settings.follow_tolerance_percent / 100

    def limits_kw(self, memory: Memory, name: str) -> Span:
        """What a unit may give now: for a battery, within its BMS's limits and its outer levels of charge."""
        if (battery := self.site.batteries.get(name)) is None:
            return self.layout.span_kw[name]
        low_kw, high_kw = self.layout.span_kw[name]
        if (charge_kw := self.seen.get(name, "charge_limit_kw")) is not None:
            low_kw = max(low_kw, -charge_kw)
        if (discharge_kw := self.seen.get(name, "discharge_limit_kw")) is not None:
            high_kw = min(high_kw, discharge_kw)
        soc = memory.estimates.soc_percent.get(name)
        if soc is None or (self.seen.get(name, "soc_percent") is None and not memory.mode.islanded):
            return 0.0, 0.0
        return 0.0 if soc >= battery.soc_max_percent else low_kw, 0.0 if soc <= battery.soc_min_percent else high_kw

    def within_limits_kw(self, memory: Memory, name: str, kw: float) -> float:
        low_kw, high_kw = self.limits_kw(memory, name) if name in self.site.batteries else self.layout.span_kw[name]
        return low_kw if kw < low_kw else high_kw if kw > high_kw else kw
