"""From a URL and a `security` block to a logged-in asyncua client.

The server's endpoints are listed first, without security, only so that a failure can be explained: asyncua shows a
wrong pinned certificate as a bare timeout. Nothing in that list is trusted. The channel goes to the user's URL with
the pinned certificate, so a forged list can stop a connection but cannot weaken it to no security.
"""

import asyncio
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import get_args
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509

from drivers.opcua.certificates import (
    CredentialError,
    Credentials,
    der,
    first_certificate,
    load_credentials,
    thumbprint,
)
from drivers.opcua.failures import UNTRUSTED, OpcUaError, explained
from drivers.opcua.library import tame_asyncua
from drivers.opcua.lockout import LoginAttempts
from drivers.opcua.security import PolicyName, Security

DEFAULT_PORT = 4840
SESSION_LIFETIME_S = 30  # PLCs have few session slots, and one lost with its link is held this long
CHANNEL_LIFETIME_S = 3600.0
LARGEST_REPLY_BYTES = 4 << 20
NO_SECURITY = security_policies.SecurityPolicyNone.URI
POLICIES = {
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
}
MODES = {"sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt, "sign": ua.MessageSecurityMode.Sign}

tame_asyncua()


async def list_endpoints(url: str, timeout_s: float) -> list[ua.EndpointDescription]:
    client = _client(url, timeout_s)
    try:
        with explained():
            await _open_channel(client)
            endpoints = await client.get_endpoints()
            await client.close_secure_channel()
            return list(endpoints or ())
    finally:
        client.disconnect_socket()


def offered_certificate(endpoints: Sequence[ua.EndpointDescription]) -> x509.Certificate | None:
    """The certificate of the server's most secure endpoint."""
    for endpoint in sorted(endpoints, key=lambda endpoint: -endpoint.SecurityLevel):
        with suppress(ValueError, x509.InvalidVersion):  # an endpoint without security need have none
            return first_certificate(endpoint.ServerCertificate or b"")
    return None


def describe(endpoint: ua.EndpointDescription) -> str:
    mode = next((name for name, mode in MODES.items() if mode == endpoint.SecurityMode), None)
    return f"{str(endpoint.SecurityPolicyUri).rpartition('#')[2]} {mode}" if mode else "no security"


async def log_in(url: str, security: Security | None, timeout_s: float, logins: LoginAttempts) -> Client:
    """A client with an active session, and none of asyncua's own reconnection, which keeps stale namespace indexes."""
    security = security or Security()
    try:
        credentials = await asyncio.to_thread(load_credentials, security)
    except CredentialError as error:
        raise OpcUaError(str(error)) from None
    client = _client(url, timeout_s)
    client.application_uri = credentials.application_uri
    try:
        with logins.attempt(credentials.password), explained():
            _choose_security(client, security, credentials, await _endpoints_if_listed(url, timeout_s))
            await _open_channel(client)
            await client.create_session()
            await _activate(client, security, credentials)
    except BaseException:
        drop(client)
        raise
    return client


def drop(client: Client) -> None:
    """Reset the connection. A mere close would let the kernel deliver a queued write whenever the link came back."""
    if (protocol := client.uaclient.protocol) and (transport := protocol.transport) and not transport.is_closing():
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        transport.abort()
    client.disconnect_socket()


def _client(url: str, timeout_s: float) -> Client:
    try:
        parts = urlsplit(url)
        netloc = parts.netloc if parts.port else f"{parts.netloc.rstrip(':')}:{DEFAULT_PORT}"
    except ValueError:
        raise OpcUaError("the URL's host or port is malformed; write opc.tcp://HOST:PORT") from None
    if parts.scheme != "opc.tcp" or not parts.hostname or "@" in netloc:
        raise OpcUaError("this is not an OPC UA address; write opc.tcp://HOST:PORT, with no user or password in it")
    client = Client(parts._replace(netloc=netloc).geturl(), timeout=timeout_s)
    client.name = client.description = "mgcc"
    client.product_uri = "urn:mgcc"
    client.session_timeout = SESSION_LIFETIME_S * 1000
    client.secure_channel_timeout = int(CHANNEL_LIFETIME_S * 1000)
    client.max_messagesize = LARGEST_REPLY_BYTES
    client.uaclient.pre_request_hook = None
    return client


async def _open_channel(client: Client) -> None:
    await client.connect_socket()
    await client.send_hello()
    try:
        await client.open_secure_channel()
    except (ConnectionError, TimeoutError) as error:
        if client.security_policy.URI == NO_SECURITY:
            raise
        # Many servers hang up on a certificate that they do not know, rather than say so.
        raise OpcUaError(f"the secure channel was not opened, so probably {UNTRUSTED}") from error


async def _endpoints_if_listed(url: str, timeout_s: float) -> list[ua.EndpointDescription]:
    try:
        return await list_endpoints(url, timeout_s)
    except OpcUaError as error:
        if error.status:  # it is there, but tells nothing without security
            return []
        raise


def _choose_security(
    client: Client, security: Security, credentials: Credentials, endpoints: Sequence[ua.EndpointDescription]
) -> None:
    offers = {describe(endpoint): endpoint for endpoint in endpoints}
    wanted = ["no security"]
    if credentials.certificate:
        wanted = [f"{name} {security.mode}" for name in get_args(PolicyName) if security.policy in (None, name)]
    chosen = next((offer for offer in wanted if offer in offers), wanted[-1])
    if offers and chosen not in offers:
        if not credentials.certificate:
            raise OpcUaError("the server wants encryption; give the keys from `mgcc certificate` under security")
        raise OpcUaError(f"the server offers {', '.join(offers)}, and not {' or '.join(wanted)}; enable one on it")
    pinned = credentials.server_certificate
    if pinned and offers and (offered := offered_certificate([offers[chosen]])) and offered != pinned:
        raise OpcUaError(
            f"the server's certificate ({thumbprint(offered)}) is not the pinned one ({thumbprint(pinned)} in "
            f"{security.server_certificate}); if it was renewed, save it with `mgcc certificate --server URL`"
        )
    if credentials.certificate:
        policy = POLICIES[chosen.split()[0]]
        client.security_policy = policy(pinned, credentials.certificate, credentials.private_key, MODES[security.mode])
        client.uaclient.set_security(client.security_policy)


async def _activate(client: Client, security: Security, credentials: Credentials) -> None:
    try:
        _check_login(client, security)
        if credentials.server_certificate:  # on an open channel asyncua encrypts the password for any certificate
            client.security_policy.peer_certificate = der(credentials.server_certificate)
        await client.activate_session(security.user, credentials.password)
    except (OpcUaError, ua.UaStatusCodeError):
        with suppress(OpcUaError), explained():  # free the slot; the refusal is the error worth reporting
            await client.close_session()
        raise


def _check_login(client: Client, security: Security) -> None:
    policy = client.server_policy(ua.UserTokenType.UserName if security.user else ua.UserTokenType.Anonymous)
    if not policy.PolicyId and not security.user:
        if client.server_policy(ua.UserTokenType.UserName).PolicyId:
            raise OpcUaError("the server wants a login; give user and password_file under security")
    elif not policy.PolicyId:
        raise OpcUaError("the server takes no user and password; remove them from security")
    encrypted = client.security_policy.Mode == MODES["sign_and_encrypt"] or policy.SecurityPolicyUri != NO_SECURITY
    if security.user and not encrypted and not security.allow_plain_password:
        raise OpcUaError(
            "the password would cross the network unencrypted; use sign_and_encrypt, or allow_plain_password: true"
        )
