from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import RELAXED, JsonOption, SetOption, SiteArgument
from controller.cli.output import print_json, print_table
from controller.cli.progress import progress_bars
from controller.cli.series_options import SeriesOption, TimezoneOption, load_series, print_notes
from controller.cli.targets import check_targets
from controller.site.load import load_site
from controller.studies.partition.outputs import microgrid_table, site_paths, write_page, write_sites
from controller.studies.partition.study import Method, Study


def command(
    source: SiteArgument,
    anchors: Annotated[list[str], typer.Option("--anchor", metavar="NAME", help="One microgrid's asset. Repeatable.")],
    more_anchors: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="More anchors.")] = None,
    series_files: SeriesOption = None,
    method: Annotated[Method, typer.Option(help="auto is exact on a small site, and else a local search.")] = "auto",
    seed: Annotated[int, typer.Option(min=0, help="Seeds the swarms and the search.")] = 0,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a site file for each microgrid.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report with plots.")] = None,
    timezone: TimezoneOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Split the assets into one microgrid for each anchor, at least total cost over the series."""
    if not (report and output and report.parent == output):  # that folder is still to be made
        check_targets([report], [source, *(series_files or [])])
    site = load_site(source, overrides)
    anchors = [*anchors, *(more_anchors or ())]
    paths = site_paths(output, anchors) if output else []
    study = Study(site, load_series(site, series_files, timezone))
    with progress_bars() as progress:
        result = study.partition(anchors, method, seed, progress)
        if paths:
            write_sites(paths, site, result)
        if report:
            write_page(report, site, study, result, seed, progress)
    print_notes([*result.notes, *(f"wrote {path}" for path in (*paths, report) if path)])
    if as_json:
        print_json(result.as_json())
    else:
        table = microgrid_table(result)
        print_table(table.title, table.headings, table.rows)
    if result.status == "relaxed":
        raise typer.Exit(RELAXED)
