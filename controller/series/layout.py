"""Where a sheet keeps its headings, its times and its data, judged from its first rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile

from controller.series.cells import Row, Sheet, StoredSheet
from controller.series.dates import ZONE_HOURS, read_clock, read_stamp
from controller.series.numbers import is_number, plain
from controller.series.units import is_unit_cell
from controller.series.writer import unguarded

HEAD_ROWS = 300
_HEADING_LENGTH = 200  # bounds the work of the patterns that search a heading
_TIME_COLUMNS = 40  # how far along a row a time is looked for

_TIME = re.compile(r"time|date|datum|zeit|stamp|epoch|unix|fecha|tid|utc|\b(ts|t|dt|start|day|dato|data|tag)\b")
_START = re.compile(r"start|begin|d[eé]but|anfang|inicio|\b(from|von|fra|från|van|desde|ab)\b")
_END = re.compile(r"\b(end|ends|ending|ende|endtime|enddate|endzeit|to|bis|til|till|tot|fin|hasta|he|settlementdate)\b")
_HOUR = re.compile(r"\b(hour|hr|he|h|stunde|heure|hora|ora|uur|time|timme|uhrzeit|zeit|hhmm)\b")
_PERIOD = re.compile(r"\b(period|periodo|periode|interval|sp|slot|quarter)\b")
_CLERICAL = re.compile(r"revis|updat|creat|modif|publi|issue|export|download")  # when the row was written
_PARTS = ("year|yr|yyyy|jahr", "month|mo|mm|monat", "day|dy|dd|tag", "hour|hr|hh|stunde", "minute|min|mi|mn")


@dataclass(frozen=True)
class TimeColumns:
    stamp: int | None = None  # a date, perhaps with a time of day
    numeric: bool = False  # the stamp is a spreadsheet's serial day or an epoch time
    parts: tuple[int, ...] = ()  # year, month, day and perhaps hour and minute, in place of a stamp
    yearless: bool = False  # the parts start with the month
    clock: int | None = None
    count: int | None = None  # the number of the hour or period in its day
    end: int | None = None
    zone: int | None = None  # a column of names such as EDT
    spare: tuple[int, ...] = ()  # other columns of times

    @property
    def starts(self) -> list[int]:
        return [index for index in (self.stamp, *self.parts, self.clock, self.count) if index is not None]

    @property
    def all(self) -> list[int]:
        return [*self.starts, *self.spare, *(index for index in (self.end, self.zone) if index is not None)]


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    above: list[Row]  # titles and headings
    sample: list[list[str]]  # the first rows of data
    names: list[str]
    labels: list[list[str]]  # for each column, all that is written above it
    units: list[str]  # from a row of units
    time: TimeColumns

    @property
    def time_heading(self) -> str:
        return " ".join(label for index in self.time.starts for label in (self.names[index], self.units[index]))

    @property
    def ends_intervals(self) -> bool:
        heading = words(self.time_heading)
        return bool(_END.search(heading)) and not _START.search(heading) and self.time.end is None

    @property
    def titles(self) -> list[list[str]]:
        """The rows above the headings."""
        names = {*self.names, ""}
        return list(takewhile(lambda cells: not names.issuperset(cells), (cells for _, cells in self.above)))

    def stated(self, label: re.Pattern[str]) -> Iterator[str]:
        """What the titles give for a label: beside it, or below it where they are a small table of their own."""
        for cells, below in pairwise([*self.titles, []]):
            for index, cell in enumerate(cells):
                if label.fullmatch(words(cell).rstrip(":")):
                    yield _cell(cells, index + 1) if sum(map(bool, cells)) == 2 else _cell(below, index)


def words(heading: str) -> str:
    """Lower case, with spaces for underscores and between the words of a camelCase name."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading).lower().strip()


def find_layout(sheet: Sheet) -> Layout | None:
    head = [
        (line, [plain(cell[:_HEADING_LENGTH]) for cell in cells]) for line, cells in islice(sheet.rows(), HEAD_ROWS)
    ]
    rows = [cells for _, cells in head]
    found = _written_times(rows) or _numeric_times(rows)
    if not found:
        return None
    first, time = found
    sample = [
        cells for cells in rows[first:] if _cell(cells, time.starts[0])[:1].isdigit() or _stamp_in(cells) is not None
    ]
    width = max(len(cells) for cells in [rows[first], *rows[max(first - 1, 0) : first]])
    names, labels, units = _headings(rows[max(first - 12, 0) : first], width, time)
    sample = [cells + [""] * (len(names) - len(cells)) for cells in sample]
    if not time.parts:
        time = _with_companions(time, [f"{name} {unit}" for name, unit in zip(names, units, strict=True)], sample)
    layout = Layout(sheet, head[:first], sample, names, labels, units, time)
    return _one_row_a_day(layout) or (layout if len(names) > len(time.all) else None)


def _cell(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _is_stamp(cell: str) -> bool:
    return not cell.isdecimal() and read_stamp(cell) is not None


def _stamp_in(cells: Sequence[str]) -> int | None:
    return next((index for index, cell in enumerate(cells[:_TIME_COLUMNS]) if _is_stamp(cell)), None)


def _written_times(rows: list[list[str]]) -> tuple[int, TimeColumns] | None:
    """The data starts at the first row with a date in the usual column, and a number. Titles may hold dates too."""
    places = [_stamp_in(cells) if len(cells) > 1 else None for cells in rows]
    dated = [row for row, place in enumerate(places) if place is not None]
    data = [row for row in dated if any(map(is_number, rows[row]))] or dated
    if not data:
        return None
    column = Counter(places[row] for row in reversed(data)).most_common(1)[0][0] or 0
    first = next(row for row in data if places[row] == column)
    if (numeric := _numeric_times(rows)) and numeric[0] > data[-1]:
        return numeric
    while first and (places[first - 1] == column or re.match(r"\d+[-/.:]\d", _cell(rows[first - 1], column))):
        first -= 1
    return first, TimeColumns(column)


def _numeric_times(rows: list[list[str]]) -> tuple[int, TimeColumns] | None:
    """Numbers are taken for times only under a heading that says so."""
    for first in range(1, len(rows)):
        if not any(map(is_number, rows[first][:_TIME_COLUMNS])):
            continue
        for above in reversed(rows[max(first - 3, 0) : first]):
            headings = [words(cell) for cell in above[:_TIME_COLUMNS]]
            if (time := _in_parts(headings)) and _cell(rows[first], time.parts[0]).isdecimal():
                return first, time
            for index, heading in enumerate(headings):
                if _TIME.search(heading) and (cell := _cell(rows[first], index)):
                    if (
                        cell.isdecimal()
                        and read_stamp(cell)
                        and (len(cell) != 10 or cell.startswith("20"))
                        and len(cell) != 13
                    ):
                        return first, TimeColumns(index)
                    if re.fullmatch(r"([2-6][0-9]{4}|[0-9]{9,10}|[0-9]{12,13}|[0-9]{16}|[0-9]{19})([.,][0-9]*)?", cell):
                        return first, TimeColumns(index, numeric=True)
    return None


def _in_parts(headings: list[str]) -> TimeColumns | None:
    year, month, day, hour, minute = (
        next((index for index, text in enumerate(headings) if re.fullmatch(part, text)), None) for part in _PARTS
    )
    if month is None or day is None:
        return None
    clock = () if hour is None or minute is None else (hour, minute)
    parts = (month, day, *clock) if year is None else (year, month, day, *clock)
    return TimeColumns(parts=parts, yearless=year is None, count=None if clock else hour)


def _headings(above: list[list[str]], width: int, time: TimeColumns) -> tuple[list[str], list[list[str]], list[str]]:
    """The names are in the row with the most distinct texts, the lowest such; a row of units is told apart."""
    rows = [[unguarded(" ".join(cell.split())) for cell in cells] for cells in above]

    def beside_time(cells: list[str]) -> list[str]:
        return [cell for index, cell in enumerate(cells) if cell and index not in time.starts]

    def of_units(cells: list[str]) -> bool:
        return 2 * sum(map(is_unit_cell, beside_time(cells))) >= max(len(beside_time(cells)), 1)

    def distinct(cells: list[str]) -> int:
        return len({cell for cell in beside_time(cells[:width]) if not is_number(cell)})

    rows = [cells for cells in rows if beside_time(cells)]
    named = [row for row in reversed(range(len(rows))) if not of_units(rows[row])] or range(len(rows))[-1:]
    chosen = max(named, key=lambda row: distinct(rows[row]), default=None)
    if chosen is None:
        return [f"#{index + 1}" for index in range(width)], [[] for _ in range(width)], [""] * width
    width = max(width, len(rows[chosen]))
    units = next((cells for cells in rows[chosen + 1 :] if of_units(cells) or any(map(is_unit_cell, cells))), [])
    names = [_cell(rows[chosen], index).removeprefix("# ") or f"#{index + 1}" for index in range(width)]
    labels = [[label for cells in rows if (label := _cell(cells, index))] for index in range(width)]
    return names, labels, [_cell(units, index) for index in range(width)]


def _with_companions(time: TimeColumns, headings: list[str], sample: list[list[str]]) -> TimeColumns:
    """Choose among several columns of dates, and add the time of day and the end of the interval."""
    texts, first = [words(heading) for heading in headings[:_TIME_COLUMNS]], sample[0]
    stamps = [index for index in range(len(texts)) if index == time.stamp or _is_stamp(first[index])]
    clocks = [index for index in range(len(texts)) if index not in stamps and _is_clock(first[index], texts[index])]

    def merit(index: int) -> tuple[bool, ...]:
        read = read_stamp(first[index])
        varies = len({cells[index] for cells in sample}) > 1
        exact = bool(read and read[1].offset_s is not None) or bool(re.search("utc|gmt", texts[index]))
        starts = not _END.search(texts[index]), bool(_START.search(texts[index]))
        return varies, not _CLERICAL.search(texts[index]), varies and ":" in first[index], *starts, exact

    stamp = time.stamp if time.numeric else max(stamps, key=merit)
    assert stamp is not None
    clock = count = None
    if _dates_only([cells[stamp] for cells in sample], time.numeric):
        clock = min(clocks, key=lambda index: bool(_END.search(texts[index])), default=None)
        if clock is None:
            numbered = [i for i in range(len(texts)) if i != stamp and re.fullmatch(r"\d{1,4}([.,]\d+)?", first[i])]
            count = next((i for i in numbered if _is_count(texts[i], [cells[stamp] for cells in sample])), None)
    others = [index for index in [*clocks, *stamps] if index not in (stamp, clock)]
    ending = _END.search(texts[stamp if clock is None else clock])
    end = None if ending else next((i for i in others if _END.search(texts[i]) and ":" in first[i]), None)
    zone = next((i for i, text in enumerate(texts) if re.search("zone|tz", text) and first[i] in ZONE_HOURS), None)
    return replace(time, stamp=stamp, clock=clock, count=count, end=end, zone=zone, spare=tuple(set(others) - {end}))


def _is_clock(cell: str, heading: str) -> bool:
    marked = re.search(r"\d:\d|\d ?[ap]\.?m|\dh|\d ?- ?\d", cell, re.IGNORECASE)
    return bool((marked or (_HOUR.search(heading) and re.fullmatch(r"\d\d\.\d\d(\.\d\d)?", cell))) and read_clock(cell))


def _is_count(heading: str, dates: list[str]) -> bool:
    return (
        len(set(dates)) < len(dates)
        and len(heading.split()) <= 3
        and bool(_HOUR.search(heading) or _PERIOD.search(heading))
    )


def _dates_only(cells: list[str], numeric: bool) -> bool:
    if numeric:
        return all(len(cell) == 5 for cell in cells)
    return not any(read[1].seconds for cell in cells if (read := read_stamp(cell)))


def _one_row_a_day(layout: Layout) -> Layout | None:
    """Utilities often give a row to each day and a column to each time. That becomes one column, `value`."""
    time = layout.time
    heading = layout.above[-1][1] if layout.above else []
    clocks = [index for index, cell in enumerate(heading) if _is_clock(cell, "") and index != time.stamp]
    label = "time"
    if not clocks:  # Hour 1, H2, 3A
        hours = [re.fullmatch(r"(?:h[a-z]* ?)?(\d\d?)[ab]?", cell, re.IGNORECASE) for cell in heading]
        clocks, label = [index for index, hour in enumerate(hours) if hour], "hour"
        heading = [hour[1] if hour else cell for hour, cell in zip(hours, heading, strict=True)]
        if (
            len(clocks) > 25
            or time.clock is not None
            or not _dates_only([row[time.starts[0]] for row in layout.sample], False)
        ):
            return None
    if len(clocks) < 23 or time.stamp is None or time.numeric:
        return None
    kept = [index for index in range(clocks[0]) if index not in time.all]
    *titles, (line, _) = layout.above
    rows = [*titles, (line, ["date", label, *(heading[index] for index in kept), "value"])]
    for line, cells in islice(layout.sheet.rows(), len(layout.above), None):
        day, keys = _cell(cells, time.stamp), [_cell(cells, index) for index in kept]
        if read_stamp(plain(day)) or day[:1].isdigit():
            rows += [(line, [day, heading[index], *keys, _cell(cells, index)]) for index in clocks]
    return find_layout(StoredSheet(layout.sheet.file, rows, layout.sheet.name, layout.sheet.delimiter))
