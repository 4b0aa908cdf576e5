"""A column of written times as readings of a wall clock, with the order of day and month settled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from controller.series.clock import DAY_S, HOUR_S
from controller.series.dates import Clock, Date, read_clock, split_date
from controller.series.table import BadCell, Indices, Vector
from controller.site.series import DateOrder

_EPOCH = date(1970, 1, 1).toordinal()
_UNREAD = Clock(np.nan)


@dataclass(frozen=True)
class Stamps:
    day_s: Vector  # the written date's midnight
    clock_s: Vector  # since then
    offset_s: Vector  # NaN where none is written
    length_s: Vector  # NaN where the row gives no end
    notes: tuple[str, ...] = ()
    counted: bool = False  # the clock is a count of periods, which runs on through a clock change

    @property
    def wall(self) -> Vector:
        return self.day_s + self.clock_s


@dataclass(frozen=True)
class Split:
    """Each row as an index into the distinct dates and clocks, which are few and so are parsed once each."""

    dates: list[Date]
    clocks: list[Clock]
    date_of: Indices
    clock_of: Indices

    @property
    def readable(self) -> Indices:
        return np.flatnonzero(~np.isnan(np.array([clock.seconds for clock in self.clocks]))[self.clock_of])


def split_stamps(texts: Sequence[str]) -> Split:
    dates: dict[Date, int] = {}
    places: dict[str, int] = {}
    clocks, date_of, clock_of = [_UNREAD], [], []
    prefix, current = "\0", 0
    for text in texts:
        if not text.startswith(prefix):
            if not (found := split_date(text)):
                date_of.append(0)
                clock_of.append(0)
                continue
            current, size = dates.setdefault(found[0], len(dates)), found[1]
            prefix = text[:size] + ("\0" if size == len(text) else "")
        rest = text[size:]
        if (place := places.get(rest)) is None:
            place = places[rest] = len(clocks)
            clocks.append(read_clock(rest) or _UNREAD)
        date_of.append(current)
        clock_of.append(place)
    return Split(list(dates), clocks, np.array(date_of, int), np.array(clock_of, int))


def read_stamps(split: Split, texts: Sequence[str], order: DateOrder | None, heading: str, *, counted: bool) -> Stamps:
    """`split` and `texts` hold readable rows only. A heading such as DD/MM/YYYY counts as stating the order."""
    seconds, offset, end = np.array(split.clocks, float)[split.clock_of].T
    both = ~np.isnan(offset) & (end == -offset)
    if both.any():  # an offset hardly ever changes; an interval's end changes with its start
        ends, starts = len(np.unique(end[both])), len(np.unique(seconds[both]))
        is_end = ends > 2 or (ends == starts and not re.match(r"\d{4}-\d\d-\d\d", texts[0]))
        (offset if is_end else end)[both] = np.nan
    days, notes = _days(split, texts, order or _order_in(heading), within_days=counted or len(np.unique(seconds)) > 1)
    same_day = np.diff(days) == 0
    closes_a_day = np.append(False, same_day & (seconds[:-1] >= DAY_S - HOUR_S)) & np.append(~same_day, True)
    if closes_a_day[seconds == 0].all():  # 00:00 under the old date is 24:00
        seconds = np.where(seconds == 0, DAY_S, seconds)
    return Stamps(days * DAY_S, seconds, offset, length_s(seconds, end), notes)


def length_s(start_s: Vector, end_s: Vector) -> Vector:
    """An end written as 00:14 or 00:14:59 means 00:15."""
    length = (end_s - start_s) % DAY_S
    length = np.where(length % 60 >= 59, np.round(length / 60) * 60, length + 60 * (length % 300 == 240))
    return np.where(length == 0, DAY_S, length)


def _order_in(heading: str) -> DateOrder | None:
    patterns: dict[DateOrder, str] = {
        "year_first": "(yy|jj|aa).mm.(dd|tt|jj)",
        "day_first": r"\b(dd?|tt|jj)\Wmm?\W",
        "month_first": r"\bmm?\Wdd?\W",
    }
    return next((order for order, pattern in patterns.items() if re.search(pattern, heading.lower())), None)


def _day_number(written: Date, order: DateOrder) -> float:
    day, month, year, mark = written
    if mark and order == "month_first":
        day, month = month, day
    elif mark and order == "year_first":
        day, year = year, day
    try:
        return date(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, day).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _days(
    split: Split, texts: Sequence[str], stated: DateOrder | None, within_days: bool
) -> tuple[Vector, tuple[str, ...]]:
    orders: list[DateOrder] = [stated] if stated else ["day_first", "month_first", "year_first"]
    read = {order: np.array([_day_number(day, order) for day in split.dates])[split.date_of] for order in orders}
    faults = {order: int(np.isnan(days).sum()) for order, days in read.items()}
    valid = {order: days for order, days in read.items() if not faults[order]}
    if not valid:
        likeliest = min(orders, key=faults.__getitem__)
        row = int(np.isnan(read[likeliest]).argmax())
        how = f" when read {likeliest.replace('_', ' ')}" if split.dates[split.date_of[row]].mark else ""
        raise BadCell(row, f"'{texts[row]}' is not a date{how}", "mend it, and write all dates in one order")
    first, *others = valid.values()
    if all((days == first).all() for days in others):
        return first, ()
    marks = {day.mark for day in split.dates}
    order, reason = _by_sequence(valid, within_days), "since the rows then follow one another"
    if not order:
        usual = [order for order in valid if order != "year_first" or "-" in marks]
        if marks == {"."} and "day_first" in usual:
            order, reason = "day_first", "as dates with full stops are"
        elif usual and all((valid[order] == valid[usual[0]]).all() for order in usual):
            order, reason = usual[0], "with the year last"
    if order:
        return valid[order], (f"dates are read {order.replace('_', ' ')}, {reason}",)
    row = int(np.ptp(list(valid.values()), axis=0).astype(bool).argmax())
    readings = dict.fromkeys(f"{date.fromordinal(int(days[row]) + _EPOCH):%d %B %Y}" for days in valid.values())
    message = f"'{texts[row]}' may be {' or '.join(readings)}, and the sequence of dates does not settle it"
    raise BadCell(row, message, "state whether the day or the month comes first", f"date_order={'|'.join(valid)}")


def _by_sequence(valid: dict[DateOrder, Vector], within_days: bool) -> DateOrder | None:
    """The one order in which days follow each other, or failing that the one in which they only rise or fall."""
    jumps = {order: (steps := np.diff(days))[steps != 0] for order, days in valid.items()}
    if not all(map(len, jumps.values())):
        return None
    # With a row a day, up to twelve days in a row might as well be the first of each month.
    enough = within_days or len(next(iter(jumps.values()))) >= 12
    daily = [order for order, steps in jumps.items() if enough and np.mean(np.abs(steps) <= 3) >= 0.5]
    steady = [order for order, steps in jumps.items() if (steps > 0).all() or (steps < 0).all()]
    return next((orders[0] for orders in (daily, steady) if len(orders) == 1), None)
