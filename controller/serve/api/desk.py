"""What the routes work with."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Protocol

from fastapi import Depends, Request

from controller.serve.archive import Archive
from controller.serve.metrics import Metrics
from controller.serve.savings import SavingsDesk
from controller.serve.tokens import Holder, Tokens
from controller.serve.watch import Watch


class Simulator(Hashable, Protocol):
    """The demo's plant. A real daemon has none, and no route to one."""

    @property
    def targets(self) -> Mapping[str, Sequence[str]]:
        """By each thing that can be made to happen, the names that it can befall."""

    def apply(self, action: str, target: str | None, value: float) -> str:
        """Returns what happened, in words."""


@dataclass(frozen=True)
class Desk:
    watch: Watch
    metrics: Metrics
    archive: Archive
    savings: SavingsDesk
    tokens: Tokens
    simulator: Simulator | None = None


async def _desk(request: Request) -> Desk:
    desk: Desk = request.app.state.desk
    return desk


async def _holder(request: Request) -> Holder | None:
    holder: Holder | None = request.state.holder
    return holder


AtDesk = Annotated[Desk, Depends(_desk)]
Visitor = Annotated[Holder | None, Depends(_holder)]
Operator = Annotated[Holder, Depends(_holder)]  # the gate lets nobody else reach a route that changes anything
