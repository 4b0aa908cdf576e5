"""Work that takes turns, in one task. A task for each device would only queue for the bus, at twice the cost."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable


class Lane:
    def __init__(self) -> None:
        self.jobs: dict[Hashable, Callable[[], Awaitable[None]]] = {}  # by owner, in order; the first is under way
        self.task: asyncio.Task[None] | None = None

    def add(self, owner: Hashable, job: Callable[[], Awaitable[None]]) -> asyncio.Task[None] | None:
        """Returns the lane's task if this job started it."""
        was_idle = not self.jobs
        self.jobs.setdefault(owner, job)
        if not was_idle:
            return None
        self.task = asyncio.create_task(self._work())
        return self.task

    async def _work(self) -> None:
        try:
            while self.jobs:
                owner = next(iter(self.jobs))
                await self.jobs[owner]()
                del self.jobs[owner]
        finally:
            self.jobs.clear()
