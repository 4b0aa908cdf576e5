"""When to dispatch again, and when to ask for a new plan.

A change of circumstances, such as a trip, calls for a dispatch at once. A swing of load or wind does not, since the
reserves are there to take it: only when one of them is used up.
"""

from collections.abc import Iterator
from datetime import datetime
from math import inf

from controller.control.cycle import Cycle
from controller.control.decision import Readiness, Ready, Targets
from controller.control.estimate import RIDING_SHARE
from controller.control.late import can_wait
from controller.control.memory import ByName, Memory
from controller.control.roles import Roles, active_holder
from controller.control.shedding import must_cut_critical, restoration_due
from controller.control.situation import agreed_exchange_kw, demand_kw, runs_as_island
from controller.planning.plan import Plan

DEADBAND = 0.002  # of the units' ratings
NEAR_LIMIT = 0.01  # of a unit's rating
FEWEST_S = 1.0  # between dispatches that swings call for
OFF_FREQUENCY_HZ = 0.1
SURPRISE = 0.2  # of the load
SURPRISE_PERCENT = 10.0  # of charge
REPLAN_PAUSE_S = 300.0


def circumstances_of(cycle: Cycle, memory: Memory, roles: Roles, plan: Plan | None) -> dict[str, str]:
    """What a dispatch rests on, each put so that a change of it reads as a reason."""
    found = {name: f"{name}: {role.state}" for name, role in roles.items()}
    found |= {f"order {name}": f"{name}: ordered to {order.kw}" for name, order in memory.orders.items()}
    found |= {f"link {name}": f"{name}: no reply" for name in cycle.seen.silent if name in cycle.site.loads}
    found[" mode"] = "the site runs as an island" if runs_as_island(memory) else "the site is on the grid"
    found[" live"] = "control is live" if cycle.live else "shadow mode"
    found[" master"] = f"the master is {memory.mastery.unit}"
    found[" terms"] = f"prices are {cycle.buy_price} and {cycle.sell_price}"
    if (schedule_kw := agreed_exchange_kw(cycle, memory, roles)) is not None:
        found[" schedule"] = f"the exchange is set to {schedule_kw:.1f} kW"
    if plan and (step := plan.step_at(cycle.snapshot.time_s)) is not None:
        made = f" made at {datetime.fromtimestamp(plan.made_s, cycle.site.zone):%H:%M:%S}" if plan.made_s else ""
        found[" plan"] = f"step {step + 1} of the plan{made}"
    return found


def reason_to_dispatch(
    cycle: Cycle, memory: Memory, roles: Roles, circumstances: dict[str, str], readiness: Readiness
) -> str | None:
    targets, before = memory.targets, memory.circumstances
    if targets is None:
        return "there is no dispatch yet"
    if circumstances != before:
        changed = [text for key, text in circumstances.items() if before.get(key) != text]
        return (
            changed[0]
            if changed
            else "no longer so: " + next(before[key] for key in before if key not in circumstances)
        )
    cut_due = cycle.live and not cycle.is_row and must_cut_critical(cycle, memory)
    due = cycle.snapshot.dispatch_due or cycle.lasted(memory.dispatched_s, cycle.settings.dispatch_interval_s)
    if cycle.is_row or (due and not can_wait(cycle, memory)):
        return "the dispatch interval has passed"
    if restoration_due(cycle, memory):
        return "shed load may fit again"
    if not cycle.live or not cycle.lasted(memory.dispatched_s, FEWEST_S):
        return None  # in shadow mode the plant is not ours, so its limits say nothing of our reserves
    if cut_due:
        return "the plant is overloaded"
    if reason := next(_spent_batteries(cycle, memory, roles, targets), None):
        return reason
    if not _has_moved(cycle, memory, targets):
        return None  # a new dispatch would be the same, so a limit that none can keep calls for none
    return next(_spent_reserves(cycle, memory, roles, targets, readiness), None)


def _has_moved(cycle: Cycle, memory: Memory, targets: Targets) -> bool:
    return _moved_kw(memory, targets) > DEADBAND * cycle.layout.capacity_kw


def _moved_kw(memory: Memory, targets: Targets) -> float:
    """How far the estimates are from those that the dispatch was made for."""
    estimates = memory.estimates
    pairs = ((estimates.area_kw, targets.area_load_kw), (estimates.available_kw, targets.available_kw))
    moved_kw = sum(abs(kw - then[name]) for now, then in pairs for name, kw in now.items())
    return moved_kw + abs(sum(estimates.heat_kw.values()) - targets.heat_load_kw)


def _spent_batteries(cycle: Cycle, memory: Memory, roles: Roles, targets: Targets) -> Iterator[str]:
    """A battery that was not dispatched to go past its level calls for another dispatch only if that would differ."""
    for name, battery in cycle.site.batteries.items():
        if name in roles:
            continue
        kw, small_kw = memory.estimates.power_kw[name], NEAR_LIMIT * cycle.layout.rating_kw[name]
        soc = memory.estimates.soc_percent[name]
        spent = (kw > small_kw and soc <= battery.floor_percent) or (kw < -small_kw and soc >= battery.ceiling_percent)
        if abs(cycle.within_limits_kw(memory, name, targets.power_kw[name]) - targets.power_kw[name]) > small_kw:
            yield f"the limits of {name} have narrowed"
        elif spent and (kw * targets.power_kw[name] > small_kw**2 or _has_moved(cycle, memory, targets)):
            yield f"{name} is at {soc:.0f}%"


def _spent_reserves(
    cycle: Cycle, memory: Memory, roles: Roles, targets: Targets, readiness: Readiness
) -> Iterator[str]:
    site, layout, estimates = cycle.site, cycle.layout, memory.estimates
    deadband_kw = DEADBAND * layout.capacity_kw
    if targets.violations:
        yield "the load has moved while a constraint is relaxed"
    if readiness.state is Ready.NOT_READY and site.reserve.islanding != "none":
        yield "the islanding reserve is used up"
    if abs(cycle.deviation_hz) > OFF_FREQUENCY_HZ:
        yield "frequency is off nominal"
    yield from _passed_limits(cycle, targets)
    balancers = [name for name in (*site.ffc_units.values(), memory.mastery.unit) if name and name not in roles]
    yield from _spent_balancers(cycle, memory, targets, balancers)
    master_at_root = memory.mastery.unit in balancers and layout.area[memory.mastery.unit] == site.root
    if targets.exchange_held and not master_at_root and not active_holder(cycle, memory, roles, site.root):
        yield "the load has moved, and no unit holds the exchange"
    if site.batteries and targets.guided_by != "plan" and _moved_kw(memory, targets) > 10 * deadband_kw:
        yield "the load that the batteries follow has moved"
    for name, available_kw in estimates.available_kw.items():
        ceiling_kw = memory.setpoints.power_kw.get(name, inf)
        all_taken = targets.power_kw[name] >= targets.available_kw[name] - deadband_kw
        riding = available_kw >= ceiling_kw - RIDING_SHARE * layout.rating_kw[name]
        if all_taken and riding and available_kw > targets.available_kw[name] + deadband_kw:
            yield f"{name} has more to give"
    if abs(sum(estimates.heat_kw.values()) - targets.heat_load_kw) > 0.02 * targets.heat_load_kw + deadband_kw:
        yield "the heat load has moved"


def _passed_limits(cycle: Cycle, targets: Targets) -> Iterator[str]:
    site, layout = cycle.site, cycle.layout
    for area, kw in cycle.seen.flow_kw.items():
        low_kw, high_kw = layout.flow_span_kw.get(area, (kw, kw))
        if area == site.root and targets.import_cap_kw is not None:
            high_kw = min(high_kw, max(targets.import_cap_kw, targets.grid_kw))
        if not low_kw <= kw <= high_kw:
            yield f"{layout.meter[area]} is past its limit"


def _spent_balancers(cycle: Cycle, memory: Memory, targets: Targets, balancers: list[str]) -> Iterator[str]:
    for name in balancers:
        kw, (low_kw, high_kw) = memory.estimates.power_kw[name], cycle.limits_kw(memory, name)
        near_kw = NEAR_LIMIT * cycle.layout.rating_kw[name]
        if not low_kw + near_kw < kw < high_kw - near_kw:
            yield f"the reserve on {name} is used up"
        elif name == memory.mastery.unit and abs(kw - targets.power_kw[name]) > cycle.tolerance_kw(name):
            yield f"the master, {name}, has moved off its target"


def reason_to_plan(cycle: Cycle, earlier: Memory, memory: Memory, plan: Plan | None) -> str | None:
    """Called in a cycle that has dispatched. Routine plans are for the caller to schedule."""
    if cycle.site.planning.strategy != "predictive":
        return None
    if earlier.targets and memory.targets:
        if earlier.mode.islanded != memory.mode.islanded:
            return "the PCC has moved"
        if earlier.targets.unavailable != memory.targets.unavailable:
            return "other units are available"
    if not cycle.lasted(memory.plan_asked_s, REPLAN_PAUSE_S):
        return None
    step = plan.step_at(cycle.snapshot.time_s) if plan else None
    if plan is None or step is None:
        return "there is no valid plan"
    return _surprise(cycle, memory, plan, step)


def _surprise(cycle: Cycle, memory: Memory, plan: Plan, step: int) -> str | None:
    estimates = memory.estimates
    loads_kw: ByName = {
        n: kw for n, kw in demand_kw(memory).items() if n in plan.load_kw and not cycle.site.loads[n].flexible
    }
    error_kw = sum(kw - plan.load_kw[name][step] for name, kw in loads_kw.items())
    error_kw -= sum(
        kw - plan.available_kw[n][step] for n, kw in estimates.available_kw.items() if n in plan.available_kw
    )
    if abs(error_kw) > max(SURPRISE * sum(loads_kw.values()), 0.05 * cycle.layout.capacity_kw):
        return f"the net load is {abs(error_kw):.0f} kW off its forecast"
    for name, soc in estimates.soc_percent.items():
        if step and name in plan.soc_percent:
            low, high = sorted(plan.soc_percent[name][step - 1 : step + 1])
            if not low - SURPRISE_PERCENT <= soc <= high + SURPRISE_PERCENT:
                return f"the charge of {name} is off the plan"
    cap_kw = None if plan.peak_cap_kw is None else float(plan.peak_cap_kw[step])
    if cap_kw is not None and memory.accounts.month_peak_kw > 1.02 * cap_kw + DEADBAND * cycle.layout.capacity_kw:
        return "the month's peak is above the plan's cap"
    return None
