"""What `mgcc check --connect` prints."""

import asyncio

from controller.cli.output import print_json, print_table
from controller.runtime.commissioning.survey import Survey, survey
from controller.site.schema import Site
from drivers.names import SWITCHES
from drivers.readings import Reading


def report_connection(site: Site, as_json: bool) -> int:
    """Returns the exit status: 1 if there is a problem. Notes alone do not fail the check."""
    found = asyncio.run(survey(site))
    if as_json:
        print_json(found.as_json())
    elif not found.health:
        print("The site names no device, so there is nothing to read.")
    else:
        _print_readings(found)
        _print_findings(found)
    return 0 if found.passed else 1


def _print_readings(found: Survey) -> None:
    rows = [
        (asset if index == 0 else "", point, _shown(point, reading), reading.quality.value)
        for asset, points in found.readings.items()
        for index, (point, reading) in enumerate(points.items())
    ]
    print_table("Readings", ("asset", "point", "value", "quality"), rows)


def _shown(point: str, reading: Reading) -> float | None:
    if reading.value is None:
        return None
    return int(reading.value) if point in SWITCHES else float(reading.value)


def _print_findings(found: Survey) -> None:
    for finding in found.findings:
        place = ".".join(filter(None, (finding.asset, finding.point)))
        print(_printable(f"{'problem' if finding.is_problem else 'note'}: {place}: {finding.message}"))
        if finding.fix:
            print(_printable(f"    fix: {finding.fix}"))
    online = sum(health.online for health in found.health.values())
    problems = sum(finding.is_problem for finding in found.findings)
    verdict = f"{problems} problem{'s' * (problems > 1)}" if problems else "no problem"
    print(f"\n{online} of {len(found.health)} assets answered, with {verdict}. Nothing was written.")


def _printable(line: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in line)
