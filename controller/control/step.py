"""The controller: one pure function from a snapshot of the plant to a decision.

It does no I/O and reads no clock, so the daemon, the back-test, the scenario runner and a replay all run the same code.
"""

from dataclasses import replace

from controller.control.accounts import keep_accounts
from controller.control.commands import Reply
from controller.control.cycle import Cycle
from controller.control.decision import Decision, Mode, Readiness, Ready, Reference, Severity
from controller.control.dispatching import raise_dispatch_alarms, redispatch
from controller.control.droop import next_gains
from controller.control.estimate import estimate
from controller.control.following import watch_following
from controller.control.frozen import watch_meters
from controller.control.late import ARRIVED, with_late_dispatch
from controller.control.mastery import elect
from controller.control.memory import Memory, Setpoints, Stage
from controller.control.modes import advance_mode, enter
from controller.control.orders import obey
from controller.control.readiness import judge_readiness, raise_readiness_alarms
from controller.control.references import holding_references, references_of
from controller.control.report import asset_views, cost_per_h, flow_views, raise_plant_alarms, settle_alarms
from controller.control.roles import Roles, holds_flow, is_on, is_steered, roles_of
from controller.control.sequencing import sequence, take_stock
from controller.control.setpoints import dead_bus_setpoints, next_setpoints
from controller.control.shedding import watch_loads
from controller.control.situation import demand_kw, gain_is_adjustable, situation_of
from controller.control.snapshot import Snapshot
from controller.control.triggers import circumstances_of, reason_to_dispatch, reason_to_plan
from controller.dispatch.solve import may_search
from controller.network.dispatch import exchange_range
from controller.planning.plan import Plan
from controller.site.schema import Site

FIRST_POLL_S = 3.0


def step(site: Site, memory: Memory, snapshot: Snapshot, plan: Plan | None = None) -> tuple[Memory, Decision]:
    earlier, cycle = memory, Cycle(site, memory, snapshot)
    memory = watch_meters(cycle, take_stock(cycle, memory))
    memory = keep_accounts(cycle, estimate(cycle, memory))
    memory, replies = obey(cycle, memory)
    memory = watch_loads(cycle, advance_mode(cycle, memory))
    memory = watch_following(cycle, sequence(cycle, memory), earlier.estimates.power_kw)
    roles = roles_of(cycle, memory)
    memory = elect(cycle, memory, roles)
    readiness = judge_readiness(cycle, memory, roles)

    dispatched = wants_plan = None
    if _can_dispatch(cycle, memory):
        circumstances = circumstances_of(cycle, memory, roles, plan)
        if circumstances == memory.circumstances and (caught_up := with_late_dispatch(cycle, memory)):
            memory, dispatched = caught_up, ARRIVED
        elif dispatched := reason_to_dispatch(cycle, memory, roles, circumstances, readiness):
            memory, roles = redispatch(cycle, memory, roles, plan)
        if dispatched:
            wants_plan = reason_to_plan(cycle, earlier, memory, plan)
            asked_s = cycle.now_s if wants_plan else memory.plan_asked_s
            memory = replace(memory, circumstances=circumstances_of(cycle, memory, roles, plan), plan_asked_s=asked_s)
    memory, references = _steer(cycle, memory, roles)

    raise_plant_alarms(cycle, memory, roles)
    raise_dispatch_alarms(cycle, memory)
    raise_readiness_alarms(cycle, memory, roles, readiness)
    memory = _close(cycle, memory)
    return memory, _decision(cycle, memory, roles, references, readiness, replies, dispatched, wants_plan)


def hold(site: Site, memory: Memory, snapshot: Snapshot, reason: str) -> tuple[Memory, Decision]:
    """Enter safe hold, in place of a step that raised. The next step that succeeds leaves it."""
    cycle = Cycle(site, memory, replace(snapshot, readings={}))  # a reading may be what the step could not digest
    mode = enter(
        cycle, replace(memory.mode, request=None), Mode.SAFE_HOLD, f"the controller failed: {reason}", Stage.FAULTED
    )
    memory = replace(memory, mode=replace(mode, healthy_since_s=None), setpoints=Setpoints(), circumstances={})
    cycle.raised = {alarm.key: (alarm.severity, alarm.message) for alarm in memory.alarms}
    cycle.alarm("controller: failed", f"safe hold: {reason}", Severity.CRITICAL)
    memory = _close(cycle, memory)
    return memory, Decision(
        snapshot.time_s,
        mode.mode,
        mode.reason,
        cycle.live,
        holding_references(cycle, memory),
        readiness=Readiness(Ready.UNKNOWN, (mode.reason,)),
        alarms=memory.alarms,
        events=tuple(cycle.events),
        replies=tuple(Reply(command, False, mode.reason) for command in snapshot.commands),
        month_peak_kw=memory.accounts.month_peak_kw,
    )


def may_run_long(site: Site) -> bool:
    """Whether a dispatch can be more than a plain QP, so that the daemon should call `step` off its loop."""
    return site.network is not None or may_search(site)


def _can_dispatch(cycle: Cycle, memory: Memory) -> bool:
    """After a start, devices get a moment to answer, or the first dispatch would work around units that are fine."""
    if memory.mode.mode is Mode.SAFE_HOLD or cycle.seen.dead_bus or not memory.estimates.balanced:
        return False
    return memory.targets is not None or not cycle.seen.silent or cycle.persists("first poll", FIRST_POLL_S)


def _steer(cycle: Cycle, memory: Memory, roles: Roles) -> tuple[Memory, tuple[Reference, ...]]:
    site, targets = cycle.site, memory.targets
    if memory.mode.mode is Mode.BLACK_START and cycle.seen.dead_bus:
        references = references_of(cycle, memory, roles, dead_bus_setpoints(cycle, memory, roles), {}, {})
        return replace(memory, setpoints=Setpoints(), circumstances={}), references
    if memory.mode.mode is Mode.SAFE_HOLD or cycle.seen.dead_bus or targets is None:
        references = holding_references(cycle, memory)
        return replace(memory, setpoints=Setpoints(), circumstances={}), references

    setpoints = next_setpoints(cycle, memory, roles, targets)
    adjustable = {name for name in targets.droop_kw_per_hz if gain_is_adjustable(cycle, roles, name)}
    gains = next_gains(cycle, memory, targets, adjustable, setpoints.goal_kw) if adjustable else {}
    flow_gains = {}
    if holders := [
        n for n in site.ffc_units.values() if holds_flow(cycle, n) and cycle.takes(n, "flow_droop_kw_per_hz")
    ]:
        running = {name: cycle.gains_kw_per_hz[name] for name in site.units if is_on(roles, name)}
        sums = cycle.layout.sums_below(running | gains)
        flow_gains = {name: sums[cycle.layout.area[name]] for name in holders if is_steered(roles, name)}
    references = references_of(cycle, memory, roles, setpoints, gains, flow_gains)
    if not cycle.live:
        return replace(memory, setpoints=Setpoints()), references
    return replace(
        memory,
        setpoints=setpoints,
        gains_kw_per_hz={**memory.gains_kw_per_hz, **gains},
        flow_gains_kw_per_hz={**memory.flow_gains_kw_per_hz, **flow_gains},
    ), references


def _close(cycle: Cycle, memory: Memory) -> Memory:
    return replace(
        memory,
        clock_s=cycle.now_s,
        monotonic_s=cycle.snapshot.monotonic_s,
        time_s=cycle.snapshot.time_s,
        prices=(cycle.buy_price, cycle.sell_price),
        alarms=settle_alarms(cycle, memory),
        conditions_s=cycle.conditions_s,
    )


def _decision(
    cycle: Cycle,
    memory: Memory,
    roles: Roles,
    references: tuple[Reference, ...],
    readiness: Readiness,
    replies: tuple[Reply, ...],
    dispatched: str | None,
    wants_plan: str | None,
) -> Decision:
    mode, estimates = memory.mode, memory.estimates
    return Decision(
        time_s=cycle.snapshot.time_s,
        mode=mode.mode,
        mode_reason=mode.reason,
        live=cycle.live,
        references=references,
        targets=memory.targets,
        dispatched=dispatched,
        wants_plan=wants_plan,
        readiness=readiness,
        alarms=memory.alarms,
        events=tuple(cycle.events),
        replies=replies,
        assets=asset_views(cycle, memory, roles),
        flows=flow_views(cycle, memory),
        master=memory.mastery.unit,
        frequency_hz=cycle.seen.frequency_hz,
        breaker_closed=cycle.seen.breaker_closed,
        grid_healthy_for_s=0.0 if mode.healthy_since_s is None else cycle.now_s - mode.healthy_since_s,
        load_kw=demand_kw(memory),
        area_load_kw=estimates.area_kw,
        available_kw=estimates.available_kw,
        heat_load_kw=estimates.heat_kw,
        cost_per_h=cost_per_h(cycle, memory, roles),
        buy_price=cycle.buy_price,
        sell_price=cycle.sell_price,
        month_peak_kw=memory.accounts.month_peak_kw,
        exchange_range_kw=_exchange_range_kw(cycle, memory, roles) if cycle.snapshot.wants_exchange_range else None,
    )


def _exchange_range_kw(cycle: Cycle, memory: Memory, roles: Roles) -> tuple[float, float] | None:
    if (
        memory.mode.mode is not Mode.GRID_CONNECTED
        or not memory.estimates.balanced
        or cycle.seen.flow_lost(cycle.site.root)
    ):
        return None
    situation = situation_of(cycle, memory, roles)
    feasible = exchange_range(situation.site, situation.state)
    return feasible.min_kw, feasible.max_kw
