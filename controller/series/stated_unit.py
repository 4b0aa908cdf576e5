"""Where a file says which unit a column is in. One that is missed would be read as kW, so every place is tried."""

import re
from collections.abc import Iterator

from controller.series import lookup
from controller.series.lookup import Place
from controller.series.numbers import is_missing, plain
from controller.series.rows import Rows
from controller.series.table import BadCell, Indices
from controller.series.units import is_unit_cell, known_unit, split_unit, unit_among_words, unit_of_cell

_MONEY = re.compile(r"cost|price|preis|prix|pris|kost|tarif", re.IGNORECASE)


def stated_unit(place: Place, rows: Rows, chosen: Indices, in_cells: str | None) -> str | None:
    """What is said of this column comes before what is said of its rows, or of the whole file."""
    if unit := next(filter(None, _of_the_column(place, rows, in_cells)), None):
        return unit
    for unit in filter(None, _of_the_table(place, rows, chosen)):
        known = known_unit(unit)
        if not (_MONEY.search(place.heading) and known and known.quantity != "price"):  # a cost beside the kWh
            return unit
    return None


def _of_the_column(place: Place, rows: Rows, in_cells: str | None) -> Iterator[str | None]:
    layout, labels = place.layout, place.layout.labels[place.column]
    yield unit_of_cell(layout.units[place.column])
    yield from (split_unit(label)[1] for label in (place.heading, *labels[-1:]))
    yield unit_of_cell(in_cells or "")
    yield unit_among_words(place.heading)
    yield from (split_unit(remark)[1] for remark in rows.remarks if remark.lstrip("# ").startswith(f"{place.heading}:"))
    yield from (unit_of_cell(label) for label in labels if is_unit_cell(label) and known_unit(label))


def _of_the_table(place: Place, rows: Rows, chosen: Indices) -> Iterator[str | None]:
    layout = place.layout
    if columns := lookup.unit_columns(layout):
        nearest = min(columns, key=lambda index: (abs(index - place.column), index < place.column))
        yield _only_unit([rows.cells[nearest][row] for row in chosen.tolist()])
    if place.entity:
        yield split_unit(place.entity[1])[1]
    for key in lookup.key_columns(layout):  # such as a type of reading: Active Import (kWh)
        units = {split_unit(plain(cell))[1] for cell in {rows.cells[key][row] for row in chosen.tolist()}}
        yield from (unit for unit in units if len(units) == 1 and known_unit(unit))
    yield from (unit_of_cell(text) for text in layout.stated(lookup.UNIT) if is_unit_cell(text))
    phrase = re.compile(rf"\b(?:prices?|preise|values?|werte|{re.escape(place.heading)}) in ([^\s,;]+)", re.IGNORECASE)
    found = (phrase.search(" ".join(cells)) for cells in layout.titles)
    yield from (unit_of_cell(each[1]) for each in found if each and known_unit(each[1]))


def _only_unit(cells: list[str]) -> str | None:
    units = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    if len({unit_of_cell(cell) for cell in units}) > 1:
        raise BadCell(cells.index(units[1]), f"the unit changes from {units[0]} to {units[1]}", "keep to one unit")
    return unit_of_cell(units[0]) if units else None
