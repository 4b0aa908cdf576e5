"""What is computed at each point. A job carries all that it needs, so it can run on another machine."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal, cast, get_args

from controller.dispatch.result import Method
from controller.dispatch.state import State
from controller.network.dispatch import dispatch
from controller.series.site import SiteSeries
from controller.site.problems import InputError, Problem, RunError, suggest
from controller.site.schema import Site

Kind = Literal["dispatch", "plan", "backtest"]
Results = dict[str, float | str | None]

DISPATCHES_A_TASK = 50  # each is far quicker than sending a task
MOST_WAITING = 256  # tasks, so that a large sweep does not hold every series in memory


@dataclass(frozen=True)
class Study:
    kind: Kind
    method: str = "exact"
    strategies: tuple[str, ...] = ()
    start: str | None = None
    end: str | None = None

    def __post_init__(self) -> None:
        """A misspelt name would fail at every point, so it is refused before the first."""
        option, names = ("--strategy", self.strategies) if self.kind == "backtest" else ("--method", (self.method,))
        known = _choices(self.kind)
        for name in names:
            if name not in known:
                raise InputError(Problem(f"{self.kind} has no '{name}'", suggest(name, known), place=option))


@dataclass(frozen=True)
class Job:
    site: Site
    state: State
    series: SiteSeries | None


def run_jobs(executor: Executor, study: Study, jobs: Iterable[Job]) -> Iterator[Results]:
    """In the order of the jobs."""
    remaining, waiting = iter(jobs), deque[Future[list[Results]]]()
    while batch := list(islice(remaining, DISPATCHES_A_TASK if study.kind == "dispatch" else 1)):
        waiting.append(executor.submit(_run_batch, study, batch))
        while waiting and (len(waiting) >= MOST_WAITING or waiting[0].done()):
            yield from waiting.popleft().result()
    for task in waiting:
        yield from task.result()


def _choices(kind: Kind) -> Sequence[str]:
    if kind == "plan":
        from controller.planning.methods import METHODS

        return METHODS
    if kind == "backtest":
        from controller.studies.backtest.run import STRATEGIES

        return STRATEGIES
    return get_args(Method)


def _run_batch(study: Study, jobs: Sequence[Job]) -> list[Results]:
    return [_attempt(study, job) for job in jobs]


def _attempt(study: Study, job: Job) -> Results:
    try:
        return {"dispatch": _dispatch, "plan": _plan, "backtest": _backtest}[study.kind](study, job)
    except (InputError, RunError) as error:
        return {"status": "failed", "error": " ".join(str(error).split())}  # one point must not cost the others


def _dispatch(study: Study, job: Job) -> Results:
    result = dispatch(job.site, job.state, cast(Method, study.method))
    keys = ("status", "cost_per_h", "grid_kw", "island_ready", "power_kw", "flow_kw", "shed_kw", "curtailed_kw")
    return _flat({key: getattr(result, key) for key in keys})


def _plan(study: Study, job: Job) -> Results:
    from controller.planning.methods import plan

    assert job.series is not None
    result = plan(job.site, job.series, job.state, study.method)
    return _flat({key: getattr(result, key) for key in ("status", "cost", "lower_bound", "cost_parts")})


def _backtest(study: Study, job: Job) -> Results:
    from controller.studies.backtest.run import backtest

    assert job.series is not None
    strategies = study.strategies or None
    result = backtest(job.site, job.series, job.state, start=study.start, end=study.end, strategies=strategies)
    keys = ("cost", "unserved_kwh", "curtailed_kwh", "start_count")
    return _flat({key: {name: getattr(each, key) for name, each in result.strategies.items()} for key in keys})


def _flat(nested: dict[str, Any]) -> Results:
    flat: Results = {}
    for key, value in nested.items():
        flat |= {f"{key}.{name}": each for name, each in value.items()} if hasattr(value, "items") else {key: value}
    return flat
