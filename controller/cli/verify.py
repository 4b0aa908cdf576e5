"""`mgcc verify`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import JsonOption, SetOption, SiteArgument
from controller.cli.output import print_json, print_table
from controller.cli.targets import check_targets

if TYPE_CHECKING:
    from controller.studies.verify.scenario import Scenario
    from controller.studies.verify.suite import Verification


def command(
    site: SiteArgument,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario", metavar="FILE", help="A file, a folder or a bundled name to run instead. Repeatable."
        ),
    ] = None,
    wire: Annotated[bool, typer.Option("--wire", help="Run through the drivers, over loopback sockets.")] = False,
    report: Annotated[Path | None, typer.Option("--report", metavar="FILE", help="Write an HTML report.")] = None,
    seed: Annotated[int, typer.Option("--seed", help="Seeds the simulated noise.")] = 0,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run fault and transition scenarios on a simulated copy of a site. No real device is contacted."""
    from controller.site.load import load_site
    from controller.studies.verify.report import write_verification
    from controller.studies.verify.suite import chosen_scenarios, verify

    loaded = load_site(site, overrides)
    scenarios = chosen_scenarios(loaded, scenario or ())
    check_targets([report], [site, *(scenario or ())])
    verification = verify(loaded, scenarios, wire=wire, seed=seed, starting=_show_progress)
    _show_progress(None)
    if as_json:
        print_json(verification.as_json())
    else:
        _print(verification)
    if report:
        write_verification(report, verification)
        print(f"Wrote {report}", file=sys.stderr)
    if not verification.passed:
        raise typer.Exit(1)


def _show_progress(scenario: "Scenario | None") -> None:
    if sys.stderr.isatty():
        print("\r\x1b[K", f"running {scenario.name!r}" if scenario else "", sep="", end="", file=sys.stderr, flush=True)


def _print(verification: "Verification") -> None:
    from controller.studies.verify.report import HEADINGS, result_rows

    outcomes = verification.outcomes
    print_table(verification.site.name, HEADINGS, result_rows(outcomes))
    tables = {
        "Left out": [(each.scenario.name, each.reason) for each in verification.left_out],
        "Lost to faults that the site does not cover": [(e.scenario.name, text) for e in outcomes for text in e.losses],
        "Why it failed": [(each.scenario.name, text) for each in outcomes for text in each.failures],
    }
    for title, rows in tables.items():
        if rows:
            print_table(title, ("Scenario", "Finding"), rows)
    print(verification.summary)
