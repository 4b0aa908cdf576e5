from typing import Annotated

import typer

from controller.cli.options import JsonOption, SetOption, SiteArgument
from controller.cli.output import print_json
from controller.control.fitness import run_problems
from controller.site.load import checked_site, site_document
from controller.site.problems import listed
from controller.site.schema import ASSET_SECTIONS


def command(
    source: SiteArgument,
    connect: Annotated[bool, typer.Option("--connect", help="Also read every device once. It never writes.")] = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a site file, and say what stands between it and `mgcc run`."""
    document = site_document(source)
    site = checked_site(document, overrides or ())
    if connect:
        from controller.cli.connect import report_connection

        raise typer.Exit(report_connection(site, as_json))
    counts = {section: len(getattr(site, section)) for section in ("areas", *ASSET_SECTIONS)}
    obstacles = [str(document.located(problem)) for problem in run_problems(site)]
    no_revert = [name for name, wired in site.wired.items() if any(device.lacks_revert for device in wired.device)]
    watched = [name for name, unit in site.units.items() if unit.device and not any(d.writable for d in unit.device)]
    unwired = [name for name, unit in {**site.units, **site.renewables, **site.boilers}.items() if not unit.device]
    if as_json:
        about = {"valid": True, "name": site.name, "write": site.control.write, "counts": counts}
        print_json(
            {
                **about,
                "run_problems": obstacles,
                "no_revert_timer": no_revert,
                "only_watched": watched,
                "no_device": unwired,
            }
        )
        return
    contents = ", ".join(f"{section.replace('_', ' ')} {count}" for section, count in counts.items() if count)
    print(f"{source} is valid: {contents}.")
    print("Live: `mgcc run` writes to the devices." if site.control.write else "Shadow mode: nothing is written.")
    if unwired:
        print(f"No device, so `mgcc run` can neither see nor control: {listed(unwired)}.")
    if watched:
        print(f"No writable point, so the daemon can only watch: {listed(watched)}.")
    if no_revert:
        print(f"No revert timer, so the last reference stays if the daemon stops: {listed(no_revert)}.")
    if obstacles:
        print("\nIt serves for studies, `demo` and `verify`. Before `mgcc run` accepts it:", *obstacles, sep="\n")
