"""Routes that change something. Each hands its command to the next cycle, which judges and records it."""

import asyncio
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, HTTPException
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, ConfigDict, Field

from controller.control import commands
from controller.serve.api.desk import AtDesk, Desk, Operator
from controller.serve.tokens import Holder
from controller.site.problems import suggest

MOST_WAITING = 8  # each may be tried out by a dispatch, inside one cycle
LARGEST_KW = 1e7

Kw = Annotated[float, Field(ge=-LARGEST_KW, le=LARGEST_KW)]
Lasting = Annotated[float, Field(gt=0, le=commands.LONGEST_S, description="It expires after this many seconds.")]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class Hold(Body):
    kw: Kw
    for_s: Lasting = 900


class Withdrawal(Body):
    for_s: Lasting = 900


class Control(Body):
    live: bool = Field(description="False is shadow mode.")


class Acknowledgement(Body):
    key: str = Field(max_length=500, description="The alarm's, such as `pcc: no reply`.")


@dataclass(frozen=True)
class Answer:
    accepted: bool
    reason: str


router = APIRouter(
    prefix="/api/v1",
    tags=["Commands"],
    responses={
        200: {"model": Answer, "description": "Accepted"},
        401: {"description": "No token, or an unknown one"},
        403: {"description": "A viewer's token"},
        409: {"model": Answer, "description": "Refused, with the reason"},
    },
)


@router.put("/grid/schedule")
async def set_exchange(desk: AtDesk, who: Operator, body: Hold) -> Response:
    """Hold the exchange with the grid, positive on import."""
    return await _submit(desk, who, commands.SetExchange(body.kw, body.for_s))


@router.delete("/grid/schedule")
async def release_exchange(desk: AtDesk, who: Operator) -> Response:
    """Let prices, or the site's own schedule, decide again."""
    return await _submit(desk, who, commands.ReleaseExchange())


@router.post("/grid/island")
async def island(desk: AtDesk, who: Operator) -> Response:
    """Bring the exchange to zero, and open the PCC."""
    return await _submit(desk, who, commands.Island())


@router.post("/grid/reconnect")
async def reconnect(desk: AtDesk, who: Operator) -> Response:
    """Return to the grid once it has been healthy long enough, or call an islanding off."""
    return await _submit(desk, who, commands.Reconnect())


@router.post("/black-start")
async def black_start(desk: AtDesk, who: Operator) -> Response:
    """Energise a dead bus."""
    return await _submit(desk, who, commands.BlackStart())


@router.put("/units/{unit:path}/override")
async def override(desk: AtDesk, who: Operator, unit: str, body: Hold) -> Response:
    """Hold a generator or a battery at a power."""
    return await _submit(desk, who, commands.Override(_known(desk, unit), body.kw, body.for_s))


@router.put("/units/{unit:path}/withdrawal")
async def withdraw(desk: AtDesk, who: Operator, unit: str, body: Withdrawal | None = None) -> Response:
    """Take a generator or a battery out of service."""
    return await _submit(desk, who, commands.Withdraw(_known(desk, unit), (body or Withdrawal()).for_s))


@router.delete("/units/{unit:path}/order")
async def release(desk: AtDesk, who: Operator, unit: str) -> Response:
    """End a unit's override or withdrawal."""
    return await _submit(desk, who, commands.Release(_known(desk, unit)))


@router.delete("/units/{unit:path}/lock-out")
async def reset_lock_out(desk: AtDesk, who: Operator, unit: str) -> Response:
    """Let a unit that failed to start try again."""
    return await _submit(desk, who, commands.ResetLockOut(_known(desk, unit)))


@router.put("/control")
async def set_live(desk: AtDesk, who: Operator, body: Control) -> Response:
    """Switch between shadow mode and live control."""
    return await _submit(desk, who, commands.SetLive(body.live))


@router.post("/alarms/acknowledge")
async def acknowledge(desk: AtDesk, who: Operator, body: Acknowledgement) -> Response:
    """Say that someone has seen an alarm. It stays listed until its cause is gone."""
    return await _submit(desk, who, commands.Acknowledge(body.key))


def _known(desk: Desk, unit: str) -> str:
    if unit not in (units := desk.watch.daemon.site.units):
        raise HTTPException(404, f"there is no generator or battery {unit!r:.80}; {suggest(unit[:80], units)}")
    return unit


async def _submit(desk: Desk, who: Holder, action: commands.Action) -> Response:
    if desk.watch.commands_waiting >= MOST_WAITING:
        raise HTTPException(429, "too many commands are waiting for the next cycle", {"retry-after": "1"})
    desk.watch.commands_waiting += 1
    try:
        # A command must not lie in wait for a stalled daemon, and be carried out when nobody expects it.
        async with asyncio.timeout(2 * desk.watch.stale_after_s):
            reply = await desk.watch.daemon.submit(action, who.name)
    except TimeoutError:
        raise HTTPException(503, "no cycle answered, so the command was withdrawn; check the status") from None
    finally:
        desk.watch.commands_waiting -= 1
    return JSONResponse(vars(Answer(reply.accepted, reply.reason)), 200 if reply.accepted else 409)
