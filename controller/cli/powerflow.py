"""`mgcc powerflow`: voltages, currents and losses."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import JsonOption, SetOption, SiteArgument
from controller.cli.output import Cell, print_json, print_table
from controller.dispatch.state import State, read_state
from controller.network.circuit import NetworkError, circuit_of
from controller.network.dispatch import dispatch
from controller.network.points import in_service, point_as_stated, point_of
from controller.network.report import FlowReport, power_flow
from controller.site.load import load_site
from controller.site.problems import InputError, Problem, RunError
from controller.site.schema import Site


def command(
    site_name: SiteArgument,
    state_path: Annotated[Path, typer.Option("--state", metavar="FILE", help="The state, as JSON or YAML.")],
    dispatched: Annotated[bool, typer.Option("--dispatch", help="Put the units where dispatch would.")] = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute voltages, currents and losses. A unit is at its pinned_kw and pinned_kvar, or else at its minimum."""
    site = load_site(site_name, overrides)
    _require_network(site, site_name)
    state = read_state(site, state_path)
    _require_slack(site, state, state_path)
    point = point_of(site, state, dispatch(site, state)) if dispatched else point_as_stated(site, state)
    try:
        report = power_flow(site, state, point)
    except NetworkError as error:
        raise RunError(error.message) from None
    if as_json:
        print_json(report.as_json())
    else:
        _print_report(report)


def _require_network(site: Site, file: str) -> None:
    if site.network is None:
        raise InputError(Problem("the site has no network", "add network, with its source, buses and lines", file))
    try:
        circuit_of(site)
    except NetworkError as error:
        fix = "close or add a line to it, or move what is on it"
        raise InputError(Problem(error.message, fix, file, place=f"network.buses.{error.bus}")) from None


def _require_slack(site: Site, state: State, path: Path) -> None:
    if (state.islanded or site.grid is None) and site.units.keys().isdisjoint(in_service(site, state)):
        message = "the site is an island, and no generator or battery runs to hold its voltage"
        raise InputError(Problem(message, "let one run, or connect the grid", str(path)))


def _print_report(report: FlowReport) -> None:
    print(f"Losses: {report.losses_kw:z,.2f} kW")
    print(f"Slack: {report.slack} gives {report.slack_kw:z,.2f} kW and {report.slack_kvar:z,.2f} kvar\n")
    phases = [" a", " b", " c"] if report.phase_voltage_pu else [""]
    buses: list[tuple[Cell, ...]] = [
        (name, *report.phase_voltage_pu.get(name, [pu]), f"{report.angle_deg[name]:z7.2f}")
        for name, pu in report.voltage_pu.items()
    ]
    print_table("Buses", ["Bus", *(f"Voltage{phase} pu" for phase in phases), "Angle deg"], buses, decimals=4)
    columns = (report.loading_percent, report.flow_kw, report.flow_kvar, report.branch_losses_kw)
    branches = [
        (name, *report.phase_current_a.get(name, [current_a]), *(column.get(name) for column in columns))
        for name, current_a in report.current_a.items()
    ]
    headings = ["Name", *(f"Current{phase} A" for phase in phases), "Loading %", "kW", "kvar", "Losses kW"]
    print_table("Lines and transformers", headings, branches)
    if report.power_kw:
        print_table("Units", ["Unit", "kW"], report.power_kw.items())
    if report.violations:
        print_table("Violations", ["Kind", "What"], [(each.kind, each.message) for each in report.violations])
