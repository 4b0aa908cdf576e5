"""Give a memory a new start: after the process has restarted, after the site file has changed, or for a study."""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import TypeVar

from controller.control.decision import Mode
from controller.control.fitness import writing_problems
from controller.control.memory import LONG_AGO_S, Accounts, Mastery, Memory, Phase, Run, Stage
from controller.control.sequencing import TURNING
from controller.dispatch.state import State
from controller.site.schema import PCC, Site

Value = TypeVar("Value")
FRESH_S = 300.0  # after a longer gap, what was measured before it is forgotten


def resume(site: Site, memory: Memory, time_s: float) -> Memory:
    """Keep the mode, timers, lock-outs, orders and peak; take the references from the plant as it is next measured.

    The gap counts toward the timers. Only the wall clock can tell its length, so if that has gone back it counts as 0.
    """
    gap_s = 0.0 if memory.time_s is None else max(0.0, time_s - memory.time_s)
    clock_s = memory.clock_s + gap_s
    units, blank = site.units, Memory.initial(site)
    # A transition gets its full time again, and the grid must be seen to be healthy, not supposed to have been.
    mode = replace(memory.mode, since_s=clock_s, settled_since_s=None, healthy_since_s=None)
    if mode.stage is Stage.OPENING:
        mode = replace(mode, stage=Stage.UNLOADING)
    if mode.mode is Mode.RESYNCHRONISING:
        mode = replace(mode, mode=Mode.ISLANDED, request="reconnect")
    mastery = memory.mastery
    same_plant = (
        memory.estimates.area_kw.keys() == site.areas.keys() and memory.estimates.drawn_kw.keys() == site.loads.keys()
    )
    return replace(
        blank,
        mode=mode if site.grid or mode.islanded else blank.mode,
        clock_s=clock_s,
        time_s=time_s,
        live=_live_choice(site, memory),
        live_chosen_under=memory.live_chosen_under,
        prices=memory.prices if site.grid and site.grid.buy_price is not None else blank.prices,
        estimates=replace(memory.estimates, supplied_kw=()) if same_plant and gap_s <= FRESH_S else blank.estimates,
        accounts=memory.accounts,
        runs={name: _resumed(run, clock_s) for name, run in _only(memory.runs, units).items()},
        lapses={name: lapse for name, lapse in _only(memory.lapses, site.wired).items() if lapse.probe_kw is not None},
        orders=_only(memory.orders, [*units, PCC] if site.grid else units),
        mastery=Mastery(
            mastery.unit if mastery.unit in units else None,
            mastery.outgoing if mastery.outgoing in units else None,
            clock_s,
        ),
        cuts=_only(memory.cuts, site.loads),
        cuts_reviewed_s=clock_s,
        precedent=memory.precedent if same_plant and memory.runs.keys() == units.keys() else None,
        gains_kw_per_hz=_only(memory.gains_kw_per_hz, units),
        flow_gains_kw_per_hz=_only(memory.flow_gains_kw_per_hz, units),
        alarms=memory.alarms,
        conditions_s={alarm.key: LONG_AGO_S for alarm in memory.alarms},
    )


def _live_choice(site: Site, memory: Memory) -> bool | None:
    """An operator's choice lasts until the file's own changes. Leave to write does not pass to another site."""
    if memory.live_chosen_under is None or memory.live_chosen_under[1] != site.control.write:
        return None
    if memory.live and (memory.live_chosen_under[0] != site.name or writing_problems(site)):
        return None
    return memory.live


def _only(by_name: Mapping[str, Value], names: Container[str]) -> dict[str, Value]:
    return {name: value for name, value in by_name.items() if name in names}


def _resumed(run: Run, clock_s: float) -> Run:
    """A start that was under way may have lost its command, so it is not counted as failed yet."""
    return run if run.phase in TURNING or run.phase is Phase.STOPPED else replace(run, since_s=clock_s)


def seeded(site: Site, state: State) -> Memory:
    """A memory that starts from a state file. A unit with commitment and no timer has long been stopped."""
    runs = {}
    for name in site.units:
        committed = name in site.generators and site.generators[name].commitment is not None
        on = name in state.running_for_minutes or not (committed or name in state.stopped_for_minutes)
        minutes = (state.running_for_minutes if on else state.stopped_for_minutes).get(name)
        phase = Phase.LOCKED_OUT if name in state.unavailable else Phase.RUNNING if on else Phase.STOPPED
        runs[name] = Run(phase, 0.0, LONG_AGO_S if minutes is None else -60 * minutes, wanted=phase is Phase.RUNNING)
    memory = Memory.initial(site)
    mode = replace(memory.mode, mode=Mode.ISLANDED, islanded=True, by_choice=True) if state.islanded else memory.mode
    return replace(memory, mode=mode, runs=runs, accounts=Accounts(month_peak_kw=state.month_peak_kw or 0.0))
