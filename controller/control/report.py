"""The parts of a decision that are for people: alarms, each asset's state, the flows and the cost."""

from dataclasses import replace

from controller.control.cycle import Cycle
from controller.control.decision import Alarm, AssetView, FlowView, Mode, Severity
from controller.control.memory import Memory
from controller.control.references import reason_for
from controller.control.roles import MANUAL, SILENT, Roles, is_on
from controller.dispatch.costs import cost_curves, delivery_cost_per_kwh
from controller.site.schema import PCC

OVERLOAD = 0.02
OFF_FREQUENCY_HZ = 0.2
LASTING_S = 10.0


def raise_plant_alarms(cycle: Cycle, memory: Memory, roles: Roles) -> None:
    seen, snapshot = cycle.seen, cycle.snapshot
    for name in seen.silent:
        cycle.alarm(
            f"{name}: no reply", f"{name} does not answer", Severity.CRITICAL if name == PCC else Severity.WARNING
        )
    for name, doubt in seen.doubts.items():
        cycle.alarm(f"{name}: bad reading", f"{name} gives readings that cannot be used ({doubt})")
    for name, why in snapshot.write_failures.items():
        if name not in seen.silent and cycle.live:
            cycle.alarm(f"{name}: write failed", f"a write to {name} failed: {why}")
    for key, message in snapshot.host_alarms.items():
        cycle.alarm(key, message)
    for name in cycle.layout.span_kw:
        if name in seen.sound:
            continue
        if seen.get(name, "fault"):
            cycle.alarm(f"{name}: fault", f"{name} reports a fault")
        elif name in roles and roles[name].state == MANUAL:
            cycle.alarm(f"{name}: in manual", f"{name} is in local or manual mode, and is dispatched around")
    if cycle.price_lost:
        cycle.alarm("pcc: no price", "no price is known for now, so the last one stands")
    if not memory.estimates.balanced and not seen.silent and not seen.dead_bus:
        cycle.alarm(
            "site: load unknown", "no meter gives the load; add power_kw to the grid's device, or to the loads'"
        )
    _raise_limit_alarms(cycle)


def _raise_limit_alarms(cycle: Cycle) -> None:
    if abs(cycle.deviation_hz) > OFF_FREQUENCY_HZ:
        message = f"frequency is {cycle.seen.frequency_hz:.2f} Hz"
        cycle.alarm("site: off frequency", message, Severity.CRITICAL, after_s=LASTING_S)
    for area, (low_kw, high_kw) in cycle.layout.flow_span_kw.items():
        kw, slack_kw = cycle.seen.flow_kw.get(area, 0.0), OVERLOAD * max(high_kw, -low_kw)
        if not cycle.is_row and not low_kw - slack_kw <= kw <= high_kw + slack_kw:
            meter = cycle.layout.meter[area]
            cycle.alarm(f"{meter}: overload", f"{meter} carries {kw:.0f} kW, past its limit", after_s=LASTING_S)


def settle_alarms(cycle: Cycle, memory: Memory) -> tuple[Alarm, ...]:
    """The alarms now active, the worst first, with an event for each that came or went."""
    active = {alarm.key: alarm for alarm in memory.alarms}
    alarms = []
    for key, (severity, message) in cycle.raised.items():
        if (known := active.pop(key, None)) is None:
            cycle.event("alarm", key, message)
            known = Alarm(key, severity, message, cycle.snapshot.time_s)
        alarms.append(known if known.message == message else replace(known, severity=severity, message=message))
    for key in active:
        cycle.event("cleared", key, "cleared")
    return tuple(sorted(alarms, key=lambda alarm: (alarm.severity is not Severity.CRITICAL, alarm.key)))


def asset_views(cycle: Cycle, memory: Memory, roles: Roles) -> dict[str, AssetView]:
    site, seen, targets = cycle.site, cycle.seen, memory.targets
    views = {}
    for name in cycle.layout.span_kw:
        boiler = name in site.boilers
        target_kw = (targets.heat_kw if boiler else targets.power_kw).get(name) if targets else None
        measured_kw = seen.get(name, "heat_kw" if boiler else "power_kw")
        state = _state(cycle, memory, roles, name, target_kw)
        views[name] = AssetView(
            state, measured_kw, target_kw, *reason_for(memory, roles, name), seen.get(name, "soc_percent")
        )
    for name, load in site.loads.items():
        state, (reason, limit) = "served", ("served in full", None)
        target_kw = targets.flexible_kw.get(name) if targets else None
        if name in memory.cuts or (targets and targets.shed_kw.get(name, 0.0) > 1e-3):
            state, (reason, limit) = "shed", reason_for(memory, roles, name)
        elif targets and load.flexible:
            state, reason = "running" if target_kw else "off", f"set to {target_kw:.0f} kW by {targets.guided_by}"
        views[name] = AssetView(
            SILENT if name in seen.silent else state, seen.get(name, "power_kw"), target_kw, reason, limit
        )
    for name in (*site.heat_loads, *site.heat_stores):
        target_kw = targets.heat_kw.get(name) if targets else None
        state = SILENT if name in seen.silent else "served" if name in site.heat_loads else "running"
        views[name] = AssetView(state, seen.get(name, "heat_kw"), target_kw, "", None, seen.get(name, "soc_percent"))
    if site.grid:
        state = {True: "closed", False: "open", None: SILENT}[seen.breaker_closed]
        off_or_leaving = memory.mode.islanded or memory.mode.mode is Mode.PLANNED_ISLANDING
        reason, limit = (memory.mode.reason, None) if off_or_leaving else reason_for(memory, roles, PCC)
        views[PCC] = AssetView(state, seen.flow_kw.get(site.root), targets.grid_kw if targets else None, reason, limit)
    return views


def _state(cycle: Cycle, memory: Memory, roles: Roles, name: str, target_kw: float | None) -> str:
    if name in roles:
        return str(roles[name].state)
    if cycle.seen.get(name, "asleep") == 1:
        return "asleep"
    if name in cycle.site.renewables and memory.targets and target_kw is not None:
        return (
            "curtailed"
            if target_kw < memory.targets.available_kw[name] - 0.001 * cycle.layout.rating_kw[name]
            else "running"
        )
    return "master" if name == memory.mastery.unit else "running"


def flow_views(cycle: Cycle, memory: Memory) -> dict[str, FlowView]:
    views = {}
    for area in cycle.site.areas_from_root:
        kw, span_kw = cycle.seen.flow_kw.get(area), cycle.layout.flow_span_kw.get(area)
        max_kw = None if span_kw is None else abs(span_kw[0]) if kw and kw < 0 else span_kw[1]
        views[area] = FlowView(kw, memory.targets.flow_kw[area] if memory.targets else None, max_kw)
    return views


def cost_per_h(cycle: Cycle, memory: Memory, roles: Roles) -> float | None:
    """On the true curves, at the measured powers. The demand charge is no hourly cost, and is left out."""
    site, power_kw = cycle.site, memory.estimates.power_kw
    if cycle.is_row:
        return memory.targets.cost_per_h if memory.targets else None
    if cycle.seen.blind or (grid_kw := cycle.seen.flow_kw.get(site.root)) is None:
        return None
    cost = grid_kw * ((cycle.buy_price if grid_kw > 0 else cycle.sell_price) or 0.0)
    cost += sum(curve.at(max(0.0, power_kw[name])) for name, curve in cost_curves(site).items() if is_on(roles, name))
    for name, unit in (*site.batteries.items(), *site.renewables.items()):
        cost += delivery_cost_per_kwh(unit) * max(0.0, power_kw[name])
    for name, cut in memory.cuts.items():
        cost += (cut.demand_kw - cut.allowed_kw) * (shed.cost_per_kwh if (shed := site.loads[name].shed) else 0.0)
    return cost
