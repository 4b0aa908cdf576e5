"""Making certificates, and reading the files that a `security` block names.

asyncua only logs a client certificate that has expired or names another URI, and a server then refuses it without
saying why. So everything that can be checked here is checked before a socket is opened.
"""

import codecs
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from drivers.opcua.security import Security

LARGEST_FILE_BYTES = 1 << 20
KEY_BITS = 2048  # the one size that every current security policy accepts, and that small PLCs can afford
CLOCK_SLACK = timedelta(days=1)  # a PLC's clock is often set to local time, or just wrong
EXPIRY_NOTICE = timedelta(days=90)
MAKE_ANEW = "make a new one with `mgcc certificate`, and have the server trust it"


class CredentialError(ValueError):
    """Worded "what is wrong; how to fix it", and never quoting a secret."""


@dataclass(frozen=True)
class Credentials:
    application_uri: str
    certificate: x509.Certificate | None = None
    private_key: rsa.RSAPrivateKey | None = field(default=None, repr=False)
    server_certificate: x509.Certificate | None = None
    password: str | None = field(default=None, repr=False)


def make_certificate(
    uri: str, host: str, days: int, now: datetime | None = None
) -> tuple[x509.Certificate, rsa.RSAPrivateKey]:
    """A self-signed application instance certificate, and its key."""
    now = now or datetime.now(UTC)
    key = rsa.generate_private_key(public_exponent=65537, key_size=KEY_BITS)
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"mgcc@{host}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "mgcc"),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - CLOCK_SLACK)
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri), _host_name(host)]), False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
        .add_extension(usage, True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False)
    )
    return builder.sign(key, hashes.SHA256()), key


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def key_pem(key: rsa.RSAPrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, as servers show it in their trust lists. It is for people: pinning compares whole certificates."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def first_certificate(content: bytes) -> x509.Certificate:
    """The leaf of a PEM or DER chain. Raises ValueError if there is none."""
    if content.startswith(b"\x30\x82"):
        return x509.load_der_x509_certificate(content[: 4 + int.from_bytes(content[2:4])])
    return x509.load_pem_x509_certificate(_as_utf8(content))


def uris_of(certificate: x509.Certificate) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return []
    return names.get_values_for_type(x509.UniformResourceIdentifier)


def load_credentials(security: Security | None, now: datetime | None = None) -> Credentials:
    """Read and check every file. It is done for each connection, so a renewed file needs no restart."""
    security = security or Security()
    now = now or datetime.now(UTC)
    uri, ours, key, theirs = security.application_uri or "urn:mgcc:client", None, None, None
    if security.certificate and security.private_key:
        ours = _certificate(security.certificate, "certificate", now, MAKE_ANEW)
        uri = _application_uri(security, ours)
        key = _private_key(security.private_key, ours)
    if security.server_certificate:
        renew = "renew it on the server, and save the new one with `mgcc certificate --server URL`"
        theirs = _certificate(security.server_certificate, "server_certificate", now, renew)
    return Credentials(uri, ours, key, theirs, _password(security))


def advice_on(security: Security, now: datetime | None = None) -> Iterator[tuple[str, str]]:
    """What works today and should still be mended, with the fix."""
    now = now or datetime.now(UTC)
    for path in (security.private_key, security.password_file):
        if path and os.access(path, os.R_OK) and path.stat().st_mode & stat.S_IROTH:
            yield f"every user of this machine can read {path}", "chmod 600 it"
    try:
        credentials = load_credentials(security, now)
    except CredentialError:  # the attempt to connect reports it
        return
    for key in ("certificate", "server_certificate"):
        if (certificate := getattr(credentials, key)) and certificate.not_valid_after_utc < now + EXPIRY_NOTICE:
            yield f"{key} expires on {certificate.not_valid_after_utc:%Y-%m-%d}", "renew it before then"


def _certificate(path: Path, key: str, now: datetime, renew: str) -> x509.Certificate:
    content = _content(path, key)
    try:
        certificate = first_certificate(content)
        is_rsa = isinstance(certificate.public_key(), rsa.RSAPublicKey)
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise CredentialError(f"{key} {path} is not a certificate; give a DER or PEM certificate file") from None
    if not is_rsa:
        raise CredentialError(f"{key} {path} has no RSA key; use an RSA certificate, since ECC is not supported")
    if now > certificate.not_valid_after_utc:
        raise CredentialError(f"{key} {path} expired on {certificate.not_valid_after_utc:%Y-%m-%d}; {renew}")
    if now + CLOCK_SLACK < certificate.not_valid_before_utc:
        raise CredentialError(
            f"{key} {path} is not valid until {certificate.not_valid_before_utc:%Y-%m-%d}; "
            f"check this machine's clock, which says {now:%Y-%m-%d}"
        )
    return certificate


def _application_uri(security: Security, certificate: x509.Certificate) -> str:
    if not (uris := uris_of(certificate)):
        raise CredentialError(f"certificate {security.certificate} names no application URI; {MAKE_ANEW}")
    if security.application_uri not in (None, *uris):
        raise CredentialError(
            f"application_uri is {security.application_uri}, but certificate {security.certificate} is for {uris[0]}; "
            "remove application_uri, or make a certificate for it with `mgcc certificate --uri`"
        )
    return security.application_uri or uris[0]


def _private_key(path: Path, certificate: x509.Certificate) -> rsa.RSAPrivateKey:
    if (credential := _credential(path.name)) and credential.exists():
        path = credential
    content = _content(path, "private_key")
    is_der = content.startswith(b"\x30\x82")
    load = serialization.load_der_private_key if is_der else serialization.load_pem_private_key
    try:
        # The key is our own, and testing its primes holds the interpreter for tens of milliseconds.
        key = load(content if is_der else _as_utf8(content), None, unsafe_skip_rsa_key_validation=True)
    except TypeError:
        raise CredentialError(
            f"private_key {path} has a passphrase; remove it with `openssl pkey`, and protect the file instead"
        ) from None
    except (ValueError, UnsupportedAlgorithm):
        raise CredentialError(f"private_key {path} is not a private key; give a PEM or DER key file") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise CredentialError(f"private_key {path} does not belong to the certificate; use the pair made together")
    return key


def _password(security: Security) -> str | None:
    key, path = "password_file", security.password_file
    if name := security.password_credential:
        key, path = "password_credential", _credential(name)
        if path is None:
            raise CredentialError(
                f"there is no systemd credential '{name}'; add LoadCredential={name}:FILE to the unit, "
                "or outside systemd set CREDENTIALS_DIRECTORY to the folder that holds it"
            )
    if path is None:
        return None
    content = _content(path, key)
    try:
        password = _as_utf8(content).decode().rstrip("\r\n")
    except UnicodeError:
        raise CredentialError(f"{key} {path} is not UTF-8 text; save it as UTF-8") from None
    if not password or "\n" in password:
        raise CredentialError(f"{key} {path} does not hold exactly one line; put the password alone in it")
    return password


def _credential(name: str) -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder, name) if folder else None


def _content(path: Path, key: str) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # reading a pipe or a device could block for ever
            raise CredentialError(f"{key} {path} is not a file; give the file's path")
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise CredentialError(
            f"{key} {path} cannot be read ({error.strerror}); check the path, and that this user may read it"
        ) from None
    if len(content) > LARGEST_FILE_BYTES:
        raise CredentialError(f"{key} {path} is over 1 MiB; check that this is the right file")
    return content


def _as_utf8(content: bytes) -> bytes:
    """Undo what Windows editors and PowerShell do to a text file."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16").encode()
    return content.removeprefix(codecs.BOM_UTF8)
