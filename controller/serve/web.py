"""uvicorn as a guest on the daemon's loop: it takes neither its signals nor its logging."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, asynccontextmanager, nullcontext

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from controller.site.problems import InputError, Problem
from controller.site.serve import Tls

SPARE_CONNECTIONS = 400  # beyond the streams; the devices' sockets come out of the same allowance of files
IDLE_S = 10.0
CLOSE_WITHIN_S = 2


@asynccontextmanager
async def web_server(app: ASGIApp, listener: socket.socket, tls: Tls | None, max_streams: int) -> AsyncIterator[None]:
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)  # or any port scan could fill the log
    if tls:
        _check(tls)
    config = uvicorn.Config(
        app,
        http=_Connection,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=max_streams + SPARE_CONNECTIONS,
        timeout_graceful_shutdown=CLOSE_WITHIN_S,
        ssl_certfile=tls.certificate if tls else None,
        ssl_keyfile=tls.private_key if tls else None,
    )
    server = _Guest(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task


def _check(tls: Tls) -> None:
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(tls.certificate, tls.private_key, password="")  # never prompt for a passphrase
    except (OSError, ValueError) as error:
        why = "they are not a pair in PEM" if isinstance(error, ssl.SSLError) else getattr(error, "strerror", error)
        message = f"{tls.certificate} and {tls.private_key} cannot be used: {why}"
        fix = "name a PEM certificate and its key, with no passphrase, that the daemon's user may read"
        raise InputError(Problem(message, fix, place="serve.tls")) from None


class _Guest(uvicorn.Server):
    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return nullcontext()


class _Connection(H11Protocol):
    """uvicorn alone keeps any number of connections, and for ever if they never finish a request."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._patience = self.loop.call_later(IDLE_S, self._drop_if_idle, None)
        if len(self.connections) > (self.config.limit_concurrency or 0):
            transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._patience.cancel()
        super().connection_lost(exc)

    def _drop_if_idle(self, finished_before: object) -> None:
        busy = self.cycle is not None and not self.cycle.response_complete
        if not busy and self.cycle is finished_before:
            self.transport.abort()
        else:
            self._patience = self.loop.call_later(IDLE_S, self._drop_if_idle, None if busy else self.cycle)
