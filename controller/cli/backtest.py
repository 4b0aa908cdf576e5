import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import JsonOption, SetOption, SiteArgument, StateOption
from controller.cli.output import print_json, print_table
from controller.cli.series_options import SeriesOption, TimezoneOption, load_series, print_notes
from controller.site.problems import InputError, Problem

if TYPE_CHECKING:
    from controller.studies.backtest.run import Progress

STRATEGY_HELP = "predictive, load_following, dongao_rules, genetic, diesel_master or hindsight. Repeatable."


def command(
    site_name: SiteArgument,
    series_paths: SeriesOption = None,
    state_path: StateOption = None,
    start: Annotated[str | None, typer.Option("--from", metavar="T", help="Earlier rows are history.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="The end, which is exclusive.")] = None,
    strategies: Annotated[list[str] | None, typer.Option("--strategy", metavar="S", help=STRATEGY_HELP)] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every row of every strategy as CSV.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a self-contained HTML report.")] = None,
    timezone: TimezoneOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare strategies in closed loop on past data."""
    from controller.dispatch.state import read_state
    from controller.site.load import load_site
    from controller.studies.backtest.page import write_page
    from controller.studies.backtest.run import backtest
    from controller.studies.backtest.tables import tables, warnings, write_trace

    _check_outputs([trace, report], [Path(site_name), state_path, *(series_paths or [])])
    site = load_site(site_name, overrides)
    state = read_state(site, state_path, complete=False) if state_path else None
    series = load_series(site, series_paths, timezone, causal=True)
    with _progress_bar() as progress:
        result = backtest(site, series, state, start=start, end=end, strategies=strategies, progress=progress)
    if as_json:
        print_json(result.as_json())
    else:
        for table in tables(result):
            print_table(table.title, table.headings, table.rows, table.decimals)
    print_notes([*result.trial.series.notes[len(series.notes) :], *warnings(result)])
    if trace:
        write_trace(trace, result)
    if report:
        write_page(report, result)


def _check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """Before the minutes that a back-test may take."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(Problem("this command already reads or writes it", "choose another name", str(path)))
        if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            fix = "name a file in a folder that exists and that you may write to"
            raise InputError(Problem("cannot be written", fix, str(path)))
        taken.add(path.resolve())


@contextmanager
def _progress_bar() -> Iterator["Progress"]:
    from rich.console import Console
    from rich.progress import Progress as Bars
    from rich.progress import TaskID

    tasks: dict[str, TaskID] = {}
    with Bars(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bars:

        def advance(strategy: str, done: int, rows: int) -> None:
            if strategy not in tasks:
                tasks[strategy] = bars.add_task(strategy, total=rows)
            bars.advance(tasks[strategy], done)

        yield advance
