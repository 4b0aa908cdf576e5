import asyncio
import logging
import sys
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from controller.cli.listen import ListenOption, address_of
from controller.cli.live_view import watching
from controller.cli.options import JsonOption, SetOption, positive
from controller.cli.output import print_json, print_table
from controller.cli.series_options import SeriesOption, TimezoneOption, load_series
from controller.runtime.logs import configure_logs
from controller.runtime.signals import until_stopped
from controller.serve.servers import Servers, serving
from controller.serve.tokens import Holder, Role
from controller.site.load import load_site
from controller.studies.demo.controls import Controls, served_on_loopback
from controller.studies.demo.session import OUTAGE, open_demo
from controller.studies.demo.summary import Summary, summarise

BUNDLED = "demo"


def command(
    source: Annotated[str, typer.Argument(metavar="[SITE]", help="A site file, or a bundled site's name.")] = BUNDLED,
    series_files: SeriesOption = None,
    timezone: TimezoneOption = None,
    speed: Annotated[float, typer.Option(callback=positive, max=1e5, help="Simulated seconds in a real one.")] = 1,
    seconds: Annotated[
        float | None, typer.Option(callback=positive, help="Real time to run for. Left out, until Ctrl-C.")
    ] = None,
    outage: Annotated[
        bool | None, typer.Option(help="Lose the grid after 30 s, for 30 s. On by default for the bundled demo site.")
    ] = None,
    data_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the history here.")] = None,
    listen: ListenOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run simulated devices and the daemon together, on loopback."""
    address, site = address_of(listen), served_on_loopback(load_site(source, overrides))
    series = load_series(site, series_files, timezone) if series_files else None
    loses_grid = site.grid is not None and (source == BUNDLED if outage is None else outage)
    footer = f"{site.name}, simulated. " + (f"The grid fails at {OUTAGE[0][0]:g} s. " if loses_grid else "")
    configure_logs(logging.ERROR)
    summaries: list[Summary] = []

    async def run(folder: Path) -> None:
        async with (
            open_demo(site, series, speed, folder) as demo,
            serving(demo.daemon, address, Controls(demo.served)) as servers,
        ):
            _invite(servers)
            with watching(f"{footer}Ctrl-C ends it.") as listener:
                demo.daemon.listeners.append(listener)
                try:
                    await demo.run(seconds, outage=loses_grid)
                finally:
                    summaries.append(summarise(demo))

    print("Starting the simulated Modbus and OPC UA devices...", file=sys.stderr)
    with TemporaryDirectory(prefix="mgcc-demo-") as scratch:
        asyncio.run(until_stopped(run(data_dir or Path(scratch))))
    for summary in summaries:
        _show(summary, as_json)
        if not summary.safe:
            raise typer.Exit(1)


def _invite(servers: Servers) -> None:
    """The token is in the fragment, which a browser never sends, and it ends with the demo."""
    token = servers.tokens.lend(Holder("demo", Role.OPERATOR))
    print(f"Dashboard: {servers.url}/#token={token}", file=sys.stderr, flush=True)
    for protocol, address in servers.upward.items():
        print(f"Upward, {protocol}: {address}", file=sys.stderr, flush=True)


def _show(summary: Summary, as_json: bool) -> None:
    if as_json:
        print_json(asdict(summary))
        return
    print_table("Summary, measured at the simulated plant", ["", ""], summary.rows())
    if summary.excursions:
        headings = ["Asset", "Limit", "Seconds past it", "By at most"]
        print_table("Limits passed at the plant", headings, [list(each.values()) for each in summary.excursions])
