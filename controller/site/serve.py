"""Settings of the dashboard, the API and the servers that face upward."""

import re
from ipaddress import ip_address, ip_network
from typing import Annotated, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.site.section import Positive, Section, SitePath

LOOPBACK = "127.0.0.1"
DEFAULT_LISTEN = f"{LOOPBACK}:8470"
_ADDRESS = re.compile(r"(?:(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<host>[a-z0-9_.-]*)):)?(?P<port>[0-9]{1,5})")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


class Address(NamedTuple):
    host: str
    port: int  # 0 takes any free one

    @classmethod
    def parse(cls, text: str) -> Self:
        """A port alone is on loopback."""
        found = _ADDRESS.fullmatch(text.strip().lower())
        if found is None or int(found["port"]) > 65535:
            raise ValueError(f"{text!r:.60} is not an address; write HOST:PORT, such as {DEFAULT_LISTEN} or [::1]:8470")
        host = found["v6"] or found["host"] or LOOPBACK
        return cls(LOOPBACK if host == "localhost" else host, int(found["port"]))

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _network(text: str) -> str:
    try:
        return str(ip_network(text, strict=False))
    except ValueError:
        raise ValueError(f"{text!r:.60} is not an IP address or network; write 192.0.2.7 or 192.0.2.0/24") from None


def _host_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]+", text):
        raise ValueError(f"{text!r:.60} is not a host name; leave out the scheme and the port")
    return text.lower().rstrip(".")


Listen = Annotated[str, AfterValidator(lambda text: str(Address.parse(text)))]


class Tls(Section):
    certificate: SitePath = Field(description="A PEM file: the server's certificate, then any intermediate ones.")
    private_key: SitePath = Field(description="Its key, as PEM with no passphrase.")


class UpwardModbus(Section):
    listen: Listen = Field(f"{LOOPBACK}:5502", description="HOST:PORT. Any unit id is answered.")
    writable: bool = Field(False, description="Accept a schedule.")
    allow: tuple[Annotated[str, AfterValidator(_network)], ...] = Field(
        (), description="The only addresses or networks that may connect. Needed beyond loopback."
    )

    @model_validator(mode="after")
    def _names_its_clients(self) -> Self:
        if not self.allow and not Address.parse(self.listen).is_loopback:
            raise ValueError("Modbus has no login, so beyond loopback its clients must be named; add allow: [ADDRESS]")
        return self


class UpwardOpcUa(Section):
    listen: Listen = Field(f"{LOOPBACK}:4850", description="HOST:PORT.")
    writable: bool = Field(False, description="Accept a schedule from a user whose password is an operator's token.")
    certificate: SitePath | None = Field(
        None, description="From `mgcc certificate`. Sessions must then be encrypted. Needed beyond loopback."
    )
    private_key: SitePath | None = Field(None, description="Its key.")

    @model_validator(mode="after")
    def _secured(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("certificate and private_key go together; make both with `mgcc certificate`")
        if self.certificate is None and not Address.parse(self.listen).is_loopback:
            raise ValueError(
                "beyond loopback tokens would cross the network in the clear; "
                "add certificate and private_key from `mgcc certificate`"
            )
        return self


class Upward(Section):
    modbus: UpwardModbus | None = Field(None, description="A Modbus TCP server for a DMS or a SCADA.")
    opcua: UpwardOpcUa | None = Field(None, description="An OPC UA server for a DMS or a SCADA.")
    heartbeat_timeout_s: Positive = Field(
        60, ge=1, le=86_400, description="A schedule lapses this long after the heartbeat last changed."
    )


class Webhook(Section):
    url: str = Field(description="Each alarm that is raised or cleared is posted here as JSON.")
    token_file: SitePath | None = Field(None, description="A file whose content is sent as a bearer token.")
    timeout_s: Positive = Field(10, le=120, description="Time allowed for the receiver to answer.")
    attempts: int = Field(10, ge=1, le=1000, description="Tries for each message.")
    retry_s: Positive = Field(2, le=300, description="The first pause between tries. It doubles, up to 5 minutes.")

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            whole = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            whole = False
        if not whole or not re.fullmatch(r"[!-~]+", url):
            raise ValueError("this is not a web address; write https://HOST/PATH, in ASCII and with no spaces")
        if parts.username is not None:
            raise ValueError("a site file holds no password; put a token in a file, and name that with token_file")
        return url


class Serve(Section):
    """A change here takes a restart, not a reload."""

    listen: Listen | None = Field(
        None, description=f"HOST:PORT of the dashboard and the API. Left out, {DEFAULT_LISTEN}, or else a free port."
    )
    hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = Field(
        (), description="Further names by which it is reached, such as a proxy's."
    )
    require_token: bool = Field(False, description="Reading needs a token on loopback too, as it does elsewhere.")
    tls: Tls | None = Field(None, description="Serve HTTPS.")
    max_streams: int = Field(100, ge=1, le=1000, description="How many dashboards may be open at once.")
    upward: Upward = Upward()
    webhook: Webhook | None = Field(None, description="Where to send alarms.")
