"""One dispatch within the step: guidance, commitment, shedding and the solve, kept as targets."""

from dataclasses import replace

from controller.control.commitment import commit
from controller.control.cycle import Cycle
from controller.control.decision import Severity, Targets
from controller.control.mastery import elect
from controller.control.memory import Memory, Phase, Run
from controller.control.roles import Roles, is_on, roles_of
from controller.control.sequencing import may_stop, sequence
from controller.control.shedding import restoration_due, restore, shed
from controller.control.situation import CRITICAL, Situation, demand_kw, guided, harm_of, situation_of
from controller.dispatch.result import Dispatch, Violation
from controller.planning.guidance import Guidance
from controller.planning.guide import guide
from controller.planning.plan import Plan

SURPLUS_HZ = 0.3


def redispatch(cycle: Cycle, memory: Memory, roles: Roles, plan: Plan | None) -> tuple[Memory, Roles]:
    situation = situation_of(cycle, memory, roles)
    whole = situation.changed(load_kw=demand_kw(memory)) if memory.cuts else situation
    guidance = guide(whole.site, whole.state, cycle.snapshot.time_s, plan)
    before = memory
    memory = commit(cycle, memory, roles, guided(cycle, memory, whole, guidance), guidance)
    if guidance.master != memory.mastery.preferred:
        memory = replace(memory, mastery=replace(memory.mastery, preferred=guidance.master))
    if memory is not before:
        memory = sequence(cycle, memory)
        roles = roles_of(cycle, memory)
        memory = elect(cycle, memory, roles)
        situation = situation_of(cycle, memory, roles)
    situation = guided(cycle, memory, situation, guidance)
    if restoration_due(cycle, memory):
        memory = restore(cycle, memory, _without_flexible(situation))
        situation = _with_loads(memory, situation)
    situation, result = _solve(cycle, situation)
    if cycle.live and not cycle.is_row and (lighter := shed(cycle, memory, situation, result)) is not memory:
        memory = lighter
        situation, result = _solve(cycle, _with_loads(memory, situation))
    if result.stopped:
        memory = _stop_at_once(cycle, memory, result.stopped)
        roles = roles_of(cycle, memory)
    targets = _targets(cycle, memory, roles, situation, result, guidance)
    setpoints = replace(memory.setpoints, correction_kw={})  # the new targets already answer the load as it is
    return replace(
        memory, targets=targets, precedent=result.precedent, dispatched_s=cycle.now_s, setpoints=setpoints
    ), roles


def _with_loads(memory: Memory, situation: Situation) -> Situation:
    fixed_kw = {name: kw for name, kw in memory.estimates.drawn_kw.items() if not situation.site.loads[name].flexible}
    return situation.changed(load_kw={**situation.state.load_kw, **fixed_kw})


def _without_flexible(situation: Situation) -> Situation:
    idle = {name: 0.0 for name, load in situation.site.loads.items() if load.flexible}
    return situation.changed(load_kw={**situation.state.load_kw, **idle})


def _solve(cycle: Cycle, situation: Situation) -> tuple[Situation, Dispatch]:
    """Flexible load gives way before any other load, or a reserve, does."""
    solve = Situation.try_out if cycle.snapshot.hurry else Situation.solve
    result = solve(situation)
    steered = [n for n, load in situation.site.loads.items() if load.flexible and situation.state.load_kw[n] > 0]
    if steered and (harm := harm_of(situation.site, result)):
        lighter = _without_flexible(situation)
        if harm_of(situation.site, second := solve(lighter)) < harm:
            return lighter, second
    return situation, result


def _stop_at_once(cycle: Cycle, memory: Memory, names: tuple[str, ...]) -> Memory:
    """Nothing can take their minimum output. A passing surplus is ridden out, and one that frequency shows is not."""
    urgent = cycle.is_row or (cycle.live and cycle.deviation_hz > SURPLUS_HZ)
    runs = dict(memory.runs)
    for name in names:
        if not cycle.takes(name, "run_command") or name in memory.orders:
            continue
        if urgent and (cycle.is_row or name != memory.mastery.unit):
            cycle.event("unit", name, "stopped at once: nothing can take its minimum output")
            runs[name] = Run(Phase.STOPPED if cycle.is_row else Phase.STOPPING, cycle.now_s, cycle.now_s, wanted=False)
        elif may_stop(cycle, name, runs[name]):
            runs[name] = replace(runs[name], wanted=False)
    return replace(memory, runs=runs)


def _targets(
    cycle: Cycle, memory: Memory, roles: Roles, situation: Situation, result: Dispatch, guidance: Guidance
) -> Targets:
    site, state = cycle.site, situation.state
    reasons = {} if cycle.is_row else result.reasons  # a study has no use for the sentences, and they take time
    cut_kw = {name: cut.demand_kw - cut.allowed_kw for name, cut in memory.cuts.items()}
    notes = (*result.notes, "the full dispatch missed its deadline") if cycle.snapshot.hurry else result.notes
    return Targets(
        status=result.status,
        cost_per_h=result.cost_per_h,
        grid_kw=result.grid_kw,
        power_kw=dict(result.power_kw),
        flow_kw=dict(result.flow_kw),
        shed_kw={name: result.shed_kw.get(name, 0.0) + cut_kw.get(name, 0.0) for name in {**result.shed_kw, **cut_kw}},
        critical_kw=harm_of(situation.site, result).critical_kw,
        flexible_kw={
            name: max(0.0, state.load_kw[name] - result.shed_kw.get(name, 0.0))
            for name, load in site.loads.items()
            if load.flexible
        },
        heat_kw=dict(result.heat_kw),
        reactive_kvar=dict(result.reactive_ref_kvar),
        droop_kw_per_hz=dict(result.droop_kw_per_hz),
        running=tuple(name for name in site.generators if is_on(roles, name) and name not in result.stopped),
        armed=result.armed,
        unavailable=tuple(sorted(name for name in state.unavailable if name in site.units)),
        reasons={name: reason.text for name, reason in reasons.items()},
        limits={name: reason.limit for name, reason in reasons.items() if reason.limit},
        violations={_key(each): each.message for each in reversed(result.violations)},
        marginal_price=dict(result.marginal_price_per_kwh),
        notes=notes,
        guided_by=guidance.source,
        load_kw=dict(state.load_kw),
        area_load_kw=memory.estimates.area_kw,
        available_kw=memory.estimates.available_kw,
        heat_load_kw=sum(memory.estimates.heat_kw.values()),
        exchange_held=state.islanded or state.schedule_kw is not None,
        import_cap_kw=state.peak_cap_kw,
        island_ready=bool(result.island_ready),
    )


def _key(violation: Violation) -> str:
    """One sagging feeder is one alarm, with its worst bus in the message."""
    subject = "network" if violation.kind.startswith("voltage") else violation.name
    return f"{subject}: {violation.kind.replace('_', ' ')}"


def raise_dispatch_alarms(cycle: Cycle, memory: Memory) -> None:
    if (targets := memory.targets) is None:
        return
    for key, message in targets.violations.items():
        critical = key.endswith(CRITICAL.replace("_", " "))
        cycle.alarm(key, message, Severity.CRITICAL if critical else Severity.WARNING, after_s=0 if critical else 5)
    if targets.notes:
        cycle.alarm("dispatch: fallback", "; ".join(targets.notes))
    for name, cut in memory.cuts.items():
        severity = Severity.WARNING if cycle.site.loads[name].shed else Severity.CRITICAL
        cycle.alarm(f"{name}: shed", f"{cut.demand_kw - cut.allowed_kw:.0f} kW of {name} is shed", severity)
