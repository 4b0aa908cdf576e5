"""Every point that stands written in this cycle, each with its reason, in an order that is safe to write."""

from collections.abc import Iterator

from controller.control.cycle import Cycle
from controller.control.decision import Mode, Reference, Targets
from controller.control.layout import clip
from controller.control.mastery import took_role
from controller.control.memory import ByName, Memory, Phase, Setpoints, Stage
from controller.control.roles import SILENT, Roles, holds_flow, is_on, is_steered
from controller.control.sequencing import TURNING
from controller.control.setpoints import slip_hz
from controller.site.schema import PCC

STRAY_S = 5.0
AS_DISPATCHED = "as dispatched at least cost"


def reason_for(memory: Memory, roles: Roles, name: str) -> tuple[str, str | None]:
    """Why an asset is where it is, and the limit that binds."""
    if role := roles.get(name):
        return role.reason, role.state
    if (cut := memory.cuts.get(name)) is not None:
        return f"{cut.demand_kw - cut.allowed_kw:.0f} kW is shed until the plant can carry it with a margin", "supply"
    if memory.targets is None:
        return "waiting for the first dispatch", None
    return memory.targets.reasons.get(name, AS_DISPATCHED), memory.targets.limits.get(name)


def references_of(
    cycle: Cycle, memory: Memory, roles: Roles, setpoints: Setpoints, gains: ByName, flow_gains: ByName
) -> tuple[Reference, ...]:
    """Load goes off before units back down, a setpoint is in place before its unit starts, and the breaker is last."""
    wanted = [
        *_loads(cycle, memory, roles),
        *_gains(memory, gains, flow_gains),
        *_powers(cycle, memory, roles, setpoints),
    ]
    if memory.targets:
        wanted += _others(cycle, memory, roles, memory.targets)
    wanted += [*_runs(cycle, memory, roles), *_masters(cycle, memory, roles), *_breaker(memory)]
    return _writable(cycle, wanted)


def holding_references(cycle: Cycle, memory: Memory) -> tuple[Reference, ...]:
    """Safe hold steers nothing. It withdraws commands, so that nothing closes or starts onto a dead bus unasked."""
    stopped = [name for name, run in memory.runs.items() if run.phase in (Phase.STOPPED, Phase.LOCKED_OUT)]
    wanted = [
        *(Reference(name, "run_command", 0.0, "the bus is dead") for name in stopped if cycle.seen.dead_bus),
        *_breaker(memory),
    ]
    return _writable(cycle, wanted)


def _writable(cycle: Cycle, wanted: list[Reference]) -> tuple[Reference, ...]:
    manual = {name for name, values in cycle.seen.values.items() if values.get("remote") == 0 and name != PCC}
    return tuple(each for each in wanted if each.asset not in manual and cycle.takes(each.asset, each.point))


def _breaker(memory: Memory) -> Iterator[Reference]:
    mode = memory.mode
    opening = mode.stage in (Stage.OPENING, Stage.ISOLATING)
    closing = mode.mode is Mode.RESYNCHRONISING
    yield Reference(PCC, "open_command", float(opening), mode.reason if opening else "no opening is wanted")
    yield Reference(PCC, "close_request", float(closing), mode.reason if closing else "no closing is wanted")


def _loads(cycle: Cycle, memory: Memory, roles: Roles) -> Iterator[Reference]:
    targets = memory.targets
    for name, load in cycle.site.loads.items():
        cut = memory.cuts.get(name)
        if load.flexible:
            kw = targets.flexible_kw[name] if targets and not cycle.seen.dead_bus else 0.0
            why = f"set to {kw:.0f} kW by {targets.guided_by}" if targets else "off until there is a dispatch"
            yield Reference(name, "power_ref_kw", kw, why)
            yield Reference(name, "connect_command", float(kw > 0 or cycle.takes(name, "power_ref_kw")), why)
            continue
        allowed_kw = cut.allowed_kw if cut else None
        if targets and (cycle.is_row or not cycle.live) and load.shed and targets.shed_kw.get(name, 0.0) > 1e-3:
            allowed_kw = max(0.0, targets.load_kw[name] - targets.shed_kw[name])
        reason, limit = ("served in full", None) if allowed_kw is None else reason_for(memory, roles, name)
        # A ceiling has no "off", so the way to lift it is to put it out of reach.
        lifted_kw = 2 * (load.peak_kw or cycle.layout.largest_flow_kw / 2)
        yield Reference(name, "power_ref_kw", lifted_kw if allowed_kw is None else allowed_kw, reason, limit)
        yield Reference(name, "connect_command", float(allowed_kw != 0), reason, limit)
        if load.shed and load.shed.on_islanding:
            armed = targets is not None and name in targets.armed
            why = "the units could not carry it if the grid were lost" if armed else "it need not drop with the grid"
            yield Reference(name, "shed_armed", float(armed), why)


def _gains(memory: Memory, gains: ByName, flow_gains: ByName) -> Iterator[Reference]:
    for name in sorted(gains, key=lambda name: gains[name] < memory.gains_kw_per_hz.get(name, 0.0)):
        yield Reference(name, "droop_kw_per_hz", gains[name], "in proportion to the room that it has for an islanding")
    for name, gain in flow_gains.items():
        yield Reference(name, "flow_droop_kw_per_hz", gain, "the sum of the gains that run at and below its area")


def _powers(cycle: Cycle, memory: Memory, roles: Roles, setpoints: Setpoints) -> Iterator[Reference]:
    targets = memory.targets
    for name, kw in setpoints.power_kw.items():
        reason, limit = reason_for(memory, roles, name)
        if name in cycle.site.units and holds_flow(cycle, name):
            area = cycle.layout.area[name]
            if area == cycle.site.root and memory.mode.islanded and name not in roles:
                reason = f"no flow crosses the PCC, so its reference trims the island's frequency; {reason}"
            yield Reference(name, "flow_ref_kw", setpoints.flow_kw[area], reason, limit)
            continue
        free = name in cycle.site.units and name not in roles and name not in setpoints.correction_kw
        if free and targets and abs(kw - targets.power_kw[name]) > cycle.tolerance_kw(name):
            reason, limit = f"on its way to {targets.power_kw[name]:z.0f} kW; {reason}", "ramp"
        yield Reference(name, "power_ref_kw", kw, reason, limit)


def _others(cycle: Cycle, memory: Memory, roles: Roles, targets: Targets) -> Iterator[Reference]:
    site = cycle.site
    for name, kvar in targets.reactive_kvar.items():
        if is_on(roles, name) and is_steered(roles, name):
            unit = site.units.get(name) or site.renewables[name]
            kvar = clip(kvar, unit.min_kvar, unit.max_kvar)
            yield Reference(name, "reactive_ref_kvar", kvar, "holds voltage and current at least cost")
    for name in site.boilers:
        if name not in roles and name in targets.heat_kw:
            kw = clip(targets.heat_kw[name], *cycle.layout.span_kw[name])
            yield Reference(name, "heat_ref_kw", kw, *reason_for(memory, roles, name))
    for name, store in site.heat_stores.items():
        kw = clip(targets.heat_kw.get(name, 0.0), -store.charge_max_kw, store.discharge_max_kw)
        yield Reference(name, "heat_ref_kw", kw, f"set to {kw:z.0f} kW by {targets.guided_by}")


def _runs(cycle: Cycle, memory: Memory, roles: Roles) -> Iterator[Reference]:
    for name, run in memory.runs.items():
        if not cycle.takes(name, "run_command"):
            continue
        role = roles.get(name)
        if role and role.state == SILENT and name not in memory.setpoints.power_kw:
            continue  # we have told it nothing yet, and do not know what it is doing
        on = run.phase in TURNING or run.phase is Phase.STARTING if cycle.live else run.wanted
        reason = role.reason if role and cycle.live else "it is needed" if on else "it is not needed"
        yield Reference(name, "run_command", float(on), reason)


def _masters(cycle: Cycle, memory: Memory, roles: Roles) -> Iterator[Reference]:
    mastery = memory.mastery
    if mastery.unit and cycle.site.units[mastery.unit].grid_forming:
        off_hz = slip_hz(cycle, memory)
        why = "a little off nominal, to drift into step with the grid" if off_hz else "nominal"
        yield Reference(mastery.unit, "frequency_ref_hz", cycle.site.frequency_hz + off_hz, why)
        yield Reference(mastery.unit, "master_command", 1.0, "it holds the island's frequency")
    for name in cycle.layout.grid_forming:
        if name == mastery.unit:
            continue
        # On the grid a unit may take the role by itself before we see the PCC open, so it is not released at once.
        stray = cycle.seen.get(name, "master") == 1 and cycle.persists(f"{name} is master", STRAY_S)
        if name != mastery.outgoing and not stray:
            continue
        if not took_role(cycle, mastery):
            yield Reference(name, "master_command", 1.0, f"it stays master until {mastery.unit} has taken over")
        elif cycle.seen.breaker_closed is not None:
            yield Reference(name, "master_command", 0.0, "it is not needed as master")
