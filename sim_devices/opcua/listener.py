"""asyncua's transport, secure channels and sessions, in front of our own address space."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.security_policies import SecurityPolicyFactory, SecurityPolicyNone
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa

from drivers.opcua.certificates import der, uris_of
from drivers.opcua.handshake import MODES, POLICIES
from sim_devices.opcua.space import APPLICATION_URI

_BINARY_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"


@dataclass(frozen=True)
class Access:
    """Who may connect. With a certificate the server offers every current policy, and no open endpoint."""

    certificate: x509.Certificate | None = None
    private_key: rsa.RSAPrivateKey | None = field(default=None, repr=False)
    passwords: dict[str, str] = field(default_factory=dict, repr=False)  # by user; empty lets anyone in


class Services(Protocol):
    @property
    def is_mute(self) -> bool: ...

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]: ...

    def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]: ...

    def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]: ...


class Listener(BinaryServer):  # type: ignore[misc]
    def __init__(self, services: Services, access: Access, host: str, port: int) -> None:
        super().__init__(_Sessions(services, access), host, port, TransportLimits(65535, 65535, 64, 4 << 20))
        self._services = services
        offers = [(SecurityPolicyNone, ua.MessageSecurityMode.None_)]
        if access.certificate:
            offers = [(policy, mode) for policy in POLICIES.values() for mode in MODES.values()]
        self.set_policies([SecurityPolicyFactory(*offer, access.certificate, access.private_key) for offer in offers])
        self.iserver.endpoints = [_endpoint(policy.URI, mode, access) for policy, mode in offers]

    def drop_clients(self) -> None:
        for transport in self.iserver.asyncio_transports:
            transport.abort()

    def _make_protocol(self) -> OPCUAProtocol:
        return _Connection(self._services, self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)


class _Connection(OPCUAProtocol):  # type: ignore[misc]
    def __init__(self, services: Services, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._services = services
        self._lost_bytes = False

    def data_received(self, data: bytes) -> None:
        if self._services.is_mute:
            self._lost_bytes = True
        elif self._lost_bytes:
            self.transport.abort()
        else:
            super().data_received(data)


class _Sessions(InternalServer):  # type: ignore[misc]
    """Never initialised, so the standard address space is never loaded."""

    def __init__(self, services: Services, access: Access) -> None:
        super().__init__(user_manager=self)
        self.certificate, self.private_key = access.certificate, access.private_key
        self.certificate_validator = _check_application_uri
        self._services, self._access = services, access

    def create_session(self, *arguments: Any, **options: Any) -> Any:
        session = super().create_session(*arguments, **options)
        for name in ("read", "write", "browse"):
            setattr(session, name, _as_coroutine(getattr(self._services, name)))
        return session

    def get_user(self, _: object, username: str | None, password: str | None, certificate: bytes | None) -> User | None:
        if self._access.certificate and not certificate:  # asyncua always lets an open channel in, for discovery
            return None
        known = not self._access.passwords or (username, password) in self._access.passwords.items()
        return User(role=UserRole.User) if known else None


def _as_coroutine(service: Any) -> Any:
    async def serve(params: object) -> object:
        return service(params)

    return serve


async def _check_application_uri(certificate: x509.Certificate, client: ua.ApplicationDescription) -> None:
    if client.ApplicationUri not in uris_of(certificate):
        raise ServiceError(ua.StatusCodes.BadCertificateUriInvalid)


def _endpoint(policy_uri: str, mode: ua.MessageSecurityMode, access: Access) -> ua.EndpointDescription:
    login = ua.UserTokenType.UserName if access.passwords else ua.UserTokenType.Anonymous
    return ua.EndpointDescription(
        EndpointUrl="opc.tcp://127.0.0.1",  # asyncua puts in the address that the client used
        Server=ua.ApplicationDescription(APPLICATION_URI, "urn:mgcc", ua.LocalizedText("mgcc simulator")),
        ServerCertificate=der(access.certificate) if access.certificate else None,
        SecurityMode=mode,
        SecurityPolicyUri=policy_uri,
        UserIdentityTokens=[ua.UserTokenPolicy(PolicyId=login.name, TokenType=login)],
        TransportProfileUri=_BINARY_TRANSPORT,
    )
