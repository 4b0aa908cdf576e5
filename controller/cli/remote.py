"""The options by which `status` and `ctl` find a running daemon."""

from pathlib import Path
from typing import Annotated

import typer

from controller.site.serve import DEFAULT_LISTEN

UrlOption = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        envvar="MGCC_URL",
        help=f"Left out, that of the daemon on --data-dir, or {DEFAULT_LISTEN}.",
    ),
]
TokenOption = Annotated[
    str | None,
    typer.Option("--token", metavar="TOKEN", help="Other users can see an option; prefer MGCC_TOKEN or a file."),
]
TokenFileOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Left out, MGCC_TOKEN_FILE or ~/.config/mgcc/token.")
]
CaOption = Annotated[
    Path | None, typer.Option("--ca", metavar="FILE", envvar="MGCC_CA", help="A certificate to trust for HTTPS.")
]


def printable(text: str) -> str:
    """What a device or a name holds must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
