"""The data rows of a sheet: their cells in the columns wanted, and their times as the file writes them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np

from controller.series.cells import Row
from controller.series.clock import DAY_S, HOUR_S
from controller.series.dates import ZONE_HOURS, date_first, read_clock, read_stamp, split_date
from controller.series.layout import Layout
from controller.series.numbers import is_number, plain
from controller.series.stamps import Stamps, length_s, read_stamps, split_stamps
from controller.series.table import BadCell, Indices, Vector
from controller.site.problems import InputError, Problem
from controller.site.series import DateOrder

_SUMMARY = re.compile(r"\W*(sub|grand |daily |day )?(tot|sum|som|gesamt|aver|avg|mean|mittel|min|max)", re.IGNORECASE)
_SERIAL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_EXAMPLE = "write it like the others, such as 2024-06-03 14:00, or remove the row"


@dataclass(frozen=True)
class Rows:
    lines: Indices
    cells: dict[int, list[str]]
    stamps: Stamps
    remarks: list[str]  # the rows that are not data, among which may be a legend


def read_rows(layout: Layout, wanted: Iterable[int], order: DateOrder | None) -> Rows:
    time = layout.time
    lines, cells = _columns(layout, sorted({*wanted, *time.all}))
    texts = _stamp_texts(layout, cells)
    split = split_stamps(texts)
    kept = split.readable
    notes: tuple[str, ...] = ()
    untimed: list[Row] = []
    if len(kept) < len(texts):
        left_out = set(np.delete(lines, kept).tolist())
        untimed = [row for row in layout.sheet.rows() if row[0] in left_out]
        notes = _check_untimed(layout, untimed, lines[kept[-1]] if len(kept) else np.inf)
        if not len(kept):
            raise InputError(Problem("no row has a time", _EXAMPLE, layout.sheet.file, int(lines[0])))
        rows = kept.tolist()
        lines, texts = lines[kept], [texts[row] for row in rows]
        cells = {index: [column[row] for row in rows] for index, column in cells.items()}
        split = replace(split, date_of=split.date_of[kept], clock_of=split.clock_of[kept])
    try:
        stamps = read_stamps(split, texts, order, layout.time_heading, counted=time.count is not None)
        if time.count is not None:
            stamps = _counted(stamps, cells[time.count], layout)
    except BadCell as bad:
        raise InputError(Problem(bad.message, bad.fix, layout.sheet.file, int(lines[bad.row]))) from None
    if time.end is not None:
        stamps = replace(stamps, length_s=length_s(stamps.clock_s, _end_clocks(cells[time.end])))
    if time.zone is not None:
        stamps = replace(stamps, offset_s=np.fmax(stamps.offset_s, _offsets_s(cells[time.zone])))
    remarks = [" ".join(row).strip() for _, row in [*layout.above, *untimed[-100:]]]
    return Rows(lines, cells, replace(stamps, notes=(*notes, *stamps.notes)), remarks)


def _columns(layout: Layout, indices: list[int]) -> tuple[Indices, dict[int, list[str]]]:
    width, lines = len(layout.names), []
    headed = max((len(cells) for _, cells in layout.above[-12:]), default=0)
    # Cells beyond the headings mean that a number was cut in two, and that all after it have moved.
    limit = headed if headed > 1 else width
    columns: dict[int, list[str]] = {index: [] for index in indices}
    appends = [(index, column.append) for index, column in columns.items()]
    for line, cells in islice(layout.sheet.rows(), len(layout.above), None):
        if len(cells) > limit and layout.sheet.delimiter and any(map(is_number, cells[limit:])):
            _refuse_long_row(layout, line, cells, limit)
        if len(cells) < width:
            cells = cells + [""] * (width - len(cells))
        lines.append(line)
        for index, append in appends:
            append(cells[index])
    return np.array(lines), columns


def _refuse_long_row(layout: Layout, line: int, cells: list[str], limit: int) -> None:
    if any(cell[:1].isdigit() for index in layout.time.starts for cell in cells[index : index + 1]):
        fix = "give every column a heading; a number with a comma in it needs quotes, or ; between the cells"
        raise InputError(
            Problem(f"the row has {len(cells)} cells under {limit} headings", fix, layout.sheet.file, line)
        )


def _stamp_texts(layout: Layout, cells: dict[int, list[str]]) -> list[str]:
    """Each row's time as one text, however many columns it is spread over."""
    time = layout.time
    if time.stamp is None:
        pattern = ("2001" if time.yearless else "{}") + "-{}-{}" + (" {}:{:0>2}" if len(time.parts) > 3 else "")
        return [pattern.format(*map(plain, row)) for row in zip(*(cells[i] for i in time.parts), strict=True)]
    texts = [plain(cell) for cell in cells[time.stamp]]
    if time.numeric:
        texts = [_written(text) for text in texts]
    elif "  " in "".join(texts[:50]):
        texts = [" ".join(text.split()) for text in texts]
    if any(date_first(text) != text for text in texts[:50]):
        texts = list(map(date_first, texts))
    within_day = time.count if time.clock is None else time.clock
    if within_day is None:
        return texts
    joined, day = [], ""
    for text, cell in zip(texts, cells[within_day], strict=True):
        if text:  # merged cells give the date on each day's first row only
            day = re.sub(r"[ T]00:00(:00(\.0+)?)?Z?$| 12:00(:00)? AM$", "", text) if ":" in text else text
        clock = plain(cell)
        joined.append("" if not clock else day if time.clock is None else f"{day} {clock}")
    return joined


def _written(number: str) -> str:
    """A spreadsheet's serial day, or an epoch time in seconds or a thousandth part of them."""
    try:
        value = float(number.replace(",", "."))
        if 1e4 < value < 1e5:
            decimals = len(number.replace(",", ".").partition(".")[2])
            seconds = round(value * 1440) * 60 if decimals <= 5 else round(value * DAY_S)
            return (_SERIAL_EPOCH + timedelta(seconds=seconds)).isoformat().removesuffix("+00:00")
        seconds_part = next((value / scale for scale in (1, 1e3, 1e6, 1e9) if 1e8 <= value / scale < 5e9), None)
        return number if seconds_part is None else datetime.fromtimestamp(seconds_part, UTC).isoformat()
    except ValueError:
        return number


def _check_untimed(layout: Layout, untimed: list[Row], last_line: float) -> tuple[str, ...]:
    """Footers, totals, comments and repeated headings are passed over. A row that may be data is refused."""
    headings, skipped = [cells for _, cells in layout.above], []
    for line, raw in untimed:
        if (cells := [plain(cell) for cell in raw]) in headings:
            continue
        filled = [cell for cell in cells if cell]
        stamp = " ".join(cell for index in layout.time.starts for cell in cells[index : index + 1]).strip()
        numbers = any(is_number(cell) for index, cell in enumerate(cells) if index not in layout.time.starts)
        if not filled or filled[0].startswith(("#", "//")):
            continue
        if any(_SUMMARY.match(cell) for cell in (filled[0], *stamp.split())) and numbers:
            skipped.append(line)
        elif line > last_line and not ((stamp[:1].isdigit() or split_date(stamp)) and numbers):
            skipped += [line] if numbers else []
        elif len(filled) > 1 or numbers or stamp[:1].isdigit():
            message = f"'{stamp[:60]}' is not a time" if stamp else "the row has no time"
            raise InputError(Problem(message, _EXAMPLE, layout.sheet.file, line))
    return (f"left out {len(skipped)} row(s) of totals or without a time, from line {skipped[0]}",) if skipped else ()


def _counted(stamps: Stamps, cells: Sequence[str], layout: Layout) -> Stamps:
    """Hours or periods by number: from 0 they are starts, and from 1 they are ordinals."""
    for row, cell in enumerate(cells):
        if not re.fullmatch(r"[0-9]{1,4}([.,][0-9]+)?", plain(cell)):
            raise BadCell(row, f"'{cell[:40]}' is not the number of an hour or a period", _EXAMPLE)
    count = np.array([float(plain(cell).replace(",", ".")) for cell in cells])
    most = count.max()
    if (count % 1).any():  # a fraction of a day, or decimal hours
        return replace(stamps, clock_s=np.round(count * (1440 if most <= 1 else 60)) * 60)
    if most > 300 and (count % 100 < 60).all():  # 1330
        return replace(stamps, clock_s=count // 100 * HOUR_S + count % 100 * 60)
    hourly = re.search(r"\b(h|time|stunde)", layout.time_heading, re.IGNORECASE) and most <= 25
    step_s = next((step for step in (3600, 1800, 900, 600, 300) if abs(most * step - DAY_S) <= HOUR_S), None)
    if not (step_s := HOUR_S if hourly else step_s):
        raise BadCell(
            0, "the periods do not fill a day, so their length is unknown", "give whole days, or times of day"
        )
    first = int(count.min() > 0 and (count.min() == 1 or most * step_s >= DAY_S or layout.ends_intervals))
    note = f"period {first} of each day is read as the {step_s // 60} minutes from midnight"
    lengths = np.full(len(count), float(step_s))
    return replace(
        stamps, clock_s=(count - first) * step_s, length_s=lengths, counted=bool(first), notes=(*stamps.notes, note)
    )


def _offsets_s(zones: Sequence[str]) -> Vector:
    hours = ZONE_HOURS | ({"CST": -6} if "CDT" in zones else {})  # alone, CST may be China's
    return np.array([hours.get(zone.strip(), np.nan) * HOUR_S for zone in zones])


def _end_clocks(cells: Sequence[str]) -> Vector:
    def seconds(text: str) -> float:
        clock = stamp[1] if (stamp := read_stamp(text)) else read_clock(text) if text else None
        return clock.seconds if clock else np.nan

    # Only the time of day matters, and times of day are few.
    tails = [re.sub(r"^\S{8,10}[ T](?=\d)", "", plain(cell)) for cell in cells]
    by_tail = {tail: seconds(tail) for tail in set(tails)}
    return np.array([by_tail[tail] for tail in tails])
