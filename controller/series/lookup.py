"""Which column a name means, among the sheets of several files."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from controller.series.layout import Layout, words
from controller.series.numbers import is_missing, is_number, plain
from controller.series.units import is_unit_cell, known_unit, split_unit
from controller.site.problems import InputError, Problem, suggest

_ENTITY = re.compile(
    r"(entity|sensor|statistic|tag|metric|series|channel|variable|parameter|signal|point|device|meter|asset|site"
    r"|(price |bidding )?(area|zone)|region|node)( ?(id|name|number|code))?|name|id|field|mpan|nmi"
)
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman", "cp932", "gbk", "cp949", "big5")
_VALUE = re.compile(r"(\w+ )?value|state|wert|valeur|reading|mean|val|volume|quantity|usage")
UNIT = re.compile(r"units?( of measure(ment)?)?|uom|einheit|eenheid|unit[ée]|enhet")


@dataclass(frozen=True)
class Place:
    layout: Layout
    column: int
    entity: tuple[int, str] | None = None  # in a long table: the column of names, and the name whose rows count

    @property
    def heading(self) -> str:
        return self.layout.names[self.column]


def value_columns(layout: Layout) -> list[int]:
    others = {*layout.time.all, *key_columns(layout), *unit_columns(layout)}
    return [index for index in range(len(layout.names)) if index not in others]


def unit_columns(layout: Layout) -> list[int]:
    """Known by their heading or, in any language, by their first cell."""
    return [
        index
        for index, (name, cell) in enumerate(zip(layout.names, layout.sample[0], strict=False))
        if (UNIT.fullmatch(words(name)) and not is_number(cell)) or (is_unit_cell(cell) and known_unit(cell))
    ]


def key_columns(layout: Layout) -> list[int]:
    """Those that may say which series a row of a long table belongs to."""

    def names_rows(index: int) -> bool:
        cells = [cells[index] for cells in layout.sample]
        if is_entity_column(layout, index) and all(cell.isdecimal() for cell in cells):
            return bool(re.search("id$|number|code|mpan|nmi", words(layout.names[index])))
        return not any(map(is_number, cells)) and not all(map(is_missing, cells))

    skipped = {*layout.time.all, *unit_columns(layout)}
    return [index for index in range(min(len(layout.names), 40)) if index not in skipped and names_rows(index)]


def is_entity_column(layout: Layout, index: int) -> bool:
    return bool(_ENTITY.fullmatch(words(layout.names[index])))


def _folded(text: str) -> str:
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip() or text


def _spellings(layout: Layout, index: int) -> list[set[str]]:
    """What a column answers to, the closest first."""
    name, labels = layout.names[index], layout.labels[index]
    bare = {split_unit(name)[0], re.sub(r" ?[\[(].*", "", name)}
    stacked = {*labels, *(f"{label} {name}" for label in labels), *(f"{name} {label}" for label in labels)}
    return [{name, f"#{index + 1}"}, *({_folded(text) for text in texts} for texts in ({name}, bare, stacked))]


class Index:
    """The names in some sheets. Long tables are searched only for a name that no heading has."""

    def __init__(self, layouts: Sequence[Layout]) -> None:
        self._layouts = layouts
        self._headings: list[dict[str, list[Place]]] = [{}, {}, {}, {}]
        self._entities: dict[str, list[Place]] | None = None
        for layout in layouts:
            for index in set(range(len(layout.names))) - set(layout.time.all):
                for known, spellings in zip(self._headings, _spellings(layout, index), strict=True):
                    for spelling in spellings:
                        known.setdefault(spelling, []).append(Place(layout, index))

    def find(self, name: str) -> list[Place]:
        """One place in each sheet that has the name; none if no sheet has."""
        exact = " ".join(plain(name).split())
        # A file in an old code page was read as Western, but the name that the user types shows which it was.
        garbled = (
            exact.encode(page, "replace").decode("cp1252", "replace") for page in _CODE_PAGES if not exact.isascii()
        )
        known = (
            text for text in garbled if "?" not in text and any(_folded(text) in names for names in self._headings)
        )
        return self._find(exact) or self._find(next(known, exact))

    def _find(self, exact: str) -> list[Place]:
        best: dict[int, list[Place]] = {}
        for rank, known in enumerate(self._headings):
            places = known.get(_folded(exact) if rank else exact, [])
            for key in {id(place.layout) for place in places} - best.keys():
                best[key] = [place for place in places if id(place.layout) == key]
            if best and rank:
                break
        for first, *others in best.values():
            if others:
                choices = ", ".join(f"'{place.heading}' (#{place.column + 1})" for place in [first, *others][:8])
                fix = "give the whole heading, or the column's number as shown"
                raise InputError(Problem(f"'{exact}' matches several columns: {choices}", fix, first.layout.sheet.file))
        found = [best[id(layout)][0] for layout in self._layouts if id(layout) in best]
        return found or self._by_entity().get(exact, [])

    def missing(self, name: str, place: str) -> Problem:
        names = [layout.names[index] for layout in self._layouts for index in value_columns(layout)]
        files = ", ".join(dict.fromkeys(layout.sheet.file for layout in self._layouts))
        fix = suggest(name, {*names, *islice((key for key in self._by_entity() if ":" not in key), 200)})
        return Problem(f"there is no column '{name}'", fix, files, place=place)

    def _by_entity(self) -> dict[str, list[Place]]:
        if self._entities is None:
            self._entities = {}
            for layout in self._layouts:
                for name, place in _entities(layout).items():
                    self._entities.setdefault(name, []).append(place)
        return self._entities


def _entities(layout: Layout) -> dict[str, Place]:
    """NAME for the rows of one name in a long table, and NAME:HEADING where it has several columns of values."""
    keys, values = key_columns(layout), value_columns(layout)[:20]
    main = (
        values if len(values) == 1 else [i for i in values if _VALUE.fullmatch(words(split_unit(layout.names[i])[0]))]
    )
    rows = islice(layout.sheet.rows(), len(layout.above), None) if keys else ()
    found = dict.fromkeys((key, cells[key]) for _, cells in rows for key in keys if key < len(cells))
    places: dict[str, Place] = {}
    for key, cell in islice(found, 10_000):
        name = plain(cell)
        if main:
            places[name] = Place(layout, main[0], (key, name))
        places |= {f"{name}:{layout.names[index]}": Place(layout, index, (key, name)) for index in values}
    return places
