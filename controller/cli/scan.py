"""`mgcc scan URL`: what is this device, and what can it do? It never writes."""

import asyncio
import re
from contextlib import aclosing
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import JsonOption
from controller.cli.output import print_json
from controller.site.bundled import bundled_dir
from controller.site.document import read_document
from controller.site.problems import InputError, Problem, RunError
from drivers.device import Profile
from drivers.endpoint import OPC_UA, TCP, Endpoint, parse_url
from drivers.modbus.scan import Found, Settings, scan_modbus
from drivers.modbus.wire import NoConnectionError
from drivers.opcua.nodes import parse_node
from drivers.opcua.security import Security

USUAL_UNIT_IDS = (1, 126, 100, 71, 10, 3, 2)
_RANGE_IN_URL = re.compile(r"(modbus[^?]*)/(\d+[-,][-,\d]*)(\?.*)?")


def command(
    url: Annotated[str, typer.Argument(metavar="URL", help="Such as modbus://192.0.2.7:502/1 or opc.tcp://plc:4840.")],
    units: Annotated[str | None, typer.Option(metavar="IDS", help="Modbus unit ids to try, such as 1-10,126.")] = None,
    timeout: Annotated[float | None, typer.Option(min=0.01, max=60, help="Seconds to wait for each reply.")] = None,
    connect_pause: Annotated[float, typer.Option(min=0, max=60, help="Seconds of quiet after connecting.")] = 0,
    frame_gap: Annotated[float, typer.Option(min=0, max=10, help="Seconds of quiet between requests.")] = 0,
    base: Annotated[int | None, typer.Option(min=0, max=65530, help="Address of the SunSpec marker.")] = None,
    security: Annotated[Path | None, typer.Option(metavar="FILE", help="OPC UA: the keys of a security block.")] = None,
    node: Annotated[str | None, typer.Option(metavar="NODE", help="OPC UA: browse only below this node.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Identify a Modbus device, or browse an OPC UA server, and print a block for the site file."""
    if in_url := _RANGE_IN_URL.fullmatch(url):
        url, units = in_url[1] + (in_url[3] or ""), units or in_url[2]
    try:
        endpoint = parse_url(url)
    except ValueError as error:
        raise _refusal("URL", error) from None
    if endpoint.scheme == OPC_UA:
        results, texts = _browse(url, security, node, timeout or 5)
    else:
        settings = Settings(timeout or (1 if units else 2), connect_pause, frame_gap, base)
        found = asyncio.run(_identify(endpoint, units, settings))
        results, texts = [each.as_json() for each in found], [each.as_text() for each in found]
    if as_json:
        print_json({"devices": results})
    else:
        print("\n".join(texts))


async def _identify(endpoint: Endpoint, units: str | None, settings: Settings) -> list[Found]:
    guessing = units is None and endpoint.unit_id is None
    unit_ids = USUAL_UNIT_IDS if guessing else _unit_ids(units or str(endpoint.unit_id), endpoint)
    paths = sorted(bundled_dir("profiles").glob("*.yaml"))
    profiles = {path.stem: read_document(path).validate(Profile) for path in paths}
    found = []
    try:
        async with aclosing(scan_modbus(endpoint, unit_ids, profiles, settings)) as answers:
            async for each in answers:
                found.append(each)
                if guessing and each.profile:
                    return [each]
    except NoConnectionError as error:
        if not found:
            raise RunError(f"{endpoint}: {error}; check the address, and that no other client holds it") from None
        typer.echo(f"The scan ended early: {error}", err=True)
    if not found:
        raise RunError(
            f"{endpoint}: no unit answered; try --units 1-247, a longer --timeout, --connect-pause 5, "
            "or modbus+rtu:// for a serial bridge"
        )
    return found[:1] if guessing else found


def _unit_ids(text: str, endpoint: Endpoint) -> list[int]:
    lowest = 0 if endpoint.scheme == TCP else 1  # on a serial bus 0 is a broadcast
    unit_ids: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*(\d{1,3})\s*(?:(?:-|\.\.)\s*(\d{1,3})\s*)?", part)
        if not ends or not lowest <= int(ends[1]) <= int(ends[2] or ends[1]) <= 255:
            fix = f"give ids from {lowest} to 255, such as 1-10,126"
            raise InputError(Problem(f"{part!r} is not a unit id or a range of them", fix, place="--units"))
        unit_ids += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return list(dict.fromkeys(unit_ids))


def _browse(
    url: str, security_file: Path | None, node: str | None, timeout_s: float
) -> tuple[list[dict[str, object]], list[str]]:
    from drivers.opcua.failures import OpcUaError
    from drivers.opcua.scan import scan_opcua

    security = read_document(security_file).validate(Security) if security_file else None
    try:
        start = parse_node(node) if node else None
    except ValueError as error:
        raise _refusal("--node", error) from None
    try:
        server = asyncio.run(scan_opcua(url, security, timeout_s, start=start))
    except OpcUaError as error:
        raise RunError(f"{url}: {error}") from None
    return [server.as_json()], [server.as_text()]


def _refusal(place: str, error: ValueError) -> InputError:
    message, _, fix = str(error).partition("; ")
    return InputError(Problem(message, fix, place=place))
