"""`mgcc certificate`: make the OPC UA client certificate, or save a server's for pinning."""

import asyncio
import json
import re
import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer
from cryptography import x509

from controller.cli.options import JsonOption
from controller.cli.output import print_json
from controller.site.problems import InputError, Problem, RunError
from drivers.opcua.certificates import der, key_pem, make_certificate, thumbprint
from drivers.opcua.pki import CERTIFICATE_FILE, KEY_FILE, SERVER_FILE, save

TIMEOUT_S = 5
_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]{1,200}")
_HOST = re.compile(r"[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63}){0,8}|[0-9A-Fa-f:]{2,39}")


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where the files go.")] = Path("opcua"),
    uri: Annotated[str | None, typer.Option(help="The application URI. Defaults to urn:HOST:mgcc.")] = None,
    host: Annotated[str | None, typer.Option(help="The controller's host name. Defaults to this machine's.")] = None,
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long the certificate is valid.")] = 1825,
    server: Annotated[
        str | None, typer.Option(metavar="URL", help="Make nothing; save this server's certificate, to pin it.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that are already there.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Make an OPC UA client certificate and its key."""
    if server:
        certificate = _fetch(server)
        files = {"server_certificate": (SERVER_FILE, der(certificate))}
        advice = "Anyone on the network could have answered: compare the thumbprint with the one that the server shows."
    else:
        host = _checked(host or socket.gethostname(), _HOST, "--host", "a host name", "controller-1")
        uri = _checked(uri or f"urn:{host}:mgcc", _URI, "--uri", "a URI", "urn:harbour:mgcc")
        certificate, key = make_certificate(uri, host, days)
        files = {"certificate": (CERTIFICATE_FILE, der(certificate)), "private_key": (KEY_FILE, key_pem(key))}
        advice = (
            f"Add {CERTIFICATE_FILE} to the server's trust list. Pin the server with `mgcc certificate --server URL`."
        )
    _save(folder, dict(files.values()), force)
    paths = {key: str(folder / name) for key, (name, _) in files.items()}
    expires = certificate.not_valid_after_utc
    if as_json:
        print_json(paths | {"thumbprint": thumbprint(certificate), "expires": expires.isoformat()})
        return
    print(f"Thumbprint {thumbprint(certificate)}, valid until {expires:%Y-%m-%d}.\n{advice}\n")
    print("For the device in the site file (a relative path starts at that file's folder):\n\nsecurity:")
    print("\n".join(f"  {key}: {json.dumps(path, ensure_ascii=False)}" for key, path in paths.items()))


def _checked(text: str, form: re.Pattern[str], option: str, what: str, example: str) -> str:
    if not form.fullmatch(text):
        raise InputError(Problem(f"{text!r} is not {what}", f"give one in ASCII, such as {example}", place=option))
    return text


def _fetch(url: str) -> x509.Certificate:
    from drivers.opcua.failures import OpcUaError
    from drivers.opcua.handshake import list_endpoints, offered_certificate

    if not url.startswith("opc.tcp://") or "@" in url:
        raise InputError(Problem("this is not an OPC UA address", "write opc.tcp://HOST:PORT", place="--server"))
    try:
        certificate = offered_certificate(asyncio.run(list_endpoints(url, TIMEOUT_S)))
    except OpcUaError as error:
        raise RunError(f"{url}: {error}") from error
    if certificate is None:
        raise RunError(f"{url} offers no certificate; turn security on at the server")
    return certificate


def _save(folder: Path, contents: Mapping[str, bytes], force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(Problem("this is not a folder", "name a folder, new or existing", file=str(folder)))
    try:
        save(folder, contents, replace=force)
    except FileExistsError as error:
        fix = "name another folder, or add --force; the other side must then trust the new certificate"
        raise InputError(Problem("it already exists, and was left alone", fix, file=str(error))) from None
