"""Carry out operators' commands, or refuse them with the reason.

An order is tried out before it is taken. It is refused if the dispatch with it would shed load or break a reserve that
the dispatch without it keeps.
"""

from dataclasses import replace
from math import isfinite

from controller.control import commands as asked
from controller.control.commands import LONGEST_S, Command, Reply
from controller.control.cycle import Cycle
from controller.control.decision import Mode
from controller.control.fitness import writing_problems
from controller.control.memory import Memory, Order, Phase, Stage
from controller.control.roles import is_on, roles_of
from controller.control.sequencing import formers, may_start
from controller.control.situation import CRITICAL, Situation, exchange_frozen, harm_of, situation_of
from controller.network.dispatch import exchange_range
from controller.site.problems import suggest
from controller.site.schema import PCC

Outcome = tuple[Memory, str]


class Refusal(Exception):
    """Its message is the reason."""


def obey(cycle: Cycle, memory: Memory) -> tuple[Memory, tuple[Reply, ...]]:
    for name, order in memory.orders.items():
        if cycle.now_s >= order.until_s:
            cycle.event("expiry", name, f"the order by {order.who} has expired")
            memory = _without_order(memory, name)
    replies = []
    for command in cycle.snapshot.commands:
        try:
            memory, reason = _carry_out(cycle, memory, command)
            replies.append(Reply(command, True, reason))
        except Refusal as refusal:
            replies.append(Reply(command, False, str(refusal)))
        cycle.event(
            "command" if replies[-1].accepted else "refusal", command.action.kind, replies[-1].reason, command.who
        )
    return memory, tuple(replies)


def _carry_out(cycle: Cycle, memory: Memory, command: Command) -> Outcome:
    match command.action:
        case asked.Island():
            return _island(cycle, memory)
        case asked.Reconnect():
            return _reconnect(cycle, memory)
        case asked.BlackStart():
            return _black_start(cycle, memory)
        case asked.SetExchange(kw, for_s):
            return _set_exchange(cycle, memory, _order(cycle, kw, for_s, command.who))
        case asked.Override(unit, kw, for_s):
            return _order_unit(cycle, memory, unit, _order(cycle, kw, for_s, command.who))
        case asked.Withdraw(unit, for_s):
            return _order_unit(cycle, memory, unit, _order(cycle, None, for_s, command.who))
        case asked.ReleaseExchange() | asked.Release() as release:
            return _release(cycle, memory, release.unit if isinstance(release, asked.Release) else PCC)
        case asked.ResetLockOut(unit):
            return _reset(cycle, memory, unit)
        case asked.SetLive(live):
            return _set_live(cycle, memory, live)
        case asked.Acknowledge(key):
            return _acknowledge(memory, key, command.who)


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Refusal(otherwise)


def _order(cycle: Cycle, kw: float | None, for_s: float, who: str) -> Order:
    _require(kw is None or isfinite(kw), "the power is not a number")
    _require(0 < for_s <= LONGEST_S, f"an order must last more than 0 and at most {LONGEST_S} s")
    return Order(kw, cycle.now_s + for_s, who)


def _without_order(memory: Memory, name: str) -> Memory:
    return replace(memory, orders={other: order for other, order in memory.orders.items() if other != name})


def _situation(cycle: Cycle, memory: Memory) -> Situation:
    _require(
        memory.estimates.balanced and not cycle.seen.blind, "the plant cannot be measured, so this cannot be checked"
    )
    return situation_of(cycle, memory, roles_of(cycle, memory))


def _with_all_startable(cycle: Cycle, memory: Memory, situation: Situation) -> Situation:
    spare = [name for name in situation.state.stopped_for_minutes if may_start(cycle, name, memory.runs[name])]
    return situation.with_running(spare)


def _require_breaker(cycle: Cycle, point: str) -> None:
    _require(cycle.site.grid, "the site has no grid")
    _require(cycle.live, "nothing is written in shadow mode")
    _require(cycle.takes(PCC, point), f"the grid's device has no {point} point")
    _require(cycle.seen.get(PCC, "breaker_closed") is not None, "the breaker's position cannot be read")


def _island(cycle: Cycle, memory: Memory) -> Outcome:
    mode = memory.mode
    if mode.islanded and cycle.site.grid:
        mode = replace(mode, request="island" if mode.mode is Mode.RESYNCHRONISING else None, by_choice=True)
        return replace(memory, mode=mode), "the site stays off the grid"
    _require_breaker(cycle, "open_command")
    _require(mode.mode is Mode.GRID_CONNECTED, f"the site is in {mode.mode.replace('_', ' ')}")
    _require(cycle.site.root in cycle.seen.flow_kw, "the flow at the PCC cannot be read")
    trial = _with_all_startable(cycle, memory, _situation(cycle, memory))
    holders = [n for n in cycle.site.units if cycle.can_hold_frequency(n) or cycle.takes(n, "droop_kw_per_hz")]
    _require(set(holders) - trial.state.unavailable, "no available unit has droop or is grid-forming")
    idle = {name: 0.0 for name, load in cycle.site.loads.items() if load.flexible}
    result = trial.changed(islanded=True, schedule_kw=None, load_kw={**trial.state.load_kw, **idle}).try_out()
    harm = harm_of(trial.site, result)
    _require(not harm.critical_kw, f"{harm.critical_kw:.0f} kW of critical load could not be carried")
    warning = f"; {harm.shed_kw:.0f} kW will be shed" if harm.shed_kw else ""
    return replace(
        memory, mode=replace(mode, request="island")
    ), f"bringing the exchange to zero, then opening{warning}"


def _reconnect(cycle: Cycle, memory: Memory) -> Outcome:
    mode = memory.mode
    asking = replace(memory, mode=replace(mode, request="reconnect", failure=None))
    if mode.mode is Mode.PLANNED_ISLANDING:
        return asking, "the islanding is called off"
    _require_breaker(cycle, "close_request")
    _require(mode.islanded, "the site is already on the grid")
    _require(cycle.seen.has(PCC, "grid_healthy"), "the grid's device has no grid_healthy point")
    _require(cycle.seen.get(PCC, "grid_healthy") == 1, "the grid is not healthy")
    return asking, f"reconnecting once the grid has been healthy for {cycle.settings.reconnect_delay_s:g} s"


def _black_start(cycle: Cycle, memory: Memory) -> Outcome:
    _require(cycle.live, "nothing is written in shadow mode")
    _require(cycle.seen.dead_bus, "the bus is not known to be dead")
    _require(memory.mode.mode not in (Mode.BLACK_START, Mode.RESYNCHRONISING), "the bus is already being restored")
    if cycle.site.grid:
        _require(cycle.seen.get(PCC, "breaker_closed") is not None, "the breaker's position cannot be read")
        _require(not cycle.seen.breaker_closed or cycle.takes(PCC, "open_command"), "the PCC is closed; open it first")
    steered = [n for n in formers(cycle) if cycle.takes(n, "run_command") or cycle.takes(n, "master_command")]
    able = [name for name in steered if memory.runs[name].phase is not Phase.LOCKED_OUT]
    _require(able, "no grid-forming unit can be started")
    return replace(memory, mode=replace(memory.mode, request="black_start")), "energising the bus"


def _require_no_harm(before: Situation, after: Situation) -> None:
    was, would_be = before.try_out(), after.try_out()
    known = {(each.kind, each.name): each.amount for each in was.violations}
    for each in sorted(would_be.violations, key=lambda each: each.kind != CRITICAL):
        _require(each.amount <= 1.01 * known.get((each.kind, each.name), 0.0) + 1e-3, f"it is unsafe: {each.message}")
    more_kw = harm_of(after.site, would_be).shed_kw - harm_of(before.site, was).shed_kw
    _require(more_kw <= 0.01, f"it would shed {more_kw:.0f} kW of load")
    _require(set(would_be.stopped) <= set(was.stopped), "nothing could take the surplus")


def _set_exchange(cycle: Cycle, memory: Memory, order: Order) -> Outcome:
    _require(cycle.site.grid, "the site has no grid")
    _require(memory.mode.mode is Mode.GRID_CONNECTED, f"the site is in {memory.mode.mode.replace('_', ' ')} mode")
    _require(not exchange_frozen(cycle), "the PCC cannot be read")
    now = _situation(cycle, memory)
    running, fullest = (exchange_range(now.site, each.state) for each in (now, _with_all_startable(cycle, memory, now)))
    low_kw, high_kw = min(running.min_kw, fullest.min_kw), max(running.max_kw, fullest.max_kw)
    kw, slack_kw = order.kw or 0.0, 1e-3
    _require(
        low_kw - slack_kw <= kw <= high_kw + slack_kw, f"only {low_kw:z.1f} to {high_kw:z.1f} kW can be held safely now"
    )
    return replace(
        memory, orders={**memory.orders, PCC: order}
    ), f"holding {kw:g} kW for {order.until_s - cycle.now_s:.0f} s"


def _require_unit(cycle: Cycle, name: str) -> None:
    _require(name in cycle.site.units, f"there is no generator or battery '{name}'; {suggest(name, cycle.site.units)}")


def _order_unit(cycle: Cycle, memory: Memory, name: str, order: Order) -> Outcome:
    _require_unit(cycle, name)
    roles = roles_of(cycle, memory)
    ordered = replace(memory, orders={**memory.orders, name: order})
    lasting = f"for {order.until_s - cycle.now_s:.0f} s"
    if order.kw is None and not is_on(roles, name):
        return ordered, f"{name} is withdrawn {lasting}"
    role = roles.get(name)
    _require(role is None or role.steered, f"{name} cannot be commanded: {role and role.reason}")
    if order.kw is not None:
        low_kw, high_kw = cycle.limits_kw(memory, name)
        _require(low_kw <= order.kw <= high_kw, f"{name} can give {low_kw:z.0f} to {high_kw:z.0f} kW now")
        _require(
            memory.runs[name].phase is Phase.RUNNING and name not in memory.lapses, f"{name} is not running as told"
        )
        bands = cycle.site.generators[name].forbidden_kw if name in cycle.site.generators else ()
        _require(not any(min(band) < order.kw < max(band) for band in bands), f"that is in a forbidden band of {name}")
    if memory.mode.islanded:
        others = [n for n in cycle.site.units if n != name and n not in roles and cycle.can_hold_frequency(n)]
        _require(others, f"{name} is the only unit that can hold the island's frequency")
    before = _situation(cycle, memory)
    after = situation_of(cycle, ordered, roles_of(cycle, ordered)).changed(master=None)
    if order.kw is None and cycle.takes(name, "run_command"):
        after = _with_all_startable(cycle, memory, after)
        pins_kw = {other: kw for other, kw in after.state.pinned_kw.items() if other != name}
        after = after.changed(unavailable=after.state.unavailable | {name}, pinned_kw=pins_kw)
    _require_no_harm(before, after)
    return (
        ordered,
        f"{name} is withdrawn {lasting}" if order.kw is None else f"{name} is held at {order.kw:g} kW {lasting}",
    )


def _release(cycle: Cycle, memory: Memory, name: str) -> Outcome:
    if name != PCC:
        _require_unit(cycle, name)
    _require(name in memory.orders, f"{name} is under no order")
    return _without_order(memory, name), f"{name} is dispatched freely again"


def _reset(cycle: Cycle, memory: Memory, name: str) -> Outcome:
    _require_unit(cycle, name)
    run = memory.runs[name]
    _require(run.phase is Phase.LOCKED_OUT, f"{name} is not locked out")
    _require(not cycle.seen.get(name, "fault"), f"{name} still reports a fault")
    cleared = replace(run, phase=Phase.STOPPED, wanted=False, failures=0, tripped=False)
    return replace(memory, runs={**memory.runs, name: cleared}), f"{name} may start again"


def _set_live(cycle: Cycle, memory: Memory, live: bool) -> Outcome:
    if live:
        for problem in writing_problems(cycle.site):
            raise Refusal(problem.message)
    else:
        # Shadow mode could not withdraw the request, and the relay would act on it at any time.
        busy = memory.mode.mode is Mode.RESYNCHRONISING or memory.mode.stage in (Stage.OPENING, Stage.ISOLATING)
        _require(not busy, "the breaker has a command standing; call the transition off first")
    cycle.live = live
    chosen = replace(memory, live=live, live_chosen_under=(cycle.site.name, cycle.settings.write))
    return chosen, "control is live" if live else "shadow mode: nothing is written"


def _acknowledge(memory: Memory, key: str, who: str) -> Outcome:
    _require(any(alarm.key == key for alarm in memory.alarms), f"no alarm '{key}' is active")
    alarms = tuple(replace(alarm, acknowledged_by=who) if alarm.key == key else alarm for alarm in memory.alarms)
    return replace(memory, alarms=alarms), f"'{key}' is acknowledged"
