"""Between UTC and a zone's wall clock, for whole arrays. Wall time is counted in seconds as if it were UTC."""

from datetime import UTC, datetime, tzinfo
from functools import lru_cache

import numpy as np

from controller.series.table import Vector
from controller.site.problems import InputError, Problem

HOUR_S, DAY_S = 3600, 86400


@lru_cache(maxsize=8192)
def _day_offsets(zone: tzinfo, day: int) -> tuple[float, float, float]:
    """The offset as a UTC day starts, the offset as it ends, and the moment of the change."""

    def offset(time: int) -> float:
        shift = datetime.fromtimestamp(time, zone).utcoffset()
        return shift.total_seconds() if shift else 0.0

    low, high = day * DAY_S, (day + 1) * DAY_S
    before, after = offset(low), offset(high)
    while before != after and high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if offset(middle) == before else (low, middle)
    return before, after, high


def offsets_s(time: Vector, zone: tzinfo) -> Vector:
    first, last = (int(time.min() // DAY_S), int(time.max() // DAY_S)) if len(time) else (0, 0)
    if last - first <= len(time):
        table = [_day_offsets(zone, day) for day in range(first, last + 1)]
        if all(before == after for before, after, _ in table):
            return np.full(len(time), table[0][0])
        which = (time // DAY_S).astype(int) - first
    else:  # a few times, far apart
        days, which = np.unique(time // DAY_S, return_inverse=True)
        table = [_day_offsets(zone, int(day)) for day in days]
    rows = np.array(table)[which]
    offsets: Vector = np.where(time < rows[:, 2], rows[:, 0], rows[:, 1])
    return offsets


def to_wall(time: Vector, zone: tzinfo) -> Vector:
    return time + offsets_s(time, zone)


def from_wall(wall: Vector, zone: tzinfo) -> tuple[Vector, Vector]:
    """The first and the last moment at which the clock shows `wall`; both NaN if the clock skips it."""
    early, late = (wall - offsets_s(wall + shift, zone) for shift in (-DAY_S, DAY_S))
    early, late = (np.where(to_wall(guess, zone) == wall, guess, np.nan) for guess in (early, late))
    return np.fmin(early, late), np.fmax(early, late)


def first_reached(wall: Vector, zone: tzinfo) -> Vector:
    """Like the first of `from_wall`, but a skipped time is read on the clock as it stood before the change."""
    first, _ = from_wall(wall, zone)
    return np.where(np.isnan(first), wall - offsets_s(wall - DAY_S, zone), first)


def iso_time(time: float, zone: tzinfo = UTC) -> str:
    return datetime.fromtimestamp(time, zone).isoformat()


def iso_times(time: Vector, zone: tzinfo = UTC) -> list[str]:
    return [iso_time(moment, zone) for moment in time.tolist()]


def parse_time(text: str, zone: tzinfo, place: str = "") -> float:
    """An ISO 8601 date or time from a user. Without an offset it is in `zone`."""
    try:
        moment = datetime.fromisoformat(text.strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        fix = "write it as 2024-06-03 or 2024-06-03T14:00+02:00"
        raise InputError(Problem(f"'{text}' is not a time", fix, place=place)) from None


def span_text(seconds: float) -> str:
    size, unit = next(
        (pair for pair in ((2 * DAY_S, "days"), (HOUR_S, "h"), (60, "min")) if seconds >= pair[0]), (1, "s")
    )
    return f"{seconds / min(size, DAY_S):.4g} {unit}"
