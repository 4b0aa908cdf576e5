"""Take each unit through start, warm-up, load, unload, cool-down and stop, on its own feedback.

Commitment says only whether a unit is wanted. In shadow mode, and for a unit that cannot be commanded, the phase just
follows what is seen. Within a row of a study, a unit is at once as it is wanted.
"""

from dataclasses import replace

from controller.control.cycle import Cycle
from controller.control.decision import Mode, Severity
from controller.control.memory import LONG_AGO_S, Memory, Phase, Run, Stage
from controller.control.roles import is_dark
from controller.site.assets import Commitment

RETRY_PAUSE_S = 10.0  # with the start command off, which an engine's controller needs to see
PROVEN_S = 600.0  # a run this long clears the count of failures
ALWAYS_ON = Commitment(warm_up_s=0, cool_down_s=0)
TURNING = (Phase.WARMING, Phase.RUNNING, Phase.UNLOADING, Phase.COOLING)


def timings(cycle: Cycle, name: str) -> Commitment:
    generator = cycle.site.generators.get(name)
    return (generator and generator.commitment) or ALWAYS_ON


def may_start(cycle: Cycle, name: str, run: Run) -> bool:
    return run.phase is not Phase.STOPPED or cycle.lasted(run.switched_s, 60 * timings(cycle, name).min_down_minutes)


def may_stop(cycle: Cycle, name: str, run: Run) -> bool:
    return run.phase not in TURNING or cycle.lasted(run.switched_s, 60 * timings(cycle, name).min_up_minutes)


def take_stock(cycle: Cycle, memory: Memory) -> Memory:
    if len(memory.runs) == len(cycle.site.units):
        return memory
    return replace(memory, runs={name: memory.runs.get(name) or _found(cycle, name) for name in cycle.site.units})


def sequence(cycle: Cycle, memory: Memory) -> Memory:
    runs, relief_due = dict(memory.runs), False
    for name, before in sorted(memory.runs.items(), key=lambda item: not item[1].wanted):  # a relief starts first
        steady = before.phase is Phase.RUNNING and before.wanted and not before.failures
        if steady and cycle.seen.get(name, "running") == 1:
            continue
        run = runs[name] = _advance(cycle, memory, name, before, relief_due)
        relief_due = relief_due or (run.wanted and run.phase in (Phase.STARTING, Phase.WARMING))
        if run.phase is not before.phase:
            cycle.event("unit", name, "tripped" if run.tripped and before.phase in TURNING else run.phase.value)
        _raise_alarms(cycle, name, run)
    return replace(memory, runs=runs)


def _raise_alarms(cycle: Cycle, name: str, run: Run) -> None:
    if run.phase is Phase.LOCKED_OUT:
        message = f"{name} failed to start or to stay running {run.failures} times; mend it, then reset the lock-out"
        cycle.alarm(f"{name}: locked out", message, Severity.CRITICAL)
    elif run.tripped:
        cycle.alarm(f"{name}: tripped", f"{name} stopped without being told to", Severity.CRITICAL)
    elif run.failures and run.wanted and run.phase not in TURNING:
        cycle.alarm(f"{name}: failed to start", f"{name} did not start, and is being tried again")
    elif run.phase is Phase.STOPPING and cycle.timed_out(run.since_s, timings(cycle, name).start_timeout_s):
        cycle.alarm(f"{name}: failed to stop", f"{name} still runs, though it was told to stop")


def _found(cycle: Cycle, name: str) -> Run:
    """A unit seen for the first time has long been as it is."""
    committed = timings(cycle, name) is not ALWAYS_ON
    running = cycle.seen.get(name, "running")
    if running is None and committed and cycle.takes(name, "run_command"):
        running = not is_dark(cycle, name, cycle.seen.get(name, "power_kw") or 0.0)
    on = running is None or bool(running) or cycle.seen.get(name, "asleep") == 1
    return Run(Phase.RUNNING if on else Phase.STOPPED, cycle.now_s, LONG_AGO_S, wanted=on or not committed)


def _seen_running(cycle: Cycle, name: str, run: Run) -> bool | None:
    """None where nothing tells. A unit with no `running` point is taken to do as it was last told."""
    if cycle.seen.has(name, "running"):
        running = cycle.seen.get(name, "running")
        return None if running is None else bool(running) or cycle.seen.get(name, "asleep") == 1
    if (kw := cycle.seen.get(name, "power_kw")) is None:
        return None
    if name in cycle.site.generators and cycle.takes(name, "run_command"):
        if cycle.seen.dead_bus or not is_dark(cycle, name, kw):
            return not cycle.seen.dead_bus
        if run.phase not in TURNING and (run.phase is not Phase.STARTING or cycle.layout.span_kw[name][0] > 0):
            return False
    return run.phase is not Phase.STOPPING and (run.phase is not Phase.STOPPED or not cycle.takes(name, "run_command"))


def _enter(cycle: Cycle, run: Run, phase: Phase) -> Run:
    switched = (phase in TURNING or phase is Phase.STOPPING) != (run.phase in TURNING or run.phase is Phase.STOPPING)
    tripped = run.tripped and phase not in TURNING
    switched_s = cycle.now_s if switched else run.switched_s
    return replace(run, phase=phase, since_s=cycle.now_s, switched_s=switched_s, tripped=tripped)


def _advance(cycle: Cycle, memory: Memory, name: str, run: Run, relief_due: bool) -> Run:
    if cycle.is_row:
        phase = run.phase if run.phase is Phase.LOCKED_OUT else Phase.RUNNING if run.wanted else Phase.STOPPED
        return run if phase is run.phase else _enter(cycle, run, phase)
    running = _seen_running(cycle, name, run)
    if running is None:
        return run
    if not (cycle.live and cycle.takes(name, "run_command")) or cycle.seen.get(name, "remote") == 0:
        return _observe(cycle, name, run, running)
    if run.phase in TURNING:
        return _while_turning(cycle, memory, name, run, relief_due) if running else _trip(cycle, name, run)
    if run.phase is Phase.STOPPING:
        return run if running else _enter(cycle, run, Phase.STOPPED)
    if run.phase is Phase.LOCKED_OUT:
        return run
    if running and run.phase is Phase.STOPPED:  # found running, so it is left as it is until commitment has looked
        return replace(_enter(cycle, run, Phase.RUNNING), wanted=True)
    if running:
        return _while_turning(cycle, memory, name, _enter(cycle, run, Phase.WARMING), relief_due)
    return _while_at_rest(cycle, memory, name, run)


def _observe(cycle: Cycle, name: str, run: Run, running: bool) -> Run:
    if running:
        return run if run.phase is Phase.RUNNING else replace(_enter(cycle, run, Phase.RUNNING), failures=0)
    if run.phase in (Phase.STOPPED, Phase.LOCKED_OUT):
        return run
    meant_to_run = timings(cycle, name) is ALWAYS_ON and cycle.seen.get(name, "remote") != 0
    return replace(_enter(cycle, run, Phase.STOPPED), tripped=meant_to_run and not cycle.seen.dead_bus)


def _trip(cycle: Cycle, name: str, run: Run) -> Run:
    if cycle.seen.dead_bus:  # no fault of the unit's, and no reason to make it wait
        return replace(_enter(cycle, run, Phase.STOPPED), switched_s=LONG_AGO_S)
    if not run.wanted:
        return _enter(cycle, run, Phase.STOPPED)
    return replace(_fail(cycle, name, run), tripped=True)


def _fail(cycle: Cycle, name: str, run: Run) -> Run:
    failures = run.failures + 1
    phase = Phase.LOCKED_OUT if failures >= timings(cycle, name).start_attempts else Phase.STOPPED
    return replace(_enter(cycle, run, phase), failures=failures)


def _while_at_rest(cycle: Cycle, memory: Memory, name: str, run: Run) -> Run:
    energising = memory.mode.stage is Stage.ENERGISING
    bus_ready = not cycle.seen.dead_bus and memory.mode.mode is not Mode.SAFE_HOLD
    called = (name in formers(cycle) and energising) or (run.wanted and bus_ready)
    if not called or cycle.seen.get(name, "fault"):
        return _enter(cycle, run, Phase.STOPPED) if run.phase is Phase.STARTING else run
    if run.phase is Phase.STARTING:
        return _fail(cycle, name, run) if cycle.timed_out(run.since_s, timings(cycle, name).start_timeout_s) else run
    rested = not run.failures or cycle.lasted(run.since_s, RETRY_PAUSE_S)
    if rested and (energising or may_start(cycle, name, run)):
        return replace(_enter(cycle, run, Phase.STARTING), wanted=True)
    return run


def _while_turning(cycle: Cycle, memory: Memory, name: str, run: Run, relief_due: bool) -> Run:
    times = timings(cycle, name)
    if run.failures and cycle.lasted(run.switched_s, PROVEN_S):
        run = replace(run, failures=0)
    if run.phase is Phase.WARMING:
        warm = cycle.lasted(run.since_s, times.warm_up_s) or times.warm_up_s < cycle.dt_s
        return _enter(cycle, run, Phase.RUNNING) if warm or _needed_at_once(memory, name) else run
    if run.wanted or name in (memory.mastery.unit, memory.mastery.outgoing):
        return run if run.phase is Phase.RUNNING else _enter(cycle, run, Phase.RUNNING)
    if run.phase is Phase.RUNNING:
        return run if relief_due else _enter(cycle, run, Phase.UNLOADING)
    if run.phase is Phase.UNLOADING:
        return _enter(cycle, run, Phase.COOLING) if _unloaded(cycle, memory, name, run) else run
    return (
        replace(_enter(cycle, run, Phase.STOPPING), failures=0) if cycle.lasted(run.since_s, times.cool_down_s) else run
    )


def _needed_at_once(memory: Memory, name: str) -> bool:
    """Warming up is kind to an engine, but not at the price of critical load."""
    return name == memory.mastery.unit or (memory.targets is not None and memory.targets.critical_kw > 0)


def _unloaded(cycle: Cycle, memory: Memory, name: str, run: Run) -> bool:
    low_kw, high_kw = cycle.layout.span_kw[name]
    if abs(memory.estimates.power_kw[name] - max(0.0, low_kw)) <= cycle.tolerance_kw(name):
        return True
    ramp_s = 60 * high_kw / (cycle.site.units[name].ramp_kw_per_min or float("inf"))
    return cycle.timed_out(run.since_s, ramp_s + timings(cycle, name).start_timeout_s)


def formers(cycle: Cycle) -> list[str]:
    """The units that can energise a dead bus: those that say so, or where none does, those with droop."""
    units = cycle.site.units
    return [n for n in units if units[n].grid_forming] or [n for n in units if units[n].droop_kw_per_hz]
