"""The map over OPC UA, as variables of one object, which can be browsed, read and subscribed to.

A token is given as the password, under any user name. Writing always needs an operator's.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer

from controller.serve.sockets import cannot_listen
from controller.serve.tokens import Role, Tokens
from controller.serve.upward.points import POINTS, Point, values_now
from controller.serve.upward.schedule import RemoteSchedule
from controller.serve.watch import Watch
from controller.site.problems import InputError, Problem
from controller.site.serve import Address, UpwardOpcUa
from drivers.opcua.certificates import Credentials, first_certificate, load_credentials
from drivers.opcua.library import tame_asyncua
from drivers.opcua.security import Security

NAMESPACE = "urn:mgcc:upward"
_Status, _Type, _Policy = ua.StatusCodes, ua.VariantType, ua.SecurityPolicyType
_TYPES = {"code": (_Type.UInt16, int), "switch": (_Type.Boolean, bool), "real": (_Type.Double, float)}
_ENCRYPTED = [
    _Policy.Aes256Sha256RsaPss_SignAndEncrypt,
    _Policy.Aes128Sha256RsaOaep_SignAndEncrypt,
    _Policy.Basic256Sha256_SignAndEncrypt,
]
PAUSE_S = 0.1
MOST_CLIENTS = 16


@dataclass
class _Guest(User):  # type: ignore[misc]
    token: str = field(default="", repr=False)  # looked up again at each write, since it may have been revoked


@asynccontextmanager
async def opcua_server(
    settings: UpwardOpcUa, watch: Watch, schedule: RemoteSchedule, tokens: Tokens
) -> AsyncIterator[Address]:
    tame_asyncua()
    address = Address.parse(settings.listen)
    anonymous = address.is_loopback and not watch.daemon.site.serve.require_token
    server = Server(_Sessions(_Doorkeeper(tokens, anonymous, encrypted=settings.certificate is not None)))
    await _configure(server, settings, address, anonymous)
    variables = _Variables(server, settings.writable, watch, schedule, tokens)
    await variables.create()
    try:
        await server.start()
    except OSError as error:
        raise cannot_listen(address, error, "serve.upward.opcua.listen") from None
    refreshing = asyncio.create_task(variables.keep_fresh())
    try:
        yield address._replace(port=server.bserver.port)
    finally:
        refreshing.cancel()
        await server.stop()


async def _configure(server: Any, settings: UpwardOpcUa, address: Address, anonymous: bool) -> None:
    uri = "urn:mgcc:server"
    if settings.certificate and settings.private_key:
        credentials = _credentials(settings.certificate, settings.private_key)
        server.iserver.certificate, server.iserver.private_key = credentials.certificate, credentials.private_key
        uri = credentials.application_uri
    await server.init()
    await server.set_application_uri(uri)
    await server.get_node(ua.ObjectIds.Server_ServerArray).write_value([uri])
    await server.set_build_info("urn:mgcc", "mgcc", "mgcc", version("mgcc"), "0", datetime.now(UTC))
    server.set_server_name("mgcc")
    server.product_uri, server.application_type = "urn:mgcc", ua.ApplicationType.Server
    server.set_endpoint(f"opc.tcp://{address}")
    server.set_security_policy(_ENCRYPTED if settings.certificate else [_Policy.NoSecurity])
    server.set_identity_tokens([ua.UserNameIdentityToken, *([ua.AnonymousIdentityToken] if anonymous else [])])
    server.limits = TransportLimits(65535, 65535, 4, 4 * 65535)  # a request is decoded on the daemon's loop


def _credentials(certificate: Path, private_key: Path) -> Credentials:
    """Its dates are for clients to judge: a wrong clock at boot must not keep the daemon from starting."""
    try:
        valid_at = first_certificate(certificate.read_bytes()).not_valid_before_utc
        return load_credentials(Security.model_construct(certificate=certificate, private_key=private_key), valid_at)
    except (OSError, ValueError) as error:
        message, fix = str(error).partition("; ")[0], "name the two files that `mgcc certificate` makes"
        raise InputError(Problem(message, fix, place="serve.upward.opcua")) from None


@dataclass(frozen=True)
class _Doorkeeper:
    tokens: Tokens
    anonymous: bool
    encrypted: bool

    def get_user(self, _: object, username: str | None, password: str | None, certificate: bytes | None) -> User | None:
        if self.encrypted and not certificate:  # asyncua always lets an open channel in, for discovery
            return None
        if password is None:
            return _Guest(UserRole.User) if self.anonymous else None
        holder = self.tokens.holder_of(password)
        return _Guest(UserRole.User, holder.name, password) if holder else None


class _Sessions(InternalServer):  # type: ignore[misc]
    """asyncua's, with limits that suit a guest in a controller, and without two doors that it leaves open."""

    def __init__(self, doorkeeper: _Doorkeeper) -> None:
        super().__init__(doorkeeper)
        self.max_connections, self.max_subscriptions = MOST_CLIENTS, 4 * MOST_CLIENTS
        self.max_monitored_item_queue_size = self.max_unacked_messages_per_subscription = 100
        self.max_session_timeout_ms = 120_000

    def lookup_external_session(self, _: ua.NodeId) -> None:
        """It numbers sessions in order, and hands one to a new connection before it has checked the login."""

    def register_server(self, *_: object) -> None:
        """It would let anyone, with no login, list other servers in our answers to discovery."""
        raise ServiceError(_Status.BadServiceUnsupported)


class _Variables:
    def __init__(self, server: Any, writable: bool, watch: Watch, schedule: RemoteSchedule, tokens: Tokens) -> None:
        self._server, self._writable = server, writable
        self._watch, self._schedule, self._tokens = watch, schedule, tokens
        self._points: dict[ua.NodeId, Point] = {}
        self._shown: dict[ua.NodeId, object] = {}

    async def create(self) -> None:
        index = await self._server.register_namespace(NAMESPACE)
        site = await self._server.nodes.objects.add_object(ua.NodeId("site", index), ua.QualifiedName("site", index))
        for point in POINTS:
            kind, cast = _TYPES[point.kind]
            name = ua.QualifiedName(point.name, index)
            node = await site.add_variable(ua.NodeId(point.name, index), name, cast(), kind)
            await node.write_attribute(ua.AttributeIds.Description, ua.DataValue(ua.LocalizedText(point.meaning)))
            await node.set_writable(point.writable and self._writable)
            self._points[node.nodeid] = point
        await self._refresh()
        attributes = self._server.iserver.attribute_service
        self._write_as_server, attributes.write = attributes.write, self._write

    async def keep_fresh(self) -> None:
        while True:
            await self._watch.next_cycle(self._watch.stale_after_s / 2)
            await self._refresh()
            await asyncio.sleep(PAUSE_S)

    async def _refresh(self) -> None:
        values, now = values_now(self._watch, self._schedule), datetime.now(UTC)
        for node, point in self._points.items():
            if node in self._shown and self._shown[node] == values[point.name]:
                continue
            self._shown[node] = value = values[point.name]
            kind, cast = _TYPES[point.kind]
            status = ua.StatusCode(_Status.BadNoData if value is None else _Status.Good)
            data = ua.DataValue(ua.Variant(cast(value or 0), kind), status, SourceTimestamp=now, ServerTimestamp=now)
            await self._server.write_attribute_value(node, data)

    async def _write(self, params: ua.WriteParameters, user: User) -> list[ua.StatusCode]:
        """In place of asyncua's own, which stores any value and cannot refuse one."""
        if not isinstance(user, _Guest) and user.role is UserRole.Admin:
            return list(await self._write_as_server(params, user))
        results = [ua.StatusCode(self._write_one(item, user)) for item in params.NodesToWrite]
        await self._refresh()
        return results

    def _write_one(self, item: ua.WriteValue, user: User) -> Any:
        point = self._points.get(item.NodeId)
        if not (point and point.writable and self._writable and item.AttributeId == ua.AttributeIds.Value):
            return _Status.BadNotWritable
        holder = self._tokens.holder_of(getattr(user, "token", ""))
        if holder is None or holder.role is not Role.OPERATOR:
            return _Status.BadUserAccessDenied
        if item.IndexRange or (item.Value.StatusCode and not item.Value.StatusCode.is_good()):
            return _Status.BadWriteNotSupported
        value = item.Value.Value.Value if item.Value.Value else None
        if not isinstance(value, int | float) or (isinstance(value, bool) and point.kind != "switch"):
            return _Status.BadTypeMismatch
        try:
            self._schedule.write({point.name: value}, f"opcua {holder.name}")
        except ValueError:
            return _Status.BadOutOfRange
        return _Status.Good
