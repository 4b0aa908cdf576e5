from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import JsonOption, SetOption, SiteArgument, StateOption
from controller.cli.output import print_json, print_table
from controller.cli.progress import progress_bars
from controller.cli.series_options import SeriesOption, TimezoneOption, load_series, print_notes
from controller.cli.targets import check_targets

STRATEGY_HELP = "predictive, load_following, dongao_rules, genetic, diesel_master or hindsight. Repeatable."


def command(
    site_name: SiteArgument,
    series_paths: SeriesOption = None,
    state_path: StateOption = None,
    start: Annotated[str | None, typer.Option("--from", metavar="T", help="Earlier rows are history.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="The end, which is exclusive.")] = None,
    strategies: Annotated[list[str] | None, typer.Option("--strategy", metavar="S", help=STRATEGY_HELP)] = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a CSV with a row for each time.")] = None,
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
    from controller.studies.backtest.tables import tables, warnings
    from controller.studies.backtest.trace import write_trace

    check_targets([trace, report], [site_name, state_path, *(series_paths or [])])
    site = load_site(site_name, overrides)
    state = read_state(site, state_path, complete=False) if state_path else None
    series = load_series(site, series_paths, timezone, causal=True)
    with progress_bars() as progress:
        result = backtest(site, series, state, start=start, end=end, strategies=strategies, progress=progress)
    if as_json:
        print_json(result.as_json())
    else:
        for table in tables(result):
            print_table(table.title, table.headings, table.rows, table.decimals)
    print_notes([*result.notes[len(series.notes) :], *warnings(result)])
    if trace:
        write_trace(trace, result)
    if report:
        write_page(report, result)
