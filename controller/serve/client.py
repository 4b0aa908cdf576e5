"""The API from the outside, for `mgcc status` and `mgcc ctl`."""

import json
import os
import ssl
from contextlib import closing
from dataclasses import dataclass, field, replace
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any, Self
from urllib.parse import SplitResult, parse_qs, urlsplit

from controller.serve.whereabouts import announced_url
from controller.site.problems import InputError, Problem, RunError
from controller.site.serve import DEFAULT_LISTEN

TIMEOUT_S = 60.0
REFUSED = 409  # an answer like any other, with its reason


def own_token_file() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "mgcc", "token")


@dataclass(frozen=True)
class Client:
    url: SplitResult
    token: str | None = field(repr=False)
    ca_file: Path | None = None
    token_is_saved: bool = False  # rather than given, so it may well be another daemon's

    @classmethod
    def of(
        cls, url: str | None, token: str | None, token_file: Path | None, ca_file: Path | None, data_dir: Path
    ) -> Self:
        """The address that the demo prints can be given whole, with its token."""
        parts = _parsed(url or announced_url(data_dir) or DEFAULT_LISTEN)
        given = (
            token
            or (token_file and _read_token(token_file))
            or parse_qs(parts.fragment).get("token", [""])[0]
            or os.environ.get("MGCC_TOKEN")
            or ((named := os.environ.get("MGCC_TOKEN_FILE")) and _read_token(Path(named)))
        )
        token = given or (_read_token(own_token_file()) if own_token_file().is_file() else "")
        if not (token.isascii() and token.strip().isprintable()):
            raise InputError(Problem("that is not a token", "give the one line that `mgcc token create` printed"))
        return cls(parts, token.strip() or None, ca_file, token_is_saved=bool(token and not given))

    def ask(self, method: str, path: str, body: object = None) -> Any:
        """It uses no proxy and follows no redirect, so the token goes to this address alone."""
        where = f"{self.url.scheme}://{self.url.netloc}"
        headers = {"Content-Type": "application/json"} | (
            {"Authorization": f"Bearer {self.token}"} if self.token else {}
        )
        try:
            with closing(self._connection()) as connection:
                payload = None if body is None else json.dumps(body)
                connection.request(method, f"{self.url.path.rstrip('/')}/api/v1/{path}", payload, headers)
                response = connection.getresponse()
                answer = json.loads(response.read())
            if response.status in (200, REFUSED):
                return answer
            detail = str(answer["detail"])
        except ssl.SSLCertVerificationError as error:
            raise RunError(f"{where} is not trusted ({error.verify_message}); name its certificate with --ca") from None
        except OSError as error:
            why = error.strerror or error
            raise RunError(f"no daemon answers at {where} ({why}); start it, or give --url or --data-dir") from None
        except (HTTPException, ValueError, KeyError, TypeError):
            raise RunError(f"what answers at {where} is not mgcc; check --url") from None
        if response.status == 401 and method == "GET" and self.token_is_saved:
            return replace(self, token=None, token_is_saved=False).ask(method, path)  # on loopback, looking needs none
        if response.status in (404, 422):
            raise InputError(Problem(*detail.rsplit("; ", 1) if response.status == 404 else (detail,)))
        hint = ", and give it with --token, MGCC_TOKEN or --token-file" if response.status == 401 else ""
        raise RunError(detail + hint)

    def _connection(self) -> HTTPConnection:
        if self.url.scheme == "http":
            return HTTPConnection(self.url.netloc, timeout=TIMEOUT_S)
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError:
            raise RunError(f"{self.ca_file} is not a readable certificate in PEM; check --ca") from None
        return HTTPSConnection(self.url.netloc, timeout=TIMEOUT_S, context=context)


def _parsed(url: str) -> SplitResult:
    try:
        parts = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "@" not in parts.netloc:
            return parts
    except ValueError:
        pass  # refused below, with the rest
    raise InputError(Problem("this is not the daemon's address", f"write http://{DEFAULT_LISTEN}", place="--url"))


def _read_token(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(1024)
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", "check --token-file", str(path))) from None
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    if token := content.decode(encoding, "replace").strip():
        return token
    raise InputError(Problem("is empty", "put in it the line that `mgcc token create` printed", str(path)))
