"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SiteArgument = Annotated[str, typer.Argument(metavar="SITE", help="A site file, or the name of a bundled site.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key of the site. Repeatable.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
StateOption = Annotated[Path | None, typer.Option("--state", metavar="FILE", help="The state, as JSON or YAML.")]
DataDirOption = Annotated[
    Path,
    typer.Option("--data-dir", metavar="DIR", envvar="STATE_DIRECTORY", help="Where the daemon keeps its history."),
]

DEFAULT_DATA_DIR = Path("mgcc-data")
RELAXED = 3  # the exit status of an answer for which a constraint had to give way


def positive(value: float | None) -> float | None:
    """An option's callback. Typer's own `min` lets 0 and NaN through."""
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("it must be a number above 0")
    return value
