"""CSV that a spreadsheet opens safely and that our reader reads back unchanged."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from controller.site.problems import unwritable

# Text that a spreadsheet would run as a formula, behind any apostrophes that already guard it.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@\uff0b\uff0d\uff1d\uff20])")


def guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(target: Path | TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Rows are streamed. Numbers keep every digit, switches become 0 or 1, and None and NaN an empty cell."""
    if not isinstance(target, Path):
        writer = csv.writer(target, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)
        return
    try:
        # Excel needs a byte-order mark to see UTF-8; scripts are happier without, so plain names get none.
        file = target.open("w", newline="", encoding="utf-8" if "".join(header).isascii() else "utf-8-sig")
    except OSError as error:
        raise unwritable(target, error) from None
    with file:
        write_csv(file, header, rows)


def _cell(value: object) -> str:
    if hasattr(value, "item"):  # a numpy scalar
        value = value.item()
    if isinstance(value, float):
        return repr(value + 0.0) if math.isfinite(value) else ""
    if isinstance(value, int):
        return str(int(value))
    return "" if value is None else guarded(str(value).replace("\r\n", "\n").replace("\r", "\n"))
