"""What energy costs at a given time, and from when that is known."""

from datetime import date, datetime, timedelta, tzinfo

import numpy as np

from controller.series.clock import DAY_S, HOUR_S, first_reached, offsets_s, to_wall
from controller.series.table import Vector, mean_over
from controller.site.prices import DAY_MINUTES, Price, Spot, TimeOfUse, minute_of_day

_EPOCH = date(1970, 1, 1)


def price_at(price: Price | None, time: float, zone: tzinfo) -> float | None:
    """The price or schedule at one moment. None if the site has none, or if only a series can tell."""
    if not isinstance(price, TimeOfUse):
        return None if isinstance(price, Spot) else price
    local = datetime.fromtimestamp(time, zone)
    minute = local.hour * 60 + local.minute
    periods = price.periods_on(local.date())
    return next(period.value for period in periods if any(low <= minute < high for low, high in period.spans))


def prices_over(price: float | TimeOfUse | None, time: Vector, duration_s: Vector | float, zone: tzinfo) -> Vector:
    """The mean price in each of consecutive intervals, which need not line up with the periods. No price is 0."""
    if not isinstance(price, TimeOfUse) or not len(time):
        return np.full(len(time), 0.0 if isinstance(price, TimeOfUse) else price or 0.0)
    edges = np.append(time, (time + duration_s)[-1])
    changes = _possible_changes(price, edges[0], edges[-1], zone)
    days, seconds = np.divmod(to_wall(changes, zone), DAY_S)
    values = np.empty(len(changes))
    for rows in np.split(np.arange(len(days)), np.flatnonzero(np.diff(days)) + 1):
        by_minute = np.empty(DAY_MINUTES)
        for period in reversed(price.periods_on(_EPOCH + timedelta(days[rows[0]]))):
            for low, high in period.spans:
                by_minute[low:high] = period.value
        values[rows] = by_minute[(seconds[rows] // 60).astype(int)]
    real = np.append(True, np.diff(values) != 0)
    return mean_over(changes[real], values[real], edges)


def _possible_changes(table: TimeOfUse, start: float, end: float, zone: tzinfo) -> Vector:
    """Each period's ends under each offset in use, and every half hour, on which clocks change."""
    days = np.arange(start // DAY_S - 1, end // DAY_S + 2) * DAY_S
    minutes = {minute for period in table.periods for span in period.spans for minute in span}
    seconds = np.union1d(60.0 * np.array(list(minutes)), np.arange(0, DAY_S, HOUR_S / 2))
    moments = days[:, None, None] + seconds[:, None] - np.unique(offsets_s(days, zone))
    return np.unique(np.clip(moments, start, end))


def known_until(price: Price | None, now: float, zone: tzinfo) -> float:
    """Rows that start before this moment have a known price at `now`. So has the row in progress, always."""
    if not isinstance(price, Spot):
        return np.inf
    if price.published_at is None:
        return float(np.nextafter(now, np.inf))
    today = to_wall(np.array([now]), zone)[0] // DAY_S * DAY_S
    walls = today + np.array([60 * minute_of_day(price.published_at), DAY_S, 2 * DAY_S])
    publication, end_of_today, end_of_tomorrow = first_reached(walls, zone).tolist()
    return float(end_of_tomorrow if now >= publication else end_of_today)
