"""The demo's buttons. A real daemon does not have this route."""

from fastapi import APIRouter, HTTPException
from pydantic import Field

from controller.serve.api.commands import Answer, Body
from controller.serve.api.desk import AtDesk
from controller.site.problems import suggest

router = APIRouter(prefix="/api/v1/demo", tags=["Demo"])


class Mishap(Body):
    action: str = Field(max_length=40, description="One of those that `/api/v1/site` lists under `demo`.")
    target: str | None = Field(None, max_length=200, description="Left out, all that it can befall.")
    value: float = Field(1, ge=0, le=3, description="For `scale_load`, the factor.")


@router.post("/events")
async def make_happen(desk: AtDesk, body: Mishap) -> Answer:
    """Do something to the simulated plant, behind the controller's back."""
    assert desk.simulator
    if (targets := desk.simulator.targets.get(body.action)) is None:
        raise HTTPException(422, f"there is no action {body.action!r}; {suggest(body.action, desk.simulator.targets)}")
    if body.target is not None and body.target not in targets:
        raise HTTPException(422, f"{body.action} cannot befall {body.target!r}; {suggest(body.target, targets)}")
    return Answer(True, desk.simulator.apply(body.action, body.target, body.value))
