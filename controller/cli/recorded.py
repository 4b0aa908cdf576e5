"""What the commands that read history have in common."""

import sqlite3
from collections.abc import Sequence
from math import inf
from pathlib import Path
from typing import Annotated

import typer

from controller.history.cycles import latest_site
from controller.series.clock import parse_time
from controller.site.load import load_site
from controller.site.problems import InputError, Problem
from controller.site.schema import Site

RecordedSiteArgument = Annotated[
    str | None, typer.Argument(metavar="[SITE]", help="A site file. Left out, the one that was recorded.")
]
FromOption = Annotated[str | None, typer.Option("--from", metavar="T", help="Start, in ISO 8601 or the site's time.")]
ToOption = Annotated[str | None, typer.Option("--to", metavar="T", help="End, which is not included.")]


def site_for(database: sqlite3.Connection, data_dir: Path, source: str | None, overrides: Sequence[str] | None) -> Site:
    site = load_site(source, overrides) if source else latest_site(database, overrides or ())
    if site is None:
        raise nothing_recorded(data_dir)
    return site


def period_s(site: Site, start: str | None, end: str | None) -> tuple[float, float]:
    start_s = 0.0 if start is None else parse_time(start, site.zone, "--from")
    return start_s, inf if end is None else parse_time(end, site.zone, "--to")


def nothing_recorded(data_dir: Path) -> InputError:
    return InputError(Problem("holds nothing for that period", "check --data-dir, --from and --to", str(data_dir)))
