"""Routes that only look."""

import asyncio
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import lru_cache
from math import isfinite
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import JSONResponse, Response, StreamingResponse
from pydantic_core import to_json

from controller.history.samples import NAMED_QUANTITIES, SITE_QUANTITIES, Channel
from controller.planning.plan import Plan
from controller.series.clock import DAY_S, parse_time
from controller.serve import archive
from controller.serve.api.desk import AtDesk, Desk, Simulator, Visitor
from controller.serve.gate import bearer_token
from controller.serve.outline import Outline, outline_of
from controller.serve.savings import Period, Savings
from controller.serve.status import Status
from controller.serve.tokens import Role
from controller.site.problems import InputError, Problem, suggest
from controller.site.schema import Site

JSON = "application/json"
FIRST_CYCLE_WITHIN_S = 10.0
STREAM_PAUSE_S = 0.4  # however fast the cycle, no eye needs more
MOST_CHANNELS, MOST_VALUES = 64, 50_000

router = APIRouter(prefix="/api/v1", tags=["Reading"])
monitoring = APIRouter(tags=["Monitoring"])

From = Annotated[str | None, Query(alias="from", max_length=40, description="ISO 8601. Defaults to a day before `to`.")]
To = Annotated[str | None, Query(max_length=40, description="ISO 8601; without an offset, site time. Defaults to now.")]


@dataclass(frozen=True)
class Session:
    name: str | None
    role: Role


@router.get("/status", response_model=Status)
async def status(desk: AtDesk) -> Response:
    """The last cycle: what was measured, what was decided, and why."""
    if desk.watch.daemon.latest is None:
        await desk.watch.next_cycle(FIRST_CYCLE_WITHIN_S)
    if (body := desk.watch.status_json()) is None:
        raise HTTPException(503, "the first cycle has not ended yet")
    return Response(body, media_type=JSON)


@router.get("/stream", response_class=StreamingResponse)
async def stream(desk: AtDesk, request: Request) -> Response:
    """The status after each cycle, as server-sent events. A slow reader skips some."""
    if desk.watch.streams >= desk.watch.daemon.site.serve.max_streams:
        raise HTTPException(503, "too many dashboards are open; close one, or raise serve.max_streams")
    events = _statuses(desk, bearer_token(request.headers))
    await anext(events)  # takes its place now, before another request can
    return StreamingResponse(events, media_type="text/event-stream", headers={"x-accel-buffering": "no"})


@router.get("/site", response_model=Outline)
async def site(desk: AtDesk) -> Response:
    """Areas, ties and assets."""
    return Response(_outline_json(desk.watch.daemon.site, desk.simulator), media_type=JSON)


@router.get("/session")
async def session(holder: Visitor) -> Session:
    """Whose token this is. The name is null without one."""
    return Session(*holder) if holder else Session(None, Role.VIEWER)


@router.get("/plan")
async def plan(desk: AtDesk) -> Response:
    """The plan in force, as `mgcc plan --json` gives it, with its forecasts and prices. Null if there is none."""
    return Response(await asyncio.to_thread(_plan_json, desk.watch.daemon.planner.plan), media_type=JSON)


@router.get("/history", response_model=archive.Traces)
async def history(
    desk: AtDesk,
    channel: Annotated[list[str], Query(max_length=MOST_CHANNELS, description="QUANTITY or QUANTITY:NAME.")],
    start: From = None,
    to: To = None,
    points: Annotated[int, Query(ge=1, le=5000, description="About how many intervals, at most.")] = 600,
) -> Response:
    """Mean, low and high of recorded channels, such as `cost_per_h` or `power_kw:turbine`."""
    channels = [_channel(text) for text in channel]
    points = min(points, MOST_VALUES // len(channels))
    daemon, period_s = desk.watch.daemon, _period_s(desk, start, to)
    site, cycle_s = daemon.site, daemon.period_s * daemon.clock.speed
    body = await desk.archive.ask(lambda database: archive.traces(database, site, channels, period_s, points, cycle_s))
    return Response(body, media_type=JSON)


@router.get("/events", response_model=archive.Events)
async def events(
    desk: AtDesk, start: From = None, to: To = None, limit: Annotated[int, Query(ge=1, le=2000)] = 200
) -> Response:
    """The last events of a period, oldest first: alarms, changes of mode, and who commanded what."""
    site, period_s = desk.watch.daemon.site, _period_s(desk, start, to)
    body = await desk.archive.ask(lambda database: archive.events(database, site, *period_s, limit))
    return Response(body, media_type=JSON)


@router.get("/savings")
async def savings(desk: AtDesk, period: Period = "day") -> Savings:
    """What the last day or week cost, beside what load following would have."""
    return await desk.savings.over(period)


@monitoring.head("/healthz", include_in_schema=False)  # as uptime monitors ask
@monitoring.get("/healthz", responses={503: {"description": "Cycles have stopped, or not yet begun"}})
async def healthz(desk: AtDesk) -> Response:
    """Whether cycles are running. It needs no token."""
    age_s, stale = desk.watch.age_s, desk.watch.stale
    word = "starting" if not isfinite(age_s) else "stalled" if stale else "ok"
    return JSONResponse({"status": word, "cycle_age_s": age_s if isfinite(age_s) else None}, 503 if stale else 200)


@monitoring.get("/metrics", response_class=Response)
async def metrics(desk: AtDesk) -> Response:
    """Prometheus text format."""
    return Response(await desk.metrics.text(), media_type="text/plain; version=0.0.4; charset=utf-8")


async def _statuses(desk: Desk, token: str | None) -> AsyncIterator[bytes]:
    watch, sent = desk.watch, None
    watch.streams += 1
    try:
        yield b""
        while not watch.closed and (token is None or desk.tokens.holder_of(token)):
            if watch.status_json() is sent:
                await watch.next_cycle(watch.stale_after_s / 2)
            sent = watch.status_json()
            yield b"data: " + sent + b"\n\n" if sent else b": starting\n\n"
            await asyncio.sleep(STREAM_PAUSE_S)
    finally:
        watch.streams -= 1


@lru_cache(maxsize=1)
def _outline_json(site: Site, simulator: Simulator | None) -> bytes:
    return to_json(outline_of(site, simulator.targets if simulator else None))


@lru_cache(maxsize=1)
def _plan_json(plan: Plan | None) -> bytes:
    return to_json(plan and plan.as_json(), inf_nan_mode="null")


def _channel(text: str) -> Channel:
    """Any name passes, since history outlives an asset. A misspelt quantity must not pass for a gap."""
    channel = Channel(*text.split(":", 1))
    if channel.quantity not in (NAMED_QUANTITIES if channel.name else SITE_QUANTITIES):
        name = channel.name[:80] or "NAME"
        known = [*SITE_QUANTITIES, *(f"{quantity}:{name}" for quantity in NAMED_QUANTITIES)]
        raise InputError(Problem(f"{text!r:.80} is not recorded", suggest(text[:100], known), place="channel"))
    return channel


def _period_s(desk: Desk, start: str | None, end: str | None) -> tuple[float, float]:
    daemon = desk.watch.daemon

    def time_s(text: str, place: str) -> float:
        # A query turns the "+" of an offset into a space.
        return parse_time(re.sub(r"(?<=T)([\d:.]+) ", r"\1+", text), daemon.site.zone, place)

    now_s = daemon.clock.time_s() + 1  # so as to take in this instant; what is later was dated by a wrong clock
    end_s = now_s if end is None else time_s(end, "to")
    start_s = min(end_s, now_s) - DAY_S if start is None else time_s(start, "from")
    if end is not None and start_s >= end_s:
        raise InputError(Problem("it is not before `to`", "swap them", place="from"))
    return start_s, end_s
