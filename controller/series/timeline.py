"""From a wall clock to UTC: zones, both clock changes, the order of rows, and how long each row lasts."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np

from controller.series.clock import DAY_S, HOUR_S, first_reached, from_wall, iso_time, span_text
from controller.series.dates import ZONE_HOURS
from controller.series.layout import Layout, words
from controller.series.stamps import Stamps
from controller.series.table import BadCell, Indices, Mask, Vector
from controller.site.series import zone_named

_REGIONS = {
    r"\b(cet.cest|mez.mesz)\b": "Europe/Berlin",
    r"\beet.eest\b": "Europe/Helsinki",
    r"\bwet.west\b": "Europe/Lisbon",
    r"\b(gmt.bst)\b": "Europe/London",
    r"\b(est.edt|ept|eastern)\b": "America/New_York",
    r"\b(cst.cdt|cpt)\b": "America/Chicago",
    r"\b(mst.mdt|mpt)\b": "America/Denver",
    r"\b(pst.pdt|ppt|pacific)\b": "America/Los_Angeles",
}
_ZONE_LABEL = re.compile(r"time ?zone|zeitzone|utc offset( seconds)?")
_ALL_IN_UTC = re.compile(
    r"(?:\b(?:times|dates|timestamps)\b[^,]*|units: time) in (?:UTC|GMT)\b(?! ?[-+])", re.IGNORECASE
)
_LOOSE = {"CET": "Europe/Berlin", "MEZ": "Europe/Berlin", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
_STEPS_S = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 10800, 21600, DAY_S])
_RUN = 6  # this many equal intervals in a row make a new step, not a string of gaps


def zone_in(layout: Layout, stated: tzinfo | None) -> tzinfo | None:
    """The zone that the file names, or else the stated one. People write CET all year, so that yields to the user."""
    for text in (layout.time_heading, *_zones_in_titles(layout)):
        for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+|(?:UTC|GMT) ?[-+][0-9:]+", text):
            try:
                return zone_named(name)
            except ValueError:  # such as Date/Time
                continue
        if region := next((name for pattern, name in _REGIONS.items() if re.search(pattern, words(text))), None):
            return zone_named(region)
        for word in re.findall(r"[A-Z]{3,4}\b", words(text).upper()):
            if word in _LOOSE:
                return stated or zone_named(_LOOSE[word])
            if word in ZONE_HOURS and word != "WEST":
                return timezone(timedelta(hours=ZONE_HOURS[word]))
    return stated


def _zones_in_titles(layout: Layout) -> Iterator[str]:
    for text in layout.stated(_ZONE_LABEL):
        if re.fullmatch(r"[-+]?[0-9]{1,5}(\.[0-9]+)?", text):  # hours, or seconds
            minutes = round(float(text) * (60 if abs(float(text)) < 24 else 1 / 60))
            yield f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60}:{abs(minutes) % 60:02}"
        else:
            yield text
    for cells in layout.titles:
        if found := re.search(r"(?:time ?zone|zeitzone)\W+(.+)", " ".join(cells), re.IGNORECASE):
            yield found[1]
        if _ALL_IN_UTC.search(" ".join(cells)) and "local" not in layout.time_heading.lower():
            yield "UTC"


def shown_zone(stamps: Stamps, zone: tzinfo | None) -> tzinfo:
    offsets = np.unique(stamps.offset_s)
    return zone or (timezone(timedelta(seconds=offsets[0])) if len(offsets) == 1 and abs(offsets[0]) < DAY_S else UTC)


def ends_at_midnight(stamps: Stamps) -> bool:
    """Days that run from 00:15 or 01:00 to 24:00 are stamped at the end of each interval."""
    clocks = np.unique(stamps.clock_s)
    first = stamps.clock_s[stamps.wall.argmin()]
    return bool(len(clocks) > 1 and clocks[-1] == DAY_S and first == clocks[0] == clocks[1] - clocks[0])


def midnight_to_midnight_if_ends(stamps: Stamps) -> bool:
    """From 00:30 to 00:00, as meters write ends; but a series of starts may be cut that way too."""
    wall = np.unique(stamps.wall)
    return bool(len(wall) > 23 and wall[-1] % DAY_S == 0 and wall[0] % DAY_S == wall[1] - wall[0])


def to_utc(stamps: Stamps, rows: Indices, zone: tzinfo, ending: bool) -> Vector:
    """The moments of `rows`, which are oldest first; NaN where the clock skips one."""
    wall, offset = stamps.wall[rows], stamps.offset_s[rows]
    local = np.isnan(offset)
    if not local.any():
        return wall - offset
    # The end of the last interval before a change is written by the new clock in some files, and the old in others.
    readings = [_resolve(wall - before, zone) + before for before in ((0, 1) if ending else (0,))]
    time = max(readings, key=lambda reading: len(np.unique(reading[~np.isnan(reading)])) - np.isnan(reading).sum())
    if stamps.counted:
        day, clock = stamps.day_s[rows], stamps.clock_s[rows]
        by_clock = np.isin(day, day[clock + stamps.length_s[rows] == DAY_S]) & ~np.isin(day, day[clock >= DAY_S])
        time = np.where(by_clock, time, first_reached(day, zone) + clock)
    return np.where(local, time, wall - offset)


def _resolve(wall: Vector, zone: tzinfo) -> Vector:
    """In the hour that comes twice, a time is the later one on its second showing, or once the clock has gone back."""
    time, late = from_wall(wall, zone)
    twice = np.flatnonzero(time < late)
    total, seen = Counter(wall[twice].tolist()), Counter[float]()
    previous, gone_back = -np.inf, False
    for row in twice:
        now = float(wall[row])
        gone_back = abs(now - previous) < DAY_S and (gone_back or now < previous)
        seen[now] += 1
        if 2 * seen[now] > total[now] + 1 or (total[now] == 1 and gone_back):
            time[row] = late[row]
        previous = now
    return time


def skipped_rows(time: Vector, values: Vector, wall: Vector, zone: tzinfo) -> Mask:
    """Exports pad the hour that the clock skips with blanks or zeros. Real values there mean the zone is wrong."""
    skipped = np.isnan(time)
    near = np.convolve(skipped, [1, 1, 1])[1:-1].astype(bool) & ~skipped
    real = skipped & ~np.isnan(values) & ((values != 0) | (not values[near].all()))
    if real.any():
        row = int(real.argmax())
        message = f"{iso_time(wall[row])[:16]} does not exist in {zone}, where the clock skips it, yet it has a value"
        raise BadCell(row, message, "state the file's own zone, with --timezone UTC or a fixed offset such as UTC+1")
    return skipped


def is_typical_year(time: Vector) -> bool:
    """Whole months from different years, joined as in a typical meteorological year."""
    jumps = np.flatnonzero(np.abs(np.diff(time)) > 300 * DAY_S)
    if not (np.diff(time)[jumps] < 0).any():
        return False
    moments = time.astype("int64").astype("datetime64[s]")
    before = (moments[jumps] - np.timedelta64(1, "D")).astype("datetime64[M]").astype(int)
    after = (moments[jumps + 1] + np.timedelta64(1, "D")).astype("datetime64[M]").astype(int)
    return (
        bool(((after - before) % 12 == 1).all())
        and len(jumps) < 12
        and bool((np.delete(np.diff(time), jumps) > 0).all())
    )


@dataclass(frozen=True)
class Steps:
    duration_s: Vector
    regular: bool
    notes: tuple[str, ...] = ()


def usual_step_s(time: Vector) -> float:
    """The round step nearest to the median interval."""
    median = np.median(np.abs(np.diff(time))) if len(time) > 1 else HOUR_S
    return float(_STEPS_S[np.abs(np.log(_STEPS_S / max(median, 1))).argmin()])


def find_steps(time: Vector, stated_s: Vector) -> Steps:
    """A row lasts for its stated length, or the step of the rows around it. What is left until the next is a gap."""
    between = np.abs(np.diff(time))
    if not np.isnan(stated_s).any():
        return Steps(_until_next(stated_s, between), True)
    if not len(between):
        return Steps(np.array([float(HOUR_S)]), True, ("there is one row only, which is taken to last an hour",))
    sizes, counts = np.unique(between, return_counts=True)
    step = sizes[
        ((2 * counts >= counts.max()) & (sizes[counts.argmax()] % sizes == 0)).argmax()
    ]  # gaps may be commoner
    starts = np.flatnonzero(np.append(True, np.diff(between) != 0))
    runs = np.diff(starts, append=len(between))
    settled = np.repeat((runs >= _RUN) & (between[starts] <= max(step, 3 * HOUR_S)), runs) | (between == step)
    on_grid = settled | (between % step == 0) | ((step >= DAY_S) & (between % HOUR_S == 0))
    if on_grid.mean() < 0.9 or settled.mean() < 0.3:
        return Steps(np.append(between, usual_step_s(time)), False)
    latest = np.maximum.accumulate(np.where(settled, np.arange(len(between)), settled.argmax()))
    steps = between[np.append(latest, latest[-1])]
    found = [span_text(size) for size in dict.fromkeys(steps.tolist())]
    notes = (f"the step changes: {', then '.join(found[:4])}",) if len(found) > 1 else ()
    return Steps(_until_next(steps, between), True, notes)


def _until_next(steps: Vector, between: Vector) -> Vector:
    """Days of 25 hours, long months and a late stamp leave no gap."""
    return np.append(np.where(between < 1.5 * steps[:-1], between, steps[:-1]), steps[-1])
