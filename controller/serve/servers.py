"""Starts everything that a site asks to have served, around a daemon, and stops it again."""

import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import structlog
from fastapi import FastAPI

from controller.history.cycles import Cycle
from controller.runtime.daemon import Daemon
from controller.serve.api.desk import Desk, Simulator
from controller.serve.app import app_for
from controller.serve.archive import Archive
from controller.serve.gate import Gate
from controller.serve.metrics import Metrics
from controller.serve.savings import SavingsDesk
from controller.serve.sockets import bound_address, listening
from controller.serve.tokens import Tokens
from controller.serve.upward.modbus import modbus_server
from controller.serve.upward.schedule import RemoteSchedule
from controller.serve.watch import Watch
from controller.serve.web import web_server
from controller.serve.webhook import Courier
from controller.serve.whereabouts import announced
from controller.site.problems import InputError, Problem, RunError
from controller.site.serve import DEFAULT_LISTEN, LOOPBACK, Address, Serve

log = structlog.get_logger()

NOT_RESTARTED = "serve: restart needed"
_SETTING = "--listen or serve.listen"
_REACHED_AT = {"0.0.0.0": LOOPBACK, "::": "::1"}


@dataclass(frozen=True)
class Servers:
    url: str
    app: FastAPI
    tokens: Tokens
    upward: dict[str, Address]  # by protocol


@asynccontextmanager
async def serving(
    daemon: Daemon, listen: Address | None = None, simulator: Simulator | None = None
) -> AsyncIterator[Servers]:
    """`listen` goes before the site's own address. Raises `RunError` if one that was asked for cannot be had."""
    settings, watch, tokens = daemon.site.serve, Watch(daemon), Tokens(daemon.data_dir)
    asked = listen or (Address.parse(settings.listen) if settings.listen else None)
    if not simulator and not len(tokens):  # the demo lends one
        _refuse_beyond_loopback(asked, settings, daemon.data_dir)
    desk = Desk(watch, Metrics(watch), Archive(daemon.data_dir), SavingsDesk(daemon), tokens, simulator)
    async with AsyncExitStack() as stack:

        def follow(listener: Callable[[Cycle], None]) -> None:
            daemon.listeners.append(listener)
            stack.callback(daemon.listeners.remove, listener)

        stack.callback(desk.archive.close)
        stack.push_async_callback(desk.savings.close)
        for listener in (watch, desk.metrics, _reload_check(daemon, settings)):
            follow(listener)
        if settings.webhook:
            follow(stack.enter_context(Courier(daemon, settings.webhook)))
        web_socket = stack.enter_context(_web_socket(asked))
        upward = {}
        if settings.upward.modbus or settings.upward.opcua:
            daemon.wants_exchange_range = True
            schedule = await stack.enter_async_context(RemoteSchedule(watch, settings.upward.heartbeat_timeout_s))
            if modbus := settings.upward.modbus:
                upward["modbus"] = await stack.enter_async_context(modbus_server(modbus, watch, schedule))
            if opcua := settings.upward.opcua:
                from controller.serve.upward.opcua import opcua_server  # its standard nodes take 50 MB

                upward["opcua"] = await stack.enter_async_context(opcua_server(opcua, watch, schedule, tokens))

        app, address = app_for(desk), bound_address(web_socket)
        gate = Gate(app, settings, address, tokens)
        await stack.enter_async_context(web_server(gate, web_socket, settings.tls, settings.max_streams))
        stack.callback(watch.close)  # first, so that streams end and the server need not wait for them
        reached = address._replace(host=_REACHED_AT.get(address.host, address.host))
        url = f"{'https' if settings.tls else 'http'}://{reached}"
        stack.enter_context(announced(daemon.data_dir, url))
        log.info("serving", url=url, **{protocol: str(each) for protocol, each in upward.items()})
        if not address.is_loopback and not settings.tls:
            log.warning("tokens cross the network in the clear; set serve.tls")
        yield Servers(url, app, tokens, upward)


def _refuse_beyond_loopback(web: Address | None, settings: Serve, data_dir: Path) -> None:
    opcua = Address.parse(settings.upward.opcua.listen) if settings.upward.opcua else None
    for address, setting in ((web, _SETTING), (opcua, "serve.upward.opcua.listen")):
        if address and not address.is_loopback:
            message = f"{address} is beyond loopback, where even reading needs a token, and there is none"
            raise InputError(Problem(message, f"run `mgcc token create NAME --data-dir {data_dir}`", place=setting))


def _web_socket(asked: Address | None) -> socket.socket:
    if asked:
        return listening(asked, _SETTING)
    try:
        return listening(Address.parse(DEFAULT_LISTEN), _SETTING)
    except RunError as error:  # a default that nobody chose is no reason to leave a plant without its controller
        log.warning("the default port is taken, so a free one is used", problem=str(error))
        return listening(Address(LOOPBACK, 0), _SETTING)


def _reload_check(daemon: Daemon, settings: Serve) -> Callable[[Cycle], None]:
    def check(cycle: Cycle) -> None:
        same = cycle.site.serve is settings or cycle.site.serve == settings
        daemon.alarm(NOT_RESTARTED, None if same else "The servers keep their old settings until the daemon restarts.")

    return check
