"""Results on standard output: tables for people, or one JSON object."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence

Cell = str | float | None


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, allow_nan=False))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[Cell]], decimals: int = 2) -> None:
    """Numbers are right-aligned. Text is never taken for markup, since names come from users."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    body = list(rows)
    table = Table(title=Text(title, style="bold") if title else None, title_justify="left", box=box.SIMPLE_HEAD)
    table.show_header = any(headings)
    for index, heading in enumerate(headings):
        numeric = any(isinstance(row[index], int | float) for row in body)
        table.add_column(Text(heading), justify="right" if numeric else "left", overflow="fold")
    for row in body:
        table.add_row(*(Text(_shown(cell, decimals)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def _shown(cell: Cell, decimals: int) -> str:
    if isinstance(cell, float):
        return f"{cell:z,.{decimals}f}"
    return "" if cell is None else str(cell)
