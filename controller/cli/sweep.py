from functools import lru_cache
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import JsonOption, SetOption, SiteArgument, StateOption
from controller.cli.output import print_json, print_table
from controller.cli.progress import progress_bars
from controller.cli.series_options import SeriesOption, TimezoneOption, print_notes
from controller.cli.targets import check_targets
from controller.series.site import SiteSeries, read_site_series
from controller.series.writer import write_csv
from controller.site.document import read_document
from controller.site.load import site_document
from controller.site.schema import Site
from controller.studies.sweep.executors import dask_executor, local_executor
from controller.studies.sweep.grid import parse_axes, points
from controller.studies.sweep.jobs import Job, Kind, Study, run_jobs
from controller.studies.sweep.table import Sweep, write_page

VARY_HELP = (
    "KEY=A,B,C or KEY=START:STOP:STEP. A state's key begins with 'state.'; KEY+KEY moves two together. Repeatable."
)
SHOWN = 200


def command(
    kind: Annotated[Kind, typer.Argument(metavar="dispatch|plan|backtest", help="What to run at each point.")],
    source: SiteArgument,
    vary: Annotated[list[str], typer.Option(metavar="KEY=VALUES", help=VARY_HELP)],
    state_path: StateOption = None,
    series_files: SeriesOption = None,
    method: Annotated[str, typer.Option(metavar="M", help="As for dispatch or plan.")] = "exact",
    strategies: Annotated[list[str] | None, typer.Option("--strategy", metavar="S", help="As for backtest.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="T", help="As for backtest.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="As for backtest.")] = None,
    csv_path: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write every column as CSV.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report with plots.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, max=512, help="Processes. Left out, one a core.")] = None,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")] = None,
    timezone: TimezoneOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a study at every point of a grid of site and state keys. Exits with 1 if any point failed."""
    check_targets([csv_path, report], [source, state_path, *(series_files or [])])
    axes, study = parse_axes(vary), Study(kind, method, tuple(strategies or ()), start, end)
    state = read_document(state_path).data if state_path else {}
    grid = list(points(axes, site_document(source), overrides or (), state, complete=kind == "dispatch"))
    notes: dict[str, None] = {}

    @lru_cache(maxsize=8)
    def series_for(site: Site) -> SiteSeries:
        series = read_site_series(site, series_files or [], timezone=timezone, causal=kind == "backtest")
        notes.update(dict.fromkeys(series.notes))
        return series

    work = (Job(each.site, each.state, None if kind == "dispatch" else series_for(each.site)) for each in grid)
    results = []
    with dask_executor(dask) if dask else local_executor(jobs) as executor, progress_bars() as progress:
        for result in run_jobs(executor, study, work):
            results.append(result)
            progress(kind, len(results), len(grid))
    sweep = Sweep.of(axes, [each.values for each in grid], results)
    print_notes(list(notes))
    _show(sweep, as_json)
    if csv_path:
        write_csv(csv_path, sweep.columns, sweep.cells(sweep.columns))
    if report:
        write_page(report, f"Sweep of {grid[0].site.name}: {kind}", sweep)
    if "error" in sweep.columns:
        raise typer.Exit(1)


def _show(sweep: Sweep, as_json: bool) -> None:
    if as_json:
        print_json({"points": sweep.rows})
        return
    table = sweep.summary()
    title = f"The first {SHOWN} of {len(table.rows):,} points; --csv gives them all" if len(table.rows) > SHOWN else ""
    print_table(title, table.headings, table.rows[:SHOWN])
