"""What `mgcc scan opc.tcp://...` finds, and the block that it offers for the site file."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from asyncua import ua

from drivers.opcua.browse import Limits, Tree, walk
from drivers.opcua.certificates import thumbprint
from drivers.opcua.failures import OpcUaError
from drivers.opcua.guesses import Guess, guess_points
from drivers.opcua.handshake import describe, list_endpoints, offered_certificate
from drivers.opcua.nodes import NodeAddress
from drivers.opcua.security import Security
from drivers.opcua.session import Session

_BUILD = [
    ua.NodeId(ua.ObjectIds.Server_ServerStatus_BuildInfo_ManufacturerName),
    ua.NodeId(ua.ObjectIds.Server_ServerStatus_BuildInfo_ProductName),
]
_SECURITY_TO_FILL_IN = {
    "certificate": "opcua/client.der",
    "private_key": "opcua/client-key.pem",
    "server_certificate": "opcua/server.der",
}


@dataclass(frozen=True)
class ServerScan:
    url: str
    security: Security | None
    offers: tuple[str, ...]
    certificate_thumbprint: str | None
    model: str | None
    maker: str | None = None
    tree: Tree = field(default_factory=Tree)
    refusal: str = ""  # why only the endpoints could be listed

    def as_json(self) -> dict[str, object]:
        guesses = [guess for folder in guess_points(self.tree.variables).values() for guess in folder]
        return {
            "unit_id": None,
            "maker": self.maker,
            "model": self.model,
            "sunspec_models": [],
            **{point: _only_value(guesses, point) for point in ("power_kw", "frequency_hz", "soc_percent")},
            "controls": sorted({guess.point for guess in guesses if guess.is_reference}),
            "security": list(self.offers),
            "certificate_thumbprint": self.certificate_thumbprint,
            "nodes": [
                {
                    "path": list(variable.path),
                    "node": str(variable.node),
                    "type": variable.type,
                    "value": variable.value,
                    "unit": variable.unit or None,
                    "writable": variable.writable,
                    "problem": variable.problem or None,
                }
                for variable in self.tree.variables
            ],
            "warnings": self.warnings(),
            "block": self.block(),
        }

    def warnings(self) -> list[str]:
        if self.refusal:
            return [f"not browsed: {self.refusal}. A scan takes the keys of security from --security FILE"]
        if self.tree.cut_short:
            return [f"browsing stopped at {self.tree.cut_short}; scan one branch with --node"]
        return []

    def as_text(self) -> str:
        lines = [" ".join(filter(None, (self.maker, self.model))) or "OPC UA server"]
        lines.append(f"Offers: {', '.join(self.offers)}")
        if self.certificate_thumbprint:
            lines.append(f"Certificate thumbprint: {self.certificate_thumbprint}")
        lines += ["", *self._rows(), *(f"Warning: {warning}" for warning in self.warnings()), ""]
        lines += ["For the site file, under the asset. Points are guessed from their names: check each one.", ""]
        return "\n".join([*map(_printable, lines), self.block()])

    def block(self) -> str:
        """One `device` for each folder in which a point was recognised. References are left commented out."""
        lines: list[str] = []
        for folder, guesses in (guess_points(self.tree.variables) or {(): []}).items():
            lines += [f"# {'/'.join(folder)}"] if folder else []
            lines += ["device:", f"  url: {json.dumps(self.url)}", *self._security_lines(), "  points:"]
            lines += [*map(_point_line, guesses)] or ['    # power_kw: {node: "nsu=URI;s=NAME"}']
            lines.append("")
        return "\n".join(map(_printable, lines))

    def _rows(self) -> Iterator[str]:
        width = min(48, max((len("/".join(variable.path)) for variable in self.tree.variables), default=0))
        for variable in sorted(self.tree.variables, key=lambda variable: variable.path):
            if variable.numeric:
                value = variable.problem or f"{variable.value:.7g} {variable.unit}"
                access = "rw" if variable.writable else "r "
                yield f"{'/'.join(variable.path):<{width}}  {variable.type:<7} {access}  {value:<14}  {variable.node}"

    def _security_lines(self) -> list[str]:
        if self.security:
            keys = self.security.model_dump(mode="json", exclude_defaults=True)
        else:
            keys = {} if "no security" in self.offers else _SECURITY_TO_FILL_IN
        return ["  security:", *(f"    {key}: {json.dumps(value)}" for key, value in keys.items())] if keys else []


async def scan_opcua(
    url: str,
    security: Security | None = None,
    timeout_s: float = 5,
    *,
    start: NodeAddress | None = None,
    limits: Limits | None = None,
) -> ServerScan:
    """Raises `OpcUaError` if nothing answers. A server that will not let us in is still described."""
    endpoints = await list_endpoints(url, timeout_s)
    certificate = offered_certificate(endpoints)
    found = ServerScan(
        url,
        security,
        offers=tuple(dict.fromkeys(map(describe, endpoints))),
        certificate_thumbprint=thumbprint(certificate) if certificate else None,
        model=endpoints[0].Server.ApplicationName.Text if endpoints else None,
    )
    try:
        session = await Session.open(url, security, timeout_s)
    except OpcUaError as error:
        if security:
            raise
        return replace(found, refusal=str(error))
    try:
        maker, model = (_text(answer) for answer in await session.read(_BUILD))
        tree = await walk(session, limits or Limits(), await _existing(session, start) if start else None)
        return replace(found, maker=maker, model=model or found.model, tree=tree)
    finally:
        await session.close()


async def _existing(session: Session, address: NodeAddress) -> ua.NodeId:
    node = session.resolve(address)
    if node is None or (await session.read([node], ua.AttributeIds.NodeClass))[0].Value.Value is None:
        raise OpcUaError(f"the server has no node {address}")
    return node


def _text(answer: ua.DataValue) -> str | None:
    return answer.Value.Value if isinstance(answer.Value.Value, str) else None


def _only_value(guesses: list[Guess], point: str) -> float | None:
    """Nothing where there are several candidates, or a power's unit is unknown."""
    match [guess for guess in guesses if guess.point == point]:
        case [Guess(_, variable, scale)] if variable.value is not None and not variable.problem:
            return None if scale is None and point == "power_kw" else variable.value * (scale or 1)
    return None


def _point_line(guess: Guess) -> str:
    scale = f", scale: {guess.scale:g}" if guess.scale not in (None, 1) else ""
    line = f"{guess.point}: {{node: {json.dumps(str(guess.variable.node), ensure_ascii=False)}{scale}}}"
    note = "  # the server states no unit" if guess.scale is None else ""
    return f"    # {line}{note}" if guess.is_reference else f"    {line}{note}"


def _printable(line: str) -> str:
    """A server's names reach a terminal and a YAML file. Inside YAML's double quotes the escape reads back true."""
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in line)
