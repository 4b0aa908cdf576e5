"""The reserves as rows: variation, islanding under either kind of droop, and ride-through.

The islanding rows keep the variation reserve too, so that a swing and an islanding can come together. While relaxing,
each is there twice: with that room at the variation reserve's rank, and without it at the islanding reserve's.
"""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from controller.dispatch.droop import Sharing, drop_of
from controller.dispatch.interval import Interval
from controller.dispatch.layout import Source
from controller.dispatch.model import Model
from controller.dispatch.program import TOLERANCE_KW, Bank, Rank, Row
from controller.dispatch.result import Violation
from controller.dispatch.violations import violation
from controller.site.schema import PCC

Terms = dict[int, float]
BANK_FROM = 40  # sources, from which arrays are quicker than rows
SHARED = "running units"
VARIATION, ISLANDING, BOTH = "variation_reserve", "islanding_reserve", "variation_after_islanding"


def add_variation_reserve(model: Model) -> None:
    interval, limits = model.interval, model.program.limits
    layout, swing = interval.layout, interval.swing
    for place, kw in swing.source_kw.items():
        source = interval.sources[place]
        limits += _inward(VARIATION, source.name, {place: 1.0}, source.floor_kw, source.ceiling_kw, kw)
    for area, kw in enumerate(swing.tie_kw):
        if kw and (most_kw := layout.tie_max_kw[area]) < inf:
            limits += _inward(VARIATION, layout.ties[area], {model.grid + area: 1.0}, -most_kw, most_kw, kw)
    if swing.shared_kw:
        limits += _shared_swing(VARIATION, interval, dict.fromkeys(_sharers(interval), 1.0))


class Transition:
    """Each source's output and each area's flow after islanding, as linear terms in the model's columns."""

    def __init__(self, model: Model, sharing: Sharing) -> None:
        self.model, self.sharing = model, sharing
        self.lost: Terms = {model.grid: 1.0}
        self.relief: dict[int, Terms] = {}
        for load, armed in model.armed.items():
            drop = drop_of(model.interval, load)
            if drop.holder is None:
                self.lost[armed] = -1.0
            for column in [*([] if drop.holder is None else [drop.holder]), *(model.grid + area for area in drop.ties)]:
                self.relief.setdefault(column, {})[armed] = -1.0

    def after(self, column: int) -> Terms:
        grid, sharing = self.model.grid, self.sharing
        share = sharing.source_shares[column] if column < grid else -sharing.area_shares[column - grid]
        return add_terms({column: 1.0, **self.relief.get(column, {})}, self.lost, share)


def add_fixed_droop(transition: Transition) -> None:
    model, sharing = transition.model, transition.sharing
    interval, limits, grid = model.interval, model.program.limits, model.grid
    layout, swing = interval.layout, interval.swing
    sources, shares = interval.sources, sharing.source_shares
    one_by_one = range(grid) if model.armed or model.relaxing or grid < BANK_FROM else swing.source_kw
    for place in one_by_one:
        source, room_kw = sources[place], swing.source_kw.get(place, 0.0)
        if room_kw or model.armed:
            _add_after(model, source.name, transition.after(place), source.floor_kw, source.ceiling_kw, room_kw)
        elif share := shares[place]:
            span = source.floor_kw, source.ceiling_kw
            limits.append(Row(ISLANDING, source.name, (place, grid), (1.0, share), *span, Rank.ISLANDING))
    if len(one_by_one) < grid:
        model.program.bank = _bank(sources, shares, list(one_by_one))
    for area in range(1, len(layout.areas)):
        if (most_kw := layout.tie_max_kw[area]) < inf:
            _add_after(model, layout.ties[area], transition.after(grid + area), -most_kw, most_kw, swing.tie_kw[area])
    if swing.shared_kw:
        terms = Terms()
        for place in _sharers(interval):
            add_terms(terms, transition.after(place), 1.0)
        limits += _shared_swing(BOTH, interval, terms)
    band_hz, lost = interval.site.reserve.max_frequency_deviation_hz, transition.lost
    if band_hz or not sharing.stiffness_kw_per_hz:
        most_kw = (band_hz or 0.0) * sharing.stiffness_kw_per_hz
        kind = "frequency" if most_kw else "no_droop"
        limits.append(Row(kind, PCC, list(lost), list(lost.values()), -most_kw, most_kw, Rank.ISLANDING))


def add_adjustable_droop(model: Model, net_load_kw: Sequence[float]) -> None:
    """With gains in proportion to margins, each tie's row is linear once the net loads are known.

    With `u` the spare capacity at and below an area and `U` the site's, an import `F` leaves the area's inflow above
    `-limit` if `flow - F * (u - limit) / U >= -limit`. Export is the mirror image. The ordinary limit implies each row
    when `F` has the other sign, so both hold at once and prices may choose the direction.
    """
    swing = model.interval.swing
    has_swing = bool(swing.source_kw or swing.shared_kw or any(swing.tie_kw))
    if has_swing:
        rows = _margin_rows(model, net_load_kw, swing.source_kw, swing.tie_kw, swing.shared_kw)
        most_kw = sum(swing.source_kw.values()) + swing.shared_kw + max(swing.tie_kw)
        kind = BOTH if model.relaxing else ISLANDING
        model.program.limits += [row._replace(kind=kind, rank=Rank.VARIATION, most=most_kw) for row in rows]
    if model.relaxing or not has_swing:
        model.program.limits += _margin_rows(model, net_load_kw, {}, [0.0] * len(net_load_kw), 0.0)


class RideThrough(NamedTuple):
    spare_kwh: float  # deliverable now, beyond the need
    drains: Mapping[int, tuple[float, float]]  # by source: deliverable kWh a kW, charging and discharging

    def shortfall_kwh(self, x: Sequence[float]) -> float:
        return sum(x[place] * drain[x[place] > 0] for place, drain in self.drains.items()) - self.spare_kwh


def ride_through_of(interval: Interval) -> RideThrough | None:
    """The batteries must carry whatever critical load the running generators cannot. On an island they are doing so."""
    site, state = interval.site, interval.state
    if interval.islanded or not site.reserve.ride_through_minutes:
        return None
    need_kw = sum(state.load_kw.get(name, 0.0) for name in interval.layout.critical) + sum(state.unmetered_kw.values())
    held_kwh, drains = 0.0, {}
    for place, source in enumerate(interval.sources):
        if battery := site.batteries.get(source.name):
            out = battery.discharge_efficiency_percent / 100
            usable_percent = max(state.soc_percent.get(source.name, 0.0) - battery.soc_min_percent, 0.0)
            held_kwh += usable_percent / 100 * battery.capacity_kwh * out
            drains[place] = (interval.hours * out * battery.charge_efficiency_percent / 100, interval.hours)
        else:
            need_kw -= source.ceiling_kw
    return RideThrough(held_kwh - need_kw * site.reserve.ride_through_minutes / 60, drains) if need_kw > 0 else None


def add_ride_through(model: Model, need: RideThrough) -> None:
    """Charging adds less than discharging takes, so each battery gets a column that bounds its drain both ways."""
    program, hours, drained = model.program, model.interval.hours, Terms()
    most_kw = need.spare_kwh / hours
    if most_kw >= sum(max(program.columns[place].high, 0.0) for place in need.drains):
        return
    least_kw = sum(program.columns[place].low * drain[0] / hours for place, drain in need.drains.items())
    for place, drain in need.drains.items():
        column = program.columns[place]
        bound = program.add(column._replace(low=min(column.low, 0.0), high=max(column.high, 0.0), pieces=()))
        drained[bound] = 1.0
        program.limits += [Row("drain", column.name, (place, bound), (kwh / hours, -1.0), -inf, 0.0) for kwh in drain]
    most_kw = max(most_kw, least_kw)  # further out of reach changes nothing but the scaling
    program.limits.append(
        Row("ride_through", PCC, list(drained), [1.0] * len(drained), -inf, most_kw, Rank.RIDE_THROUGH)
    )


def largest_unit_violations(interval: Interval, shed_kw: Mapping[str, float]) -> list[Violation]:
    """Only commitment can mend these: the units' room adds up to the same however they share the load."""
    site, layout = interval.site, interval.layout
    spare_kw, largest = [-kw for kw in interval.net_load_kw], [(0.0, "")] * len(layout.areas)
    for name, kw in shed_kw.items():
        spare_kw[layout.area_of[name]] += kw
    for source in interval.sources:
        spare_kw[source.area] += source.column.high if source.name in interval.state.pinned_kw else source.ceiling_kw
        largest[source.area] = max(largest[source.area], (source.ceiling_kw, source.name))
    # From the leaves up, each tie passes on no more help than it can carry, whether or not a unit below it is lost.
    worst = [(spare - lost_kw, name) for spare, (lost_kw, name) in zip(spare_kw, largest, strict=True)]
    inflow_kw = [0.0 if interval.islanded or not site.grid else site.grid.import_max_kw, *layout.tie_max_kw[1:]]
    found = []
    for area in range(len(worst) - 1, -1, -1):
        left_kw, name = worst[area]
        if name and left_kw + inflow_kw[area] < -TOLERANCE_KW:
            found.append(violation("largest_unit", name, -left_kw - inflow_kw[area]))
        if area:
            parent, help_kw = layout.parent[area], min(spare_kw[area], inflow_kw[area])
            lost_below = (spare_kw[parent] + min(left_kw, inflow_kw[area]), name) if name else (inf, "")
            here = (worst[parent][0] + help_kw, worst[parent][1])
            worst[parent] = min(here, lost_below, key=lambda option: (not option[1], option[0]))
            spare_kw[parent] += help_kw
    return found


def add_terms(terms: Terms, more: Mapping[int, float], times: float) -> Terms:
    for column, weight in more.items():
        terms[column] = terms.get(column, 0.0) + times * weight
    return terms


def _bank(sources: Sequence[Source], shares: Sequence[float], left_out: list[int]) -> Bank:
    count = len(sources)
    low, high = (np.fromiter(map(attrgetter(limit), sources), float, count) for limit in ("floor_kw", "ceiling_kw"))
    weights = np.fromiter(shares, float, count)
    weights[left_out] = 0.0
    places = np.flatnonzero(weights)
    return Bank(ISLANDING, count, places, weights[places], low[places], high[places])


def _sharers(interval: Interval) -> list[int]:
    return [place for place, source in enumerate(interval.sources) if source.name not in interval.state.pinned_kw]


def _shared_swing(kind: str, interval: Interval, terms: Terms) -> list[Row]:
    """What FFC units keep for their own areas does not count again."""
    (low_kw, high_kw), kept_kw = _reach(interval, _sharers(interval)), sum(interval.swing.source_kw.values())
    return _inward(kind, SHARED, terms, low_kw + kept_kw, high_kw - kept_kw, interval.swing.shared_kw)


def _reach(interval: Interval, places: Iterable[int]) -> tuple[float, float]:
    sources = [interval.sources[place] for place in places]
    return sum(source.floor_kw for source in sources), sum(source.ceiling_kw for source in sources)


def _inward(kind: str, name: str, terms: Terms, low_kw: float, high_kw: float, room_kw: float) -> list[Row]:
    row = Row(
        kind, name, list(terms), list(terms.values()), low_kw + room_kw, high_kw - room_kw, Rank.VARIATION, room_kw
    )
    return [row] if row.low <= row.high else [row._replace(high=inf), row._replace(low=-inf)]


def _add_after(model: Model, name: str, terms: Terms, low_kw: float, high_kw: float, room_kw: float) -> None:
    if room_kw:
        model.program.limits += _inward(BOTH if model.relaxing else ISLANDING, name, terms, low_kw, high_kw, room_kw)
    if model.relaxing or not room_kw:
        model.program.limits.append(
            Row(ISLANDING, name, list(terms), list(terms.values()), low_kw, high_kw, Rank.ISLANDING)
        )


def _margin_rows(
    model: Model,
    net_load_kw: Sequence[float],
    source_kw: Mapping[int, float],
    tie_kw: Sequence[float],
    shared_kw: float,
) -> list[Row]:
    interval, grid = model.interval, model.grid
    layout, up_kw, down_kw = interval.layout, [-kw for kw in net_load_kw], list(net_load_kw)
    for place, source in enumerate(interval.sources):
        up_kw[source.area] += source.ceiling_kw - source_kw.get(place, 0.0)
        down_kw[source.area] -= source.floor_kw + source_kw.get(place, 0.0)
    up_kw, down_kw = layout.below(up_kw), layout.below(down_kw)
    everything, room_kw = dict.fromkeys(range(grid + 1), 1.0), sum(source_kw.values()) + shared_kw
    totals = _inward(ISLANDING, SHARED, everything, *_reach(interval, range(grid)), room_kw)
    rows = [row._replace(rank=Rank.ISLANDING, most=inf) for row in totals]
    for area in range(1, len(layout.areas)):
        most_kw = layout.tie_max_kw[area] - tie_kw[area]
        for sign, spare_kw in ((-1.0, up_kw), (1.0, down_kw)):
            if spare_kw[area] > most_kw:
                tilt = (spare_kw[area] - most_kw) / max(spare_kw[0], TOLERANCE_KW)
                shrink = max(tilt, 1.0)
                weights = (sign / shrink, -sign * tilt / shrink)
                tie, columns = layout.ties[area], (grid + area, grid)
                rows.append(Row(ISLANDING, tie, columns, weights, -inf, most_kw / shrink, Rank.ISLANDING))
    return rows
