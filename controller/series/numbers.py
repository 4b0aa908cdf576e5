"""Numbers as any locale writes them.

Most cells can be read only one way. For those like 1,234 the rest of the column decides, then the other columns,
then the file's delimiter; failing those, the user is asked.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from controller.series.table import BadCell, Vector
from controller.series.units import known_unit

LARGEST = 1e15
MISSING = frozenset(
    {"", "-", "--", "---", "?", ".", "..", "...", "*", "nan", "-nan", "na", "n/a", "n.a.", "n/e", "n/v", "k.a.", "null"}
    | {"none", "nil", "nd", "missing", "no data", "unknown", "unavailable", "undefined", "error", "bad", "<na>", "\\n"}
)
NO_DATA_CODES = (-999, -999.9, -9999, -9999.9, -99999, -999999)

_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\xa0\u202f\u2009", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"\u2019": "'"}
    | {chr(code + 0xFEE0): chr(code) for code in range(ord("+"), ord(":") + 1)}  # full-width digits and marks
)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])? ?(?:(?P<money>[$€£¥₹]|[A-Z]{3}|kr\.?) ?(?P<late_sign>-)?)?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<power>[eE][-+]?[0-9]{1,3})?(?P<last_sign>-)?"
    r" ?(?P<unit>[kMG]?W[hp]?|[kK][wW][hH]?|%|°[CF]|[$€£¥₹]|[A-Z]{3}|kr|m/s|W/m[2²]|[^\s\d]{1,4}/[kM]Wh)?"
    r"(?(open)\))"
)
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_WITH_DECIMAL = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}})(?:[{mark}][0-9]*)?"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Numbers:
    values: Vector
    unit: str | None = None  # if the cells carry one
    notes: tuple[str, ...] = ()


def plain(cell: str) -> str:
    """Without typographic dashes, odd spaces, or the marks by which a spreadsheet keeps a number as text."""
    text = (cell if cell.isascii() else cell.translate(_PLAIN)).strip()
    quoted = text.startswith(('="', '"')) and text.endswith('"')
    return text.removeprefix("=").strip('" ') if quoted else text.strip("'").strip()


def is_missing(cell: str) -> bool:
    text = plain(cell)
    return text.lower() in MISSING or bool(re.fullmatch(r"#[A-Z/0]+[!?]?", text))


def is_number(cell: str) -> bool:
    return len(cell) < 400 and bool((found := _NUMBER.fullmatch(plain(cell))) and _marks(found["digits"]))


def _marks(digits: str) -> str:
    """The decimal marks under which these digits make a number."""
    return "".join(mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(digits))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be in use."""
    numbers = (_NUMBER.fullmatch(plain(cell)) for cell in cells if len(cell) < 400)
    return {marks for found in numbers if found and len(marks := _marks(found["digits"])) == 1}


def read_numbers(cells: Sequence[str], stated: str | None, elsewhere: set[str], delimiter: str) -> Numbers:
    """`stated` is the user's decimal mark, and `elsewhere` the marks that other columns prove."""
    if (values := _clean(cells, {stated} if stated else elsewhere)) is not None:
        return Numbers(_without_codes(values))
    found = {cell: _match(cell, cells) for cell in dict.fromkeys(cells)}
    numbers = {cell: match for cell, match in found.items() if match}
    units = list(dict.fromkeys(unit for match in numbers.values() if (unit := match["unit"] or match["money"])))
    factors = _to_first_unit(units, numbers, cells) if len(units) > 1 else {}
    mark, notes = (stated, ()) if stated else _settle(numbers, cells, elsewhere, delimiter)
    by_cell = dict.fromkeys(found, math.nan)
    for cell, match in numbers.items():
        marks = _marks(match["digits"])
        if stated and stated not in marks:
            raise BadCell(cells.index(cell), f"'{cell}' does not have the stated decimal mark", "mend one or the other")
        by_cell[cell] = _value(match, mark if mark in marks else marks) * factors.get(cell, 1)
        if abs(by_cell[cell]) > LARGEST:
            raise BadCell(cells.index(cell), f"'{cell[:40]}' is too large", "mend the cell, or empty it")
    return Numbers(_without_codes(np.array([by_cell[cell] for cell in cells])), units[0] if units else None, notes)


def _to_first_unit(units: list[str], numbers: dict[str, re.Match[str]], cells: Sequence[str]) -> dict[str, float]:
    """Dashboards write 950 W and then 1.2 kW."""
    first, factors = known_unit(units[0]), {}
    for cell, match in numbers.items():
        unit = known_unit(match["unit"])
        if first and unit and unit.quantity == first.quantity != "price":
            factors[cell] = unit.factor / first.factor
        elif (match["unit"] or match["money"]) != units[0]:
            message = f"the column mixes {units[0]} and {units[1]}"
            raise BadCell(cells.index(cell), message, "write every cell in one unit")
    return factors


def _clean(cells: Sequence[str], marks: set[str]) -> Vector | None:
    """The quick way, for a column of plain numbers and blanks whose decimal mark is already known."""
    text = "".join(cells)
    used = {mark for mark in ".," if mark in text}
    if "_" in text or (used and (used != marks or len(used) > 1)):
        return None
    try:
        values = np.array([math.nan if cell in MISSING else float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return None
    return None if (np.abs(values) > LARGEST).any() else values


def _match(cell: str, cells: Sequence[str]) -> re.Match[str] | None:
    found = _NUMBER.fullmatch(plain(cell)) if len(cell) < 400 else None
    if found and _marks(found["digits"]):
        return found
    if is_missing(cell):
        return None
    raise BadCell(cells.index(cell), f"'{cell[:40]}' is not a number", "mend the cell, or empty it to make it a gap")


def _settle(
    numbers: dict[str, re.Match[str]], cells: Sequence[str], elsewhere: set[str], delimiter: str
) -> tuple[str, tuple[str, ...]]:
    doubtful = next((cell for cell, match in numbers.items() if _AMBIGUOUS.fullmatch(match["digits"])), None)
    marks = decimal_marks(numbers) or elsewhere
    if doubtful is None or len(marks) == 1:
        return min(marks, default="."), ()
    digits = numbers[doubtful]["digits"]
    seen, other = (".", ",") if "." in digits else (",", ".")
    if not marks:
        if seen == "." and delimiter in ("", ","):
            return ".", ()
        whole = [len(match["digits"]) for match in numbers.values() if match["digits"].isdecimal()]
        if max(whole, default=0) == 3 and whole.count(3) >= 3:
            return other, (f"'{doubtful}' is read as {digits.replace(seen, '')}, as the cells under 1000 are whole",)
        if (seen == ",") == (delimiter == ";"):
            return seen, (f"'{doubtful}' is read as {digits.replace(',', '.')}; state the decimal mark if it is not",)
    message = f"'{doubtful}' may be {digits.replace(',', '.')} or {digits.replace(seen, '')}"
    raise BadCell(cells.index(doubtful), message, "state the decimal mark", setting="decimal=point|comma")


def _value(match: re.Match[str], mark: str) -> float:
    digits = "".join(letter for letter in match["digits"] if letter.isdigit() or letter == mark)
    value = float(digits.replace(",", ".") + (match["power"] or ""))
    return -value if match["open"] or "-" in (match["sign"], match["late_sign"], match["last_sign"]) else value


def _without_codes(values: Vector) -> Vector:
    """Loggers write -9999 for no data. It is a real value only in a column that has others like it."""
    coded = np.isin(values, NO_DATA_CODES)
    return values + 0.0 if (values[~coded] < -300).any() else np.where(coded, np.nan, values + 0.0)
