"""Sift a snapshot's readings. What is stale, not a number or implausible stops here, and reaches no reference."""

from collections.abc import Mapping
from functools import lru_cache
from statistics import median

from controller.control.layout import Span, layout_of
from controller.control.snapshot import Snapshot
from controller.site.schema import PCC, Site
from drivers.readings import Quality, Reading

SWITCHES = ("running", "remote", "asleep", "master", "breaker_closed", "grid_healthy", "connected")
SWITCH = (0.0, 1.0)  # these two values only, where any other range is all that lies between
GOOD = Quality.GOOD
NEEDED = frozenset({"power_kw", "flow_kw", "soc_percent", "breaker_closed"})  # "no value" is a fault in these
LARGEST = 1e12
OVERLOAD = 2.0  # no unit gives this many times its rating, so such a reading is a wrong scale or word order
DEAD_SHARE = 0.5  # of nominal frequency


@lru_cache(maxsize=16)
def plausible_ranges(site: Site) -> Mapping[str, Mapping[str, Span]]:
    """For each asset, the points that the step uses, and what each can be."""
    layout = layout_of(site)
    flow = (-OVERLOAD * layout.largest_flow_kw, OVERLOAD * layout.largest_flow_kw)
    positive = (0.0, LARGEST)
    common = dict.fromkeys(SWITCHES, SWITCH) | {"fault": positive, "frequency_hz": (0.0, 1.2 * site.frequency_hz)}
    ranges = {meter: common | {"power_kw": flow, "flow_kw": flow} for meter in layout.meter.values()}
    ranges[PCC] |= {"voltage_v": positive}
    for name, rating_kw in layout.rating_kw.items():
        power = (OVERLOAD * min(layout.span_kw[name][0], -0.1 * rating_kw), OVERLOAD * rating_kw)
        ranges[name] = common | {"heat_kw" if name in site.boilers else "power_kw": power}
        if site.network:
            ranges[name]["reactive_kvar"] = flow
        if name in site.renewables:
            ranges[name]["available_kw"] = power
    for name, unit in site.units.items():
        ranges[name]["droop_kw_per_hz"] = positive
        if unit.control == "ffc":
            ranges[name] |= {"flow_kw": flow, "flow_droop_kw_per_hz": positive}
    charge = {"soc_percent": (-1.0, 101.0), "charge_limit_kw": positive, "discharge_limit_kw": positive}
    for name in (*site.batteries, *site.heat_stores):
        ranges[name] = ranges.get(name, {}) | charge
    for name, load in site.loads.items():
        most_kw = 5 * load.peak_kw if load.peak_kw else flow[1]
        ranges[name] = common | {"power_kw": (-most_kw, most_kw), "reactive_kvar": (-most_kw, most_kw)}
    for name, heat_load in site.heat_loads.items():
        most_kw = 5 * heat_load.peak_kw if heat_load.peak_kw else LARGEST
        ranges[name] = {"heat_kw": (-0.1 * most_kw, most_kw)}
    return ranges


class Measured:
    """The values that can be controlled on, and what is wrong with the rest."""

    def __init__(self, site: Site, snapshot: Snapshot) -> None:
        self._site, self._layout, self._readings = site, layout_of(site), snapshot.readings
        self._exact = snapshot.row_s is not None
        self.values: dict[str, dict[str, float]] = {}
        self.silent: list[str] = []
        self.doubts: dict[str, str] = {}
        self.unmoved: set[str] = set()  # areas whose flow should have changed and has not: see `frozen`
        for name, ranges in plausible_ranges(site).items():
            if readings := snapshot.readings.get(name):
                self._sift(name, readings, ranges)
            elif name in self._layout.readable and not self._exact:
                self.silent.append(name)
        # Nearly every unit is sound in nearly every cycle, and knowing so saves asking point by point.
        self.sound = {
            name
            for name, good in self.values.items()
            if "power_kw" in good and good.get("remote", 1) and not good.get("fault") and name not in self.doubts
        }
        self.breaker_closed = self._breaker()
        self.flow_kw = {area: kw for area in site.areas if (kw := self._flow(area)) is not None}
        self.frequency_hz, self.dead_bus = self._bus()

    def get(self, asset: str, point: str) -> float | None:
        values = self.values.get(asset)
        return values.get(point) if values else None

    def has(self, asset: str, point: str) -> bool:
        """Whether it reports this point at all, well or not."""
        if readings := self._readings.get(asset):
            return point in readings and (point in NEEDED or readings[point].quality is not Quality.NO_VALUE)
        return not self._exact and point in self._layout.readable.get(asset, ())

    def lost(self, asset: str, point: str) -> bool:
        return self.get(asset, point) is None and self.has(asset, point)

    def flow_lost(self, area: str) -> bool:
        """Whether an area that has a meter is without a flow."""
        return area not in self.flow_kw and any(self.has(*source) for source in self._flow_sources(area))

    def flow_source(self, area: str) -> tuple[str, str] | None:
        """The asset and the point that give an area's flow now. An open PCC needs none."""
        if area == self._site.root and self.breaker_closed is False:
            return None
        return next((source for source in self._flow_sources(area) if self.get(*source) is not None), None)

    def discard_as_frozen(self, area: str, asset: str, point: str) -> None:
        del self.values[asset][point], self.flow_kw[area]
        self.doubts.setdefault(asset, f"{point}: {Quality.FROZEN}")
        self.unmoved.discard(area)
        if (kw := self._flow(area)) is not None:
            self.flow_kw[area] = kw

    @property
    def blind(self) -> bool:
        """Nothing that could be steered answers, and nor does the PCC."""
        watched = [name for name in (PCC, *self._layout.span_kw) if name in self._readings or name in self.silent]
        return bool(watched) and not self._exact and not any(self.values.get(name) for name in watched)

    def _sift(self, name: str, readings: Mapping[str, Reading], ranges: Mapping[str, Span]) -> None:
        good, faults = {}, {}
        for point, (value, quality, _) in readings.items():
            if (span := ranges.get(point)) is None:
                continue
            if quality is not GOOD or value is None:
                faults[point] = quality
            elif (
                value in span
                if span is SWITCH
                else span[0] <= value <= span[1] or (self._exact and abs(value) < LARGEST)
            ):
                good[point] = value + 0.0
            else:
                faults[point] = Quality.IMPLAUSIBLE
        self.values[name] = good
        if not faults:
            return
        resting = name in self._site.renewables or good.get("asleep") == 1 or good.get("running") == 0
        if resting and faults.get("power_kw") is Quality.NO_VALUE:
            good["power_kw"] = 0.0
            del faults["power_kw"]
        if not good and all(quality is Quality.STALE for quality in faults.values()):
            self.silent.append(name)
        elif wrong := [f"{p}: {q}" for p, q in faults.items() if q is not Quality.NO_VALUE or p in NEEDED]:
            self.doubts[name] = ", ".join(wrong)

    def _breaker(self) -> bool | None:
        """A site with no breaker point is taken to be on its grid."""
        if not self._site.grid or not self.has(PCC, "breaker_closed"):
            return self._site.grid is not None
        position = self.get(PCC, "breaker_closed")
        return None if position is None else bool(position)

    def _flow_sources(self, area: str) -> list[tuple[str, str]]:
        meter, holder = self._layout.meter[area], self._site.ffc_units.get(area)
        return [(meter, "power_kw"), (meter, "flow_kw"), *([(holder, "flow_kw")] if holder else [])]

    def _flow(self, area: str) -> float | None:
        if source := self.flow_source(area):
            return self.get(*source)
        return 0.0 if area == self._site.root and self.breaker_closed is False else None

    def _bus(self) -> tuple[float | None, bool]:
        """The frequency, and whether the bus is dead. Units come first: the PCC's meter may be on the grid's side."""
        site = self._site
        for names in (site.units, site.renewables, self._layout.meter.values()):
            read = [hz for name in names if (hz := self.get(name, "frequency_hz")) is not None]
            if live := [hz for hz in read if hz > DEAD_SHARE * site.frequency_hz]:
                return median(live), False
            if read and names is site.units and not self.breaker_closed and self._idle():
                return None, True
        stopped = not self.breaker_closed and all(self.get(name, "running") == 0 for name in site.units)
        return None, (bool(read) or (stopped and bool(site.units))) and self._idle()

    def _idle(self) -> bool:
        """No power moves. Without this, one meter that reads no frequency could pass for a blackout."""
        moving_kw = [abs(self.get(name, "power_kw") or 0.0) for name in self._site.units]
        small_kw = 0.01 * self._layout.capacity_kw
        quiet = sum(moving_kw) <= small_kw and abs(self.flow_kw.get(self._site.root, 0.0)) <= small_kw
        return quiet and not (self.breaker_closed and self.get(PCC, "grid_healthy") == 1)
