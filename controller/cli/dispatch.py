"""`mgcc dispatch`: solve one interval."""

import sys
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import RELAXED, JsonOption, SetOption, SiteArgument
from controller.cli.output import Cell, print_json, print_table
from controller.dispatch.report import demand_charge
from controller.dispatch.result import Dispatch, ExchangeRange
from controller.dispatch.state import read_state
from controller.network.dispatch import dispatch, exchange_range
from controller.site.load import load_site
from controller.site.schema import PCC, Site


class MethodName(StrEnum):
    EXACT = "exact"
    DIRECT_SEARCH = "direct-search"


def command(
    site_name: SiteArgument,
    state_path: Annotated[Path, typer.Option("--state", metavar="FILE", help="The state, as JSON or YAML.")],
    method: Annotated[MethodName, typer.Option(help="The exact optimum, or the papers' search.")] = MethodName.EXACT,
    with_range: Annotated[bool, typer.Option("--range", help="Also find the feasible range of exchange.")] = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the least-cost references for one interval. Exits with 3 if a constraint had to be relaxed."""
    site = load_site(site_name, overrides)
    state = read_state(site, state_path)
    result = dispatch(site, state, method.value)
    span = exchange_range(site, state) if with_range else None
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    if as_json:
        print_json(result.as_json() | ({"exchange_range": span.as_json()} if span else {}))
    else:
        _print_summary(result, span, demand_charge(site, state, result.grid_kw))
        _print_tables(site, result)
    if result.status == "relaxed":
        raise typer.Exit(RELAXED)


def _print_summary(result: Dispatch, span: ExchangeRange | None, peak_cost: float) -> None:
    gap = f", at most {result.gap_per_h:,.2f} above the optimum" if result.gap_per_h else ""
    print(f"Status: {result.status}\nCost: {result.cost_per_h:z,.2f} an hour{gap}")
    if peak_cost:
        print(f"Of that, {peak_cost:,.2f} is paid only once: the demand charge on a new peak for the month")
    if PCC in result.reasons:
        print(f"Grid: {result.reasons[PCC].text}")
    if span:
        caveat = ", with reserves or load given up" if span.relaxed else ""
        print(f"Feasible exchange: {span.min_kw:z,.2f} to {span.max_kw:z,.2f} kW of import{caveat}")
    if result.losses_kw:
        print(f"Losses: {result.losses_kw:,.2f} kW")
    if after := result.after_islanding:
        verdict = f"no: {after.problems[0].message}" if after.problems else f"yes, at {after.frequency_hz:.3f} Hz"
        print(f"Ready to island: {verdict}")
    print()


def _print_tables(site: Site, result: Dispatch) -> None:
    after, reasons = result.after_islanding, result.reasons
    units = {
        "kW": result.power_kw,
        "kvar": result.reactive_ref_kvar,
        "Flow ref kW": result.flow_ref_kw,
        "Droop kW/Hz": result.droop_kw_per_hz if any(result.droop_kw_per_hz.values()) else {},
        "Flow droop": result.flow_droop_kw_per_hz,
        "Islanded kW": after.power_kw if after else {},
        "Heat kW": result.heat_kw,
        "Fuel/h": result.fuel_per_h,
    }
    shown = {heading: values for heading, values in units.items() if values}
    names = {**result.power_kw, **result.heat_kw}
    tables: dict[tuple[str, ...], Sequence[Sequence[Cell]]] = {
        ("Units", "Unit", *shown, "Why"): [
            (name, *(values.get(name) for values in shown.values()), reasons[name].text) for name in names
        ],
        ("Areas", "Area", "Inflow kW", "Limit kW", "Islanded kW", "Marginal price"): [
            (
                *(name, kw, site.areas[name].tie_max_kw, after.flow_kw[name] if after else None),
                f"{result.marginal_price_per_kwh[name]:z.4f}" if result.marginal_price_per_kwh else None,
            )
            for name, kw in result.flow_kw.items()
        ],
        ("Loads", "Load", "Shed kW", "Why"): [(name, kw, reasons[name].text) for name, kw in result.shed_kw.items()],
        ("Heat shortage", "Load", "kW"): [(name, kw) for name, kw in result.heat_shortage_kw.items() if kw],
        ("Limits that bind", "Limit", "On", "Side", "Price per kWh"): [
            (each.kind, each.name, each.side, f"{each.price_per_kwh:.4f}") for each in result.binding
        ],
        ("Violations", "Kind", "What gave way"): [(each.kind, each.message) for each in result.violations],
    }
    for (title, *headings), rows in tables.items():
        if rows:
            print_table(title, headings, rows)
