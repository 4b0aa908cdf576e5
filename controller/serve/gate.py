"""Every request passes here before any route sees it.

Whether a request changes something is told by its method, not its path, so a new route cannot forget to ask for a
token. Tokens travel only in the Authorization header, never in a cookie, so another site's page has none to borrow.
"""

import asyncio
import socket
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.serve.rates import RateLimit
from controller.serve.tokens import Holder, Role, Tokens
from controller.site.serve import Address, Serve, is_loopback

READING = ("GET", "HEAD")
MOST_BODY_BYTES = 4096
BODY_WITHIN_S = 5.0
TURN_S = 0.002
_PUBLIC = ("/", "/healthz")  # with /static/: these say nothing about the site, and cost next to nothing

_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; "
    # The hash is that of an empty style element, which plotly fills through the CSS object model.
    "frame-ancestors 'none'; style-src 'self' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
]


def bearer_token(headers: Headers) -> str | None:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


class Gate:
    def __init__(self, app: ASGIApp, settings: Serve, address: Address, tokens: Tokens) -> None:
        self._app, self._tokens = app, tokens
        self._on_loopback = address.is_loopback
        self._open_to_readers = address.is_loopback and not settings.require_token
        machine = socket.gethostname().lower()
        self._names = {*settings.hosts, *(() if address.is_loopback else (machine, f"{machine}.local"))}
        self._reads, self._commands = RateLimit(per_s=100, burst=500), RateLimit(per_s=10, burst=100)
        self._turnstile = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        caching = b"no-cache" if scope["path"].startswith("/static/") else b"no-store"

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS, (b"cache-control", caching)]
            await send(message)

        try:
            scope.setdefault("state", {})["holder"] = self._admit(scope)
            if scope["method"] in READING:
                await self._take_turn()
            else:
                receive = await _bounded_body(scope, receive)
        except HTTPException as refusal:
            await self._take_turn()
            response = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            await response(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive, send_with_headers)

    async def _take_turn(self) -> None:
        """However many ask at once, they pass singly, and the cycle has the loop in between."""
        async with self._turnstile:
            await asyncio.sleep(TURN_S)

    def _admit(self, scope: Scope) -> Holder | None:
        headers, reading = Headers(scope=scope), scope["method"] in READING
        if reading and (scope["path"] in _PUBLIC or scope["path"].startswith("/static/")):
            self._own_host(headers)
            return None
        token = bearer_token(headers)
        holder = None if token is None else self._tokens.holder_of(token)
        # By token where there is one, so that a busy viewer cannot use up an operator's turn.
        limit = self._commands if holder and not reading else self._reads
        if not limit.admits(holder or (scope.get("client") or ("",))[0]):
            raise HTTPException(429, "too many requests; wait a moment", {"retry-after": "1"})
        host = self._own_host(headers)
        self._refuse_other_sites(headers)
        if holder is None:
            if reading and "authorization" not in headers and self._open_to_readers and is_loopback(host):
                return None
            problem = "this needs a token" if token is None else "that token is not known here"
            raise HTTPException(401, f"{problem}; make one with `mgcc token create`", {"www-authenticate": "Bearer"})
        if not reading and holder.role is not Role.OPERATOR:
            raise HTTPException(403, f"'{holder.name}' is a viewer's token, and this needs an operator's")
        return holder

    def _own_host(self, headers: Headers) -> str:
        """A foreign name could be one that its owner has pointed at us, so that a browser lets their page read ours."""
        host = _host_of(f"//{headers.get('host', '')}")
        if is_loopback(host) or host in self._names or (not self._on_loopback and _is_ip_address(host)):
            return host
        raise HTTPException(400, "the Host header does not name this server; add the name to serve.hosts")

    def _refuse_other_sites(self, headers: Headers) -> None:
        origin, site = headers.get("origin"), headers.get("sec-fetch-site")
        ours = origin is None or origin.lower().partition("://")[2] == headers["host"].lower()
        proxied = origin is not None and site == "same-origin" and _host_of(origin) in self._names
        followed_a_link = headers.get("sec-fetch-mode") == "navigate"
        if not (ours or proxied) or (site in ("cross-site", "same-site") and not followed_a_link):
            raise HTTPException(403, "requests from another site's page are refused")


def _host_of(url: str) -> str:
    try:
        return (urlsplit(url).hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_ip_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


async def _bounded_body(scope: Scope, receive: Receive) -> Receive:
    """Read the body here, and hand it on as JSON whatever it is labelled, since `curl -d` calls it a form."""
    body, more = b"", True
    try:
        async with asyncio.timeout(BODY_WITHIN_S):
            while more:
                message = await receive()
                if message["type"] != "http.request":
                    raise HTTPException(400, "the request was broken off")
                body, more = body + message.get("body", b""), message.get("more_body", False)
                if len(body) > MOST_BODY_BYTES:
                    raise HTTPException(413, f"a body may hold at most {MOST_BODY_BYTES} bytes")
    except TimeoutError:
        raise HTTPException(408, "the body did not arrive in time", {"connection": "close"}) from None
    others = [header for header in scope["headers"] if header[0] != b"content-type"]
    scope["headers"] = [*others, (b"content-type", b"application/json")]
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay
