"""The --listen option of `run` and `demo`."""

from typing import Annotated

import typer

from controller.site.problems import InputError, Problem
from controller.site.serve import DEFAULT_LISTEN, Address

ListenOption = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT", help=f"The dashboard's and the API's address. Left out, serve.listen or {DEFAULT_LISTEN}."
    ),
]


def address_of(listen: str | None) -> Address | None:
    try:
        return None if listen is None else Address.parse(listen)
    except ValueError as error:
        message, _, fix = str(error).rpartition("; ")
        raise InputError(Problem(message, fix, place="--listen")) from None
