"""The options of every command that reads a site's series."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from controller.series.site import SiteSeries
    from controller.site.schema import Site

SeriesOption = Annotated[
    list[Path] | None, typer.Option("--series", metavar="FILE", help="Time series, as CSV, TSV or xlsx. Repeatable.")
]
TimezoneOption = Annotated[
    str | None, typer.Option("--timezone", metavar="TZ", help="The zone of times in a file that names none.")
]


def load_series(
    site: "Site", paths: Sequence[Path] | None, timezone: str | None = None, *, causal: bool = False
) -> "SiteSeries":
    """Read the files, and tell the user what was filled, converted or assumed."""
    from controller.series.site import read_site_series

    series = read_site_series(site, paths or [], timezone=timezone, causal=causal)
    print_notes(series.notes)
    return series


def print_notes(notes: Sequence[str]) -> None:
    for note in notes:
        print("note:", "".join(letter if letter.isprintable() else " " for letter in note), file=sys.stderr)
