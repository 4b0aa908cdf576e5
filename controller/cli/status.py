from collections.abc import Iterator
from typing import Any

import typer

from controller.cli.options import DEFAULT_DATA_DIR, DataDirOption, JsonOption
from controller.cli.output import print_json, print_table
from controller.cli.remote import CaOption, TokenFileOption, TokenOption, UrlOption, printable
from controller.serve.client import Client

_READINESS = {
    "ready": "Ready to island",
    "not_ready": "NOT ready to island",
    "unknown": "Readiness to island is UNKNOWN",
    "islanded": "Off the grid",
}


def command(
    url: UrlOption = None,
    token: TokenOption = None,
    token_file: TokenFileOption = None,
    ca_file: CaOption = None,
    data_dir: DataDirOption = DEFAULT_DATA_DIR,
    as_json: JsonOption = False,
) -> None:
    """Show what a running daemon is doing, and why. Exits with 1 if its cycles have stopped."""
    status = Client.of(url, token, token_file, ca_file, data_dir).ask("GET", "status")
    if as_json:
        print_json(status)
    else:
        print(*map(printable, _headlines(status)), sep="\n")
        _print_tables(status)
    if status["stale"]:
        raise typer.Exit(1)


def _headlines(status: dict[str, Any]) -> Iterator[str]:
    if status["stale"]:
        yield "STALE: cycles have stopped, and what follows is old."
    if not status["live"]:
        yield "SHADOW MODE: nothing is written, and references are only advice."
    why = f" ({status['mode_reason']})" if status["mode_reason"] not in ("", "on the grid") else ""
    yield f"{status['site']} at {status['time']}: {status['mode'].replace('_', ' ')}{why}"
    reasons = "; ".join(status["readiness"]["reasons"])
    yield _READINESS[status["readiness"]["state"]] + (f": {reasons}" if reasons else "")
    figures = {"grid_kw": "exchange {:z,.1f} kW", "frequency_hz": "{:.2f} Hz", "cost_per_h": "cost {:z,.2f} an hour"}
    yield ", ".join(form.format(status[key]) for key, form in figures.items() if status[key] is not None)
    for name, order in status["orders"].items():
        what = "withdrawn" if order["kw"] is None else f"held at {order['kw']:g} kW"
        yield f"{name} is {what} by {order['who']}, for {order['left_s']:,.0f} s more"


def _print_tables(status: dict[str, Any]) -> None:
    def table(headings: list[str], keys: list[str], rows: list[dict[str, Any]]) -> None:
        cells = ([printable(row[key]) if isinstance(row[key], str) else row[key] for key in keys] for row in rows)
        print_table("", headings, cells, decimals=1)

    table(
        ["Asset", "State", "Reference, kW", "Measured, kW", "Estimated, kW", "Charge, %", "Why"],
        ["name", "state", "target_kw", "measured_kw", "estimated_kw", "soc_percent", "reason"],
        [asset | {"name": name} for name, asset in status["assets"].items()],
    )
    if status["alarms"]:
        table(
            ["Alarm", "Severity", "Since", "Acknowledged by", "Message"],
            ["key", "severity", "since", "acknowledged_by", "message"],
            status["alarms"],
        )
    else:
        print("No alarms.")
