"""Savings against load following, asked of the worker and kept for a while. `baseline` does the sums."""

import asyncio
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from controller.runtime.daemon import Daemon
from controller.runtime.worker import WorkerFailed
from controller.series.clock import DAY_S
from controller.site.problems import InputError, RunError
from controller.site.schema import Site

Period = Literal["day", "week"]
PERIODS_S: dict[Period, float] = {"day": DAY_S, "week": 7 * DAY_S}
WITHIN_S = 60.0
SHORTEST_KEPT_S, LONGEST_KEPT_S = 10.0, 900.0


@dataclass(frozen=True)
class Savings:
    """`saved` is `baseline_cost - cost + stored_credit`. It is null, with a `note`, when nothing can be compared."""

    saved: float | None = None
    cost: float = 0.0
    baseline_cost: float = 0.0
    stored_kwh: float = 0.0  # how much more the plant ended with than load following would have
    stored_credit: float = 0.0
    compared_h: float = 0.0
    step_s: int = 0
    note: str = ""


class SavingsDesk:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._sums: dict[Period, asyncio.Task[Savings]] = {}
        self._kept_until_s: dict[Period, float] = {}

    async def over(self, period: Period) -> Savings:
        task = self._sums.get(period)
        if task is None or (task.done() and time.monotonic() > self._kept_until_s[period]):
            task = self._sums[period] = asyncio.create_task(self._work_out(period))
        return await asyncio.shield(task)  # a call that was cut short would leave its answer in the worker's pipe

    async def close(self) -> None:
        for task in self._sums.values():
            task.cancel()
            await asyncio.wait([task])

    async def _work_out(self, period: Period) -> Savings:
        daemon, now_s = self._daemon, self._daemon.clock.time_s()
        arguments = daemon.site, daemon.data_dir, now_s - PERIODS_S[period], now_s
        try:
            savings = await daemon.planner.worker.call(_in_worker, *arguments, within_s=WITHIN_S)
            kept_s = savings.step_s / daemon.clock.speed  # until there is another row
        except WorkerFailed as error:
            savings, kept_s = Savings(note=f"it could not be worked out: {error}"), LONGEST_KEPT_S
        self._kept_until_s[period] = time.monotonic() + min(max(kept_s, SHORTEST_KEPT_S), LONGEST_KEPT_S)
        return savings


def _in_worker(site: Site, data_dir: Path, start_s: float, end_s: float) -> Savings:
    from controller.history.database import reading
    from controller.serve.baseline import compare

    try:
        with reading(data_dir) as database:
            return compare(database, site, start_s, end_s)
    except (InputError, RunError):
        return Savings(note="history cannot be read")  # the recorder's alarm says why
