"""`mgcc simulate`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import JsonOption, SetOption, SiteArgument, positive
from controller.cli.output import print_json, print_table
from controller.cli.series_options import SeriesOption, TimezoneOption, load_series
from controller.site.problems import InputError, Problem

if TYPE_CHECKING:
    from controller.site.schema import Site
    from controller.studies.plant_servers import ServedPlant
    from sim_devices.truth import Truth

FASTEST = 100_000


def command(
    site: SiteArgument,
    series: SeriesOption = None,
    scenario: Annotated[
        str | None, typer.Option("--scenario", metavar="FILE", help="Play this file, or bundled scenario.")
    ] = None,
    speed: Annotated[
        float,
        typer.Option("--speed", metavar="X", max=FASTEST, callback=positive, help="Plant seconds in each real second."),
    ] = 1.0,
    seconds: Annotated[
        float | None, typer.Option("--seconds", metavar="N", callback=positive, help="Stop after this much real time.")
    ] = None,
    write_site: Annotated[
        Path | None, typer.Option("--write-site", metavar="FILE", help="Write the site as served, for `mgcc run`.")
    ] = None,
    bind: Annotated[
        str | None, typer.Option("--bind", metavar="HOST", help="Listen here instead of on loopback.")
    ] = None,
    seed: Annotated[int, typer.Option("--seed", help="Seeds the made-up weather and the noise.")] = 0,
    timezone: TimezoneOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a simulated plant behind Modbus and OPC UA servers. No real device is contacted."""
    import asyncio
    import time

    from controller.runtime.signals import until_stopped
    from controller.site.load import load_site, site_path
    from controller.studies import plant_lab
    from controller.studies.plant import plant_spec
    from controller.studies.plant_devices import loopback_site
    from controller.studies.verify.scenario import read_scenarios
    from controller.studies.verify.staging import staged_plant
    from sim_devices.plant import Plant

    given = load_site(site, overrides)
    if write_site and write_site.exists() and write_site.samefile(site_path(site)):
        raise InputError(Problem("is the site file itself", "name a new file", str(write_site)))
    copy = loopback_site(given, keep_ports=True)
    rows = load_series(given, series, timezone) if series else None
    spec = plant_spec(copy, rows, seed, None if rows else time.time())
    played, *others = read_scenarios([scenario], given.wired) if scenario else (None,)
    if others:
        raise InputError(Problem("holds several scenarios, and a bench plays one", "name one file", str(scenario)))
    plant = Plant(staged_plant(copy, played.start, spec) if played else spec)
    if played:
        plant_lab.check_playable(played, copy, plant)

    def ready(served: "ServedPlant") -> None:
        if write_site:
            plant_lab.write_site(served.site, write_site)
        _announce(given, served, write_site, as_json)

    lab = plant_lab.run_lab(copy, plant, played, speed=speed, seconds=seconds, host=bind, ready=ready, say=_say)
    asyncio.run(until_stopped(lab))
    totals = _totals(plant.time_s, plant.truth)
    if as_json:
        print_json(totals)
    else:
        print_table("Measured at the plant", ("Quantity", "Value"), totals.items())


def _announce(given: "Site", served: "ServedPlant", written: Path | None, as_json: bool) -> None:
    rows = [(each.asset, each.device.url, each.device.profile or "") for each in served.placed]
    if as_json:
        for asset, url, _ in rows:
            _say(f"{asset} {url}")
    else:
        print_table(f"{given.name}: simulated devices", ("Asset", "Address", "Profile"), rows)
        sys.stdout.flush()
    own = [(name, each.url, bool(each.security)) for name, wired in given.wired.items() for each in wired.device]
    if written:
        _say(f"Control it with: mgcc run {written}")
    elif sorted(own) != sorted((asset, url, False) for asset, url, _ in rows):
        _say(
            "These are not all the site file's own devices. For a file that `mgcc run` can use, add --write-site FILE."
        )


def _say(text: str) -> None:
    print("".join(letter if letter.isprintable() else " " for letter in text), file=sys.stderr, flush=True)


def _totals(time_s: float, truth: "Truth") -> dict[str, float]:
    return {
        "simulated_s": time_s,
        "cost": truth.cost,
        "served_kwh": truth.served_kwh,
        "shed_kwh": truth.shed_kwh,
        "critical_unserved_kwh": truth.critical_unserved_kwh,
        "import_kwh": truth.import_kwh,
        "export_kwh": truth.export_kwh,
        "curtailed_kwh": truth.curtailed_kwh,
        "blackout_s": truth.blackout_s,
        "writes": truth.writes,
        "references_outside_limits": truth.bad_references.count,
        "closes_out_of_sequence": truth.out_of_sequence.count,
    }
