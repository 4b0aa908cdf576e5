"""`mgcc series`: show how a file is read."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import JsonOption
from controller.cli.output import print_json, print_table
from controller.cli.series_options import TimezoneOption, print_notes

if TYPE_CHECKING:
    from controller.series.table import Series

SHOWN_ROWS = 6
KINDS = {"mean": "mean over each interval", "energy": "energy in each interval", "counter": "running counter"}


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV or xlsx.")],
    column: Annotated[str | None, typer.Option(metavar="NAME", help="Left out, the columns are listed.")] = None,
    timezone: TimezoneOption = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="ORDER", help="day_first, month_first or year_first.")
    ] = None,
    stamps: Annotated[str | None, typer.Option(metavar="start|end", help="What a row's time marks.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="point|comma", help="The decimal mark.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    unit: Annotated[str | None, typer.Option("--unit", metavar="UNIT", help="Overrides the file's.")] = None,
    kind: Annotated[str | None, typer.Option("--kind", metavar="KIND", help="mean, energy or counter.")] = None,
    blank: Annotated[str | None, typer.Option(metavar="gap|zero", help="What a cell without a number means.")] = None,
    max_gap_minutes: Annotated[float, typer.Option(metavar="N", help="Longer gaps are refused.")] = 180,
    as_json: JsonOption = False,
) -> None:
    """Show how a file of time series is read: its times, its values in the file's unit, and all that was assumed."""
    from controller.series.preview import as_result, read_column, settings_from
    from controller.series.reader import Files

    settings = settings_from(
        {"timezone": timezone, "date_order": date_order, "stamps": stamps, "decimal": decimal, "sheet": sheet}
        | {"max_gap_minutes": max_gap_minutes, "columns": {column or "": {"unit": unit, "kind": kind, "blank": blank}}}
    )
    files = Files([file], settings)
    if column is None:
        if as_json:
            print_json({"columns": files.names})
        else:
            print_table("Choose one with --column", ["Column"], ([name] for name in files.names))
        return
    series, filled = read_column(files, column, settings)
    print_notes(series.notes)
    if as_json:
        print_json(as_result(series, filled))
    else:
        _print_summary(series)


def _print_summary(series: "Series") -> None:
    import numpy as np

    from controller.series.clock import iso_time, span_text

    count, values = len(series.time), series.values
    facts = [
        ("Unit", series.unit or "not stated"),
        ("Kind", KINDS.get(series.kind or "", "energy: per interval, or a running counter")),
        ("Rows", f"{count:,}"),
        ("Step", span_text(float(np.median(series.duration_s))) + ("" if series.regular else ", irregular")),
        ("Lowest, mean, highest", f"{values.min():g}, {values.mean():g}, {values.max():g}"),
    ]
    print_table("", ["Column", series.name], facts)
    rows = [
        (iso_time(series.time[row], series.zone), float(values[row]))
        for row in sorted({*range(count)[:SHOWN_ROWS], *range(count)[-SHOWN_ROWS:]})
    ]
    cut = [("...", None)] if count > len(rows) else []
    print_table("", ["Start", "Value"], [*rows[:SHOWN_ROWS], *cut, *rows[SHOWN_ROWS:]], decimals=4)
