from dataclasses import asdict
from datetime import datetime

import typer

from controller.cli.options import DEFAULT_DATA_DIR, DataDirOption, JsonOption, SetOption
from controller.cli.output import Cell, print_json, print_table
from controller.cli.recorded import FromOption, RecordedSiteArgument, ToOption, nothing_recorded, period_s, site_for
from controller.history.database import reading
from controller.history.replay import replay
from controller.site.problems import RunError

SHOWN = 40


def command(
    source: RecordedSiteArgument = None,
    data_dir: DataDirOption = DEFAULT_DATA_DIR,
    start: FromOption = None,
    end: ToOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a recorded period through the control step again. With SITE or --set, show what would have differed."""
    with reading(data_dir) as database:
        site = site_for(database, data_dir, source, overrides)
        result = replay(database, *period_s(site, start, end), site if source else None, overrides or ())
    left_out = f"{result.unreadable:,} cycles cannot be read: they are damaged, or another version recorded them"
    if not result.cycles:
        if result.unreadable:
            raise RunError(left_out)
        raise nothing_recorded(data_dir)
    times = [
        datetime.fromtimestamp(each.time_s, site.zone).isoformat(timespec="seconds") for each in result.differences
    ]
    if as_json:
        differences = [{"time": time, **asdict(each)} for time, each in zip(times, result.differences, strict=True)]
        print_json({"cycles": result.cycles, "differing": result.differing, "differences": differences})
    elif result.differing:
        pairs = zip(times[:SHOWN], result.differences, strict=False)
        rows = [(time, each.what, _cell(each.recorded), _cell(each.replayed)) for time, each in pairs]
        title = f"{result.differing:,} of {result.cycles:,} decisions differ. The first differences:"
        print_table(title, ["Time", "What", "Recorded", "Replayed"], rows)
    else:
        print(f"All {result.cycles:,} decisions are the same.")
    if result.unreadable:
        raise RunError(f"a further {left_out}")
    if result.differing and not (source or overrides):
        raise typer.Exit(1)  # nothing was changed, so this version does not decide as the one that recorded it


def _cell(value: object) -> Cell:
    return value if isinstance(value, float | None) else str(value)[:80]
