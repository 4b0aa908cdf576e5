"""Decide which generators are wanted.

The plan or the rules propose. Trial dispatches then check the proposal against the load as it is, a few minutes ahead
so that an engine is running before a battery is empty, and add units until nothing more is gained. A unit on which
neither has an opinion starts or stops when that pays for its start within an hour.
"""

from collections.abc import Collection
from dataclasses import replace

from controller.control.cycle import Cycle
from controller.control.decision import Mode
from controller.control.memory import Memory, Phase, Run
from controller.control.roles import Roles, is_on, is_steered
from controller.control.sequencing import ALWAYS_ON, TURNING, may_start, may_stop, timings
from controller.control.situation import Situation, harm_of
from controller.dispatch.costs import cost_curves
from controller.dispatch.result import Dispatch
from controller.planning.guidance import Guidance

LOOK_AHEAD_S = 300.0
STOP_MARGIN = 1.05  # a unit stops only if the others could carry this much of the load, or it would start again
CALM_S = 30.0
RECALLED_S = 600.0  # a unit whose stop was called off stays this long, or a gusty wind would toss it about
MOST_TRIALS = 12


def commit(cycle: Cycle, memory: Memory, roles: Roles, situation: Situation, guidance: Guidance) -> Memory:
    """`situation` has the whole demand in it, so that units are started to bring shed load back."""
    runs, site = memory.runs, cycle.site
    wanted = {name: run.wanted for name, run in runs.items()}
    free = []
    for name in site.units:
        if order := memory.orders.get(name):
            wanted[name] = order.kw is not None
        elif name in site.batteries:
            wanted[name] = True
        elif _at_our_command(cycle, memory, roles, name):
            free.append(name)
        elif timings(cycle, name) is ALWAYS_ON:
            wanted[name] = True
    if free:
        chosen = _Choice(cycle, memory, roles, situation, free).settle(guidance)
        wanted |= {name: name in chosen for name in free}
    if all(wanted[name] == run.wanted for name, run in runs.items()):
        return memory
    return replace(memory, runs={name: _told(cycle, run, wanted[name]) for name, run in runs.items()})


def _told(cycle: Cycle, run: Run, wanted: bool) -> Run:
    recalled = wanted and not run.wanted and run.phase in TURNING
    return replace(run, wanted=wanted, recalled_s=cycle.now_s if recalled else run.recalled_s)


def _at_our_command(cycle: Cycle, memory: Memory, roles: Roles, name: str) -> bool:
    run = memory.runs[name]
    if not cycle.takes(name, "run_command") or (run.wanted and timings(cycle, name) is ALWAYS_ON):
        return False
    return run.phase is not Phase.LOCKED_OUT and is_steered(roles, name) and name not in memory.lapses


def _calm(cycle: Cycle, memory: Memory) -> bool:
    """No unit is let go during a transition, or before the plant has settled from one."""
    return memory.mode.mode in (Mode.GRID_CONNECTED, Mode.ISLANDED) and cycle.lasted(memory.mode.switched_s, CALM_S)


class _Choice:
    def __init__(self, cycle: Cycle, memory: Memory, roles: Roles, situation: Situation, free: list[str]) -> None:
        self.cycle, self.memory, self.roles, self.free = cycle, memory, roles, free
        runs, curves, state = memory.runs, cost_curves(cycle.site), situation.state
        self.turning = {name for name in free if runs[name].phase in TURNING}
        self.able = {name for name in free if may_start(cycle, name, runs[name])}
        self.bound = {name for name in self.turning if not may_stop(cycle, name, runs[name])}
        self.bound |= {name for name in self.turning if not cycle.lasted(runs[name].recalled_s, RECALLED_S)}
        if not cycle.is_row and not _calm(cycle, memory):
            self.bound |= {name for name in self.turning if runs[name].wanted}
        full_kw = {name: cycle.site.generators[name].max_kw for name in free}
        self.merit = sorted(free, key=lambda name: curves[name].at(full_kw[name]) / full_kw[name])
        coming = [name for name, run in runs.items() if run.phase is Phase.STARTING and name not in free]
        withdrawn = [
            name for name, order in memory.orders.items() if order.kw is None and name in cycle.site.generators
        ]
        self.leaving = [name for name in withdrawn if cycle.takes(name, "run_command")]
        self.situation = situation.with_running(coming, self.leaving).changed(
            interval_s=max(state.interval_s or 0.0, LOOK_AHEAD_S),
            pinned_kw={name: kw for name, kw in state.pinned_kw.items() if name not in (*free, *self.leaving)},
        )
        self.trials: dict[frozenset[str], Dispatch] = {}

    def settle(self, guidance: Guidance) -> Collection[str]:
        runs = self.memory.runs
        always = {name for name in self.free if timings(self.cycle, name) is ALWAYS_ON}
        on = {name for name in self.free if name in always or guidance.running.get(name, runs[name].wanted)}
        on = (on & (self.able | always)) | self.bound
        if on != self.turning and self._surplus(on):
            on &= self.turning
        if on & always:
            on -= set(self._trial(on).stopped) - self.bound
        on = self._economise(on, [name for name in self.merit if name not in guidance.running and name not in always])
        return self._with_holder(self._cover(on))

    def _trial(self, on: Collection[str]) -> Dispatch:
        key = frozenset(on)
        if key not in self.trials:
            trial = self.situation.with_running(on, [name for name in self.free if name not in on])
            if self.turning - key and not self.cycle.is_row:
                trial = trial.changed(load_kw={name: STOP_MARGIN * kw for name, kw in trial.state.load_kw.items()})
            self.trials[key] = trial.try_out()
        return self.trials[key]

    def _surplus(self, on: set[str]) -> bool:
        """Whether the units to be started would only have to stop again."""
        return bool(on - self.turning) and bool(self._trial(on).stopped)

    def _rank(self, on: Collection[str]) -> tuple[float, float, float]:
        result = self._trial(on)
        harm = harm_of(self.situation.site, result)
        starts = sum(timings(self.cycle, name).start_cost for name in on if not self.memory.runs[name].wanted)
        return harm.critical_kw, harm.relaxed, result.cost_per_h + starts

    def _economise(self, on: set[str], undecided: list[str]) -> set[str]:
        """One change at a time: start the cheapest that is off, or stop the dearest that is on."""
        starts = [on | {name} for name in undecided if name not in on and name in self.able][:1]
        stops = [on - {name} for name in undecided if name in on and name not in self.bound][-1:]
        if not starts and not stops:
            return on
        return min([on, *stops, *(more for more in starts if not self._surplus(more))], key=self._rank)

    def _cover(self, on: set[str]) -> set[str]:
        spare = [name for name in self.merit if name not in on and name in self.able]
        for name in sorted(spare, key=lambda name: name not in self.turning):
            before = harm_of(self.situation.site, self._trial(on))
            if not before or (len(self.trials) > MOST_TRIALS and not before.critical_kw):
                break
            more = on | {name}
            after = harm_of(self.situation.site, self._trial(more))
            safer = (after.critical_kw, after.relaxed) < (before.critical_kw, before.relaxed)
            helps = safer or after.shed_kw < before.shed_kw
            if helps and self._rank(more) < self._rank(on) and name not in self._trial(more).stopped:
                on = more
        return on

    def _with_holder(self, on: set[str]) -> set[str]:
        """An island needs a unit that can hold its frequency."""
        cycle = self.cycle
        holders = [name for name in cycle.site.units if cycle.can_hold_frequency(name) and name not in self.leaving]
        if not self.situation.state.islanded or any(
            name in on if name in self.free else is_on(self.roles, name) for name in holders
        ):
            return on
        ready = [name for name in self.merit if name in holders and name in self.able]
        return on | set(sorted(ready, key=lambda name: name not in self.turning)[:1])
