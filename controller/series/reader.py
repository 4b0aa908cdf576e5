"""Named columns out of files as people export them.

A file passes through `cells` (text), `layout` (where things are), `lookup` (which column), `rows` (written times),
`numbers`, `stated_unit` and `timeline` (UTC). Whatever is assumed on the way becomes a note; whatever cannot be
settled is refused with the line and the setting that would settle it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from controller.series import lookup, timeline
from controller.series.cells import read_sheets
from controller.series.clock import DAY_S, iso_time
from controller.series.layout import Layout, find_layout
from controller.series.lookup import Place
from controller.series.numbers import decimal_marks, plain, read_numbers
from controller.series.rows import Rows, read_rows
from controller.series.stated_unit import stated_unit
from controller.series.table import BadCell, Indices, Series, Vector, how_to_state
from controller.series.units import kind_of
from controller.site.problems import InputError, Problem, suggest
from controller.site.series import ColumnFormat, FileFormat, SeriesFormat, zone_named

_MARKS = {"point": ".", "comma": ",", None: None}


@dataclass(frozen=True)
class _Part:
    """A column of one sheet, oldest row first. Its `duration_s` is NaN unless the rows state it."""

    series: Series
    lines: Indices
    ending: bool


class Files:
    def __init__(
        self, paths: Sequence[Path | str], settings: SeriesFormat | None = None, zone: tzinfo | None = None
    ) -> None:
        """`zone` is the last resort, for times whose zone neither the file nor `settings` gives."""
        self._settings, self._zone = settings or SeriesFormat(), zone
        self._layouts = [layout for path in dict.fromkeys(map(Path, paths)) for layout in self._open(path)]
        self._index = lookup.Index(self._layouts)

    @property
    def names(self) -> list[str]:
        """The headings of the columns that may hold numbers."""
        names = (layout.names[index] for layout in self._layouts for index in lookup.value_columns(layout))
        return list(dict.fromkeys(names))

    def has(self, name: str) -> bool:
        return bool(self._index.find(name))

    def read(self, wanted: Mapping[str, str]) -> dict[str, Series]:
        """`wanted` maps each column's name to who asks for it. Parts in several sheets or files are joined."""
        places = {name: self._index.find(name) for name in wanted}
        if missing := [self._index.missing(name, wanted[name]) for name, found in places.items() if not found]:
            raise InputError(*missing)
        parts: dict[str, list[_Part]] = {name: [] for name in wanted}
        for layout in self._layouts:
            here = {name: place for name, found in places.items() for place in found if place.layout is layout}
            if here:
                stated = self._format(layout.sheet.file)
                columns = [place.column for place in here.values()]
                columns += [*lookup.key_columns(layout), *lookup.unit_columns(layout)]
                rows = read_rows(layout, columns, stated.date_order)
                marks = decimal_marks(
                    cells[i] for i in lookup.value_columns(layout)[:50] for cells in layout.sample[:100]
                )
                for name, place in here.items():
                    parts[name].append(self._part(name, place, rows, stated, marks))
        return {name: _joined(found, self._column(name)) for name, found in parts.items()}

    def _format(self, file: str) -> FileFormat:
        return self._settings.of_file(Path(file).name)

    def _column(self, name: str) -> ColumnFormat:
        return self._settings.columns.get(name) or ColumnFormat()

    def _open(self, path: Path) -> list[Layout]:
        sheets, chosen = read_sheets(path), self._format(str(path)).sheet
        names = [ways[0].name for ways in sheets if ways and ways[0].name]
        if chosen and names:
            if chosen not in names:
                raise InputError(Problem(f"there is no sheet '{chosen}'", suggest(chosen, names), str(path)))
            sheets = [sheets[names.index(chosen)]]
        if layouts := [layout for ways in sheets if (layout := next(filter(None, map(find_layout, ways)), None))]:
            return layouts
        fix = "it needs a row of headings, then rows with a time, such as 2024-06-03 14:00, and numbers"
        raise InputError(Problem("found no table of times and values", fix, str(path)))

    def _part(self, name: str, place: Place, rows: Rows, stated: FileFormat, marks: set[str]) -> _Part:
        layout, stamps = place.layout, rows.stamps
        file = layout.sheet.file + (f" [{layout.sheet.name}]" if layout.sheet.name else "")
        chosen = _rows_of(place, rows)
        if np.sign(np.diff(stamps.wall[chosen])).sum() < 0:
            chosen = chosen[::-1]
        named = timeline.zone_in(layout, zone_named(stated.timezone) if stated.timezone else None) or self._zone
        ending, notes = _ending(layout, rows, stated)
        if not named and np.isnan(stamps.offset_s).any():
            notes.append("the file names no time zone, so its times are read as UTC; --timezone gives another")
        try:
            column = rows.cells[place.column]
            cells = [column[row] for row in chosen.tolist()]
            numbers = read_numbers(cells, _MARKS[stated.decimal], marks, layout.sheet.delimiter)
            time = timeline.to_utc(stamps, chosen, named or UTC, ending)
            kept = ~timeline.skipped_rows(time, numbers.values, stamps.wall[chosen], named or UTC)
            unit = self._column(name).unit or stated_unit(place, rows, chosen, numbers.unit)
        except BadCell as bad:
            line = int(rows.lines[chosen[bad.row]])
            raise InputError(Problem(bad.message, bad.fix, file, line, f"column '{name}'")) from None
        if not kept.all():
            notes.append(f"left out {(~kept).sum()} empty row(s) in the hour that the clock skips")
        shown = timeline.shown_zone(stamps, named)
        series = Series(file, name, time, stamps.length_s[chosen], numbers.values, unit, zone=shown)
        kind = self._column(name).kind or kind_of(_description(place, rows, chosen), unit, numbers.values)
        series = (
            replace(series, kind=kind, typical_year=layout.time.yearless)
            .take(kept)
            .noting(*stamps.notes, *notes, *numbers.notes)
        )
        return _Part(series, rows.lines[chosen][kept], ending and kind != "counter")


def _rows_of(place: Place, rows: Rows) -> Indices:
    """All rows, or those of one name in a long table. Rows of several names are never read as one series."""
    layout, chosen = place.layout, np.arange(len(rows.lines))
    if place.entity:
        chosen = np.flatnonzero([plain(cell) == place.entity[1] for cell in rows.cells[place.entity[0]]])
    for key in lookup.key_columns(layout):
        names = sorted({plain(cell) for cell in {rows.cells[key][row] for row in chosen.tolist()}} - {""})
        repeated = len(names) > 1 and 1.5 * len(np.unique(rows.stamps.wall[chosen])) < len(chosen)
        if repeated or (len(names) > 1 and lookup.is_entity_column(layout, key)):
            listed = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
            message = f"its rows belong to several series, by '{layout.names[key]}': {listed}"
            fix = f"give one of them as the column, such as '{names[0]}:{place.heading}'"
            raise InputError(Problem(message, fix, layout.sheet.file, place=f"column '{place.heading}'"))
    if not len(chosen):
        raise InputError(Problem("no row with a time has that name", "choose another column", layout.sheet.file))
    return chosen


def _ending(layout: Layout, rows: Rows, stated: FileFormat) -> tuple[bool, list[str]]:
    if not np.isnan(rows.stamps.length_s).all():
        return False, []
    if stated.stamps:
        return stated.stamps == "end", []
    if layout.ends_intervals or timeline.ends_at_midnight(rows.stamps):
        reason = "as their heading says" if layout.ends_intervals else "since each day runs to 24:00"
        return True, [f"times are read as the ends of their intervals, {reason}"]
    if timeline.midnight_to_midnight_if_ends(rows.stamps):
        note = "times are read as starts, but fill whole days only as ends; if they are ends, say so"
        return False, [f"{note}: {how_to_state('stamps=end')}"]
    return False, ["24:00 is read as the start of the next day"] if (rows.stamps.clock_s == DAY_S).any() else []


def _description(place: Place, rows: Rows, chosen: Indices) -> str:
    keys = [key for key in lookup.key_columns(place.layout) if lookup.is_entity_column(place.layout, key)]
    return " ".join([place.heading, *(rows.cells[key][chosen[0]] for key in keys)])


def _joined(parts: list[_Part], stated: ColumnFormat) -> Series:
    pieces = [_timed(part) for part in parts if len(part.lines)]
    if not any((~np.isnan(piece.values)).any() or stated.blank == "zero" for piece in pieces):
        raise parts[0].series.error("it holds no number", "choose another column, or export the file again with values")
    series = pieces[0]
    if len(pieces) > 1:
        if other := next((piece for piece in pieces if piece.unit != series.unit), None):
            message = (
                f"it is in {series.unit or 'no stated unit'} here, and {other.unit or 'no stated unit'} in {other.file}"
            )
            raise series.error(message, "rename one of the columns, or export both in one unit")
        time, duration_s, values = np.concatenate(
            [[piece.time, piece.duration_s, piece.values] for piece in pieces], axis=1
        )
        notes = tuple(dict.fromkeys(note for piece in pieces for note in piece.notes))
        files = ", ".join(piece.file for piece in pieces)
        regular = all(piece.regular for piece in pieces)
        series = replace(
            series, file=files, time=time, duration_s=duration_s, values=values, regular=regular, notes=notes
        )
        series = _in_order(series, None)
        series = replace(series, duration_s=np.minimum(series.duration_s, np.diff(series.time, append=np.inf)))
    return series


def _timed(part: _Part) -> Series:
    """In order, without repeats, and with the start and length of every row."""
    series = part.series
    if series.typical_year:
        series = _in_order(series, part.lines).noting("the file gives no year, so it is read as a typical one")
    elif timeline.is_typical_year(series.time):
        series = replace(series, typical_year=True).noting("a typical year: its months come from different years")
    else:
        series = _in_order(series, part.lines)
    time: Vector = -series.time[::-1] if part.ending else series.time  # ends are starts, seen backwards
    steps = timeline.find_steps(time, series.duration_s)
    duration_s = steps.duration_s[::-1] if part.ending else steps.duration_s
    starts = series.time - duration_s if part.ending else series.time
    return replace(series, time=starts, duration_s=duration_s, regular=steps.regular).noting(*steps.notes)


def _in_order(series: Series, lines: Indices | None) -> Series:
    if (np.diff(series.time) > 0).all():
        return series
    order = np.lexsort((np.isnan(series.values), series.time))
    ordered = series.take(order)
    repeat = np.append(False, np.diff(ordered.time) == 0)
    clashes = np.flatnonzero(repeat & ~np.isnan(ordered.values) & (ordered.values != np.roll(ordered.values, 1)))
    if len(clashes):
        row = clashes[0]
        where = "" if lines is None else f", on lines {lines[order[row - 1]]} and {lines[order[row]]}"
        message = (
            f"{iso_time(ordered.time[row], series.zone)} comes twice{where}, "
            f"with {ordered.values[row - 1]:g} and {ordered.values[row]:g}"
        )
        if lines is None:
            raise series.error(message, "rename one of the columns, leave out a file, or name the sheet to read")
        raise series.error(
            message, "if the clock went back then, give the file's zone with --timezone; else remove a row"
        )
    if repeat.any():
        return ordered.take(~repeat).noting(f"left out {repeat.sum()} repeated row(s)")
    return ordered if lines is None else ordered.noting("the rows were out of order, and have been sorted")
