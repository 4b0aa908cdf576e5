"""`mgcc plan`: commitment, storage and exchange over a whole series."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import RELAXED, JsonOption, SetOption, SiteArgument, StateOption
from controller.cli.output import print_json, print_table
from controller.cli.series_options import SeriesOption, TimezoneOption, load_series, print_notes
from controller.cli.targets import check_targets
from controller.dispatch.state import State, read_state
from controller.planning.horizon import starting_state
from controller.planning.methods import METHODS, known_method, plan
from controller.planning.plan import Plan
from controller.planning.schedule import Vector
from controller.series.writer import write_csv
from controller.site.load import load_site
from controller.site.schema import Site

MAX_ROWS_SHOWN = 400


def command(
    site_name: SiteArgument,
    series_paths: SeriesOption = None,
    state_path: StateOption = None,
    method: Annotated[str, typer.Option(metavar="M", help=f"One of {', '.join(METHODS)}.")] = "exact",
    seed: Annotated[int, typer.Option(min=0, help="Seeds the genetic algorithm.")] = 0,
    csv_path: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Also write the steps as CSV.")] = None,
    timezone: TimezoneOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Plan the whole series at its own step, as a true forecast. Exits with 3 if a constraint had to be relaxed."""
    check_targets([csv_path], [site_name, state_path, *(series_paths or [])])
    site = load_site(site_name, overrides)
    method = known_method(site, method)
    state = read_state(site, state_path, complete=False) if state_path else State()
    series = load_series(site, series_paths, timezone)
    assumed = {
        name: soc for name, soc in starting_state(site, state).soc_percent.items() if name not in state.soc_percent
    }
    print_notes(
        [f"{name} is taken to start at {soc:g}%; give soc_percent with --state" for name, soc in assumed.items()]
    )
    result = plan(site, series, state, method, seed=seed)
    columns = _columns(site, result)
    rows = list(zip(result.time, *(values.tolist() for values in columns.values()), strict=True))
    if csv_path:
        write_csv(csv_path, ["time", *columns], rows)
    if as_json:
        print_json(result.as_json())
    else:
        print_table("Steps", ["time", *columns], rows[:MAX_ROWS_SHOWN], decimals=1)
        if len(rows) > MAX_ROWS_SHOWN:
            print(f"The first {MAX_ROWS_SHOWN} of {len(rows):,} steps are shown; --csv and --json give them all.\n")
        _print_summary(result)
    if result.status == "relaxed":
        raise typer.Exit(RELAXED)


def _columns(site: Site, result: Plan) -> dict[str, Vector]:
    groups = {
        "kw": {**result.power_kw, **result.flexible_kw},
        "soc_percent": result.soc_percent,
        "shed_kw": result.shed_kw,
        "heat_kw": result.heat_kw,
        "shortage_kw": {name: kw for name, kw in result.heat_shortage_kw.items() if kw.any()},
    }
    columns = {"grid_kw": result.grid_kw} if site.grid else {}
    columns |= {f"{name}.{suffix}": values for suffix, group in groups.items() for name, values in group.items()}
    return {heading: values.round(4) + 0.0 for heading, values in columns.items()}


def _print_summary(result: Plan) -> None:
    print_table("Cost", ["Part", "Amount"], [(part, amount) for part, amount in result.cost_parts.items() if amount])
    if result.violations:
        times = result.time
        rows = [(str(violation), times[violation.steps[0]]) for violation in result.violations]
        print_table("Violations", ["What gave way", "First at"], rows)
    print(f"Status: {result.status}\nCost: {result.cost:z,.2f}")
    if result.lower_bound is not None:
        print(f"Lower bound: {result.lower_bound:z,.2f}, a gap of {result.gap_percent:z.3f}%")
    if result.depreciation:
        print(f"Depreciation, which no plan avoids and the cost leaves out: {result.depreciation:,.2f}")
