import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import DEFAULT_DATA_DIR, DataDirOption, SetOption
from controller.cli.recorded import FromOption, RecordedSiteArgument, ToOption, nothing_recorded, period_s, site_for
from controller.cli.targets import check_targets
from controller.history.database import FILE_NAME, reading
from controller.history.export import export
from controller.history.samples import FINE_S, fitting_step_s
from controller.series.writer import write_csv
from controller.site.problems import InputError, Problem


def command(
    source: RecordedSiteArgument = None,
    data_dir: DataDirOption = DEFAULT_DATA_DIR,
    start: FromOption = None,
    end: ToOption = None,
    step_s: Annotated[
        int | None,
        typer.Option(min=FINE_S, max=86_400, help="Length of a row. Left out, 900, or less for a short period."),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Else standard output.")] = None,
    overrides: SetOption = None,
) -> None:
    """Write recorded history as CSV, in the columns that `backtest` reads for the site. The daemon may be running."""
    if step_s and step_s % FINE_S:
        raise InputError(Problem(f"history is kept in steps of {FINE_S} s", "use a multiple of that", place="--step-s"))
    check_targets([output], [source, data_dir / FILE_NAME])
    with reading(data_dir) as database:
        site = site_for(database, data_dir, source, overrides)
        start_s, end_s = period_s(site, start, end)
        table = export(database, site, start_s, end_s, step_s or fitting_step_s(database, start_s, end_s))
    if table is None:
        raise nothing_recorded(data_dir)
    write_csv(output or sys.stdout, ["time", *table.columns], zip(table.time, *table.columns.values(), strict=True))
