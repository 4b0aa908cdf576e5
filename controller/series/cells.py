"""A file as rows of text, whether it is delimited text or a workbook."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path

from controller.site.problems import InputError, Problem
from controller.site.text import read_text

MAX_BYTES = 100 * 2**20  # of a file, and of a workbook once unpacked
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5_000
MAX_WORKBOOK_CELLS = 5_000_000
DELIMITERS = "\t;|, "

Row = tuple[int, list[str]]  # the line on which it starts, and its cells

_SAVE_AGAIN = "save it as CSV or as an .xlsx workbook without a password"
_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
}
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


@dataclass(frozen=True)
class TextSheet:
    file: str
    lines: Sequence[str]
    delimiter: str
    name: str = ""

    def rows(self) -> Iterator[Row]:
        """Those that are not blank, parsed afresh each time, so that only the columns in use are ever held."""
        lines = (line + "\n" for line in self.lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if reader.line_num > line and re.search(r"\n.{0,200}?\d[:./-]\d\d", "".join(cells)):
                    self._refuse_swallowed_rows(cells, line)
                if any(cells):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error:
            fix = "look for a quotation mark that is never closed"
            raise InputError(Problem("a cell is far too long", fix, self.file, line)) from None

    def _refuse_swallowed_rows(self, cells: list[str], line: int) -> None:
        if any(self.delimiter in cell.partition("\n")[2] for cell in cells):
            raise InputError(Problem("a quotation mark is never closed", "close it, or remove it", self.file, line))


@dataclass(frozen=True)
class StoredSheet:
    file: str
    stored: Sequence[Row]
    name: str
    delimiter: str = ""

    def rows(self) -> Iterator[Row]:
        return iter(self.stored)


Sheet = TextSheet | StoredSheet


def read_sheets(path: Path) -> list[list[Sheet]]:
    """For each sheet, the ways to split it into cells, the likeliest first."""
    start = _first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        return [[sheet] for sheet in _workbook(path)]
    for mark, what in _UNREAD_FORMATS.items():
        if start.startswith(mark):
            raise InputError(Problem(f"this is {what}", _SAVE_AGAIN, str(path)))
    text = read_text(path, MAX_BYTES).rstrip("\x1a\0")
    if text.count("\n") > MAX_ROWS:
        raise too_large(str(path), MAX_ROWS, "rows")
    lines = text.split("\n")
    delimiters = [mark for mark in DELIMITERS if mark in text]
    if (stated := _SEPARATOR_LINE.fullmatch(lines[0])) and stated[1] != '"':
        lines[0], delimiters = "", [stated[1], *delimiters]
    longest = max(lines, key=len)
    if len(longest) > 200 * MAX_COLUMNS or any(longest.count(mark) >= MAX_COLUMNS for mark in "\t;|,"):
        raise too_large(str(path), MAX_COLUMNS, "columns")
    return [[TextSheet(str(path), lines, delimiter) for delimiter in delimiters]]


def too_large(file: str, limit: int, what: str) -> InputError:
    return InputError(Problem(f"more than {limit:,} {what}", "export a shorter period, or fewer columns", file))


def _first_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():  # a pipe can be read only once
            return b""
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", file=str(path))) from None


def _workbook(path: Path) -> list[StoredSheet]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise too_large(str(path), MAX_BYTES, "bytes once unpacked")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            return _worksheets(path)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip, XML and number parsers raise
        message = f"this is an archive or a damaged workbook ({type(error).__name__})"
        raise InputError(Problem(message, f"unpack it, or {_SAVE_AGAIN}", str(path))) from error


def _worksheets(path: Path) -> list[StoredSheet]:
    from openpyxl import load_workbook

    sheets, cells = [], 0
    with path.open("rb") as file:
        for sheet in load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
            sheet.reset_dimensions()  # exporters often state them wrongly
            rows = []
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                cells += len(values) or 1
                if cells > MAX_WORKBOOK_CELLS:
                    raise too_large(str(path), MAX_WORKBOOK_CELLS, "cells")
                if any(texts := [_text(value) for value in values]):
                    rows.append((line, texts))
            sheets.append(StoredSheet(str(path), rows, sheet.title))
    return sheets


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 would look ambiguous
    if isinstance(value, datetime) and value.year > 1904:  # dragged formulas drift by a millisecond
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime):  # a time of day that reached 24:00
        value = timedelta(days=1, hours=value.hour, minutes=value.minute)
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
