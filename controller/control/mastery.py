"""Choose an island's master, and hand the role over without a gap.

The new master is commanded first, and the old one released only when the new one reports the role. A running generator
is preferred to a battery, as in Ma et al.'s second mode, unless it idles at its minimum. No unit is made master behind
an FFC unit, which would hold the flow against it; so where the root has an FFC unit, that is the master, or there is
none.
"""

from dataclasses import replace

from controller.control.ceilings import ISLAND_ROOM
from controller.control.cycle import Cycle
from controller.control.decision import Mode
from controller.control.memory import Mastery, Memory, Phase, Stage
from controller.control.roles import SILENT, Roles, is_on
from controller.control.sequencing import TURNING, formers

REFUSAL_S = 600.0  # before a unit that did not take the role is asked again
HOLDING_HZ = 0.2
RETURN_ROOM = (
    4  # times the room that an island needs, before a unit that gave up the role for want of it is master again
)


def elect(cycle: Cycle, memory: Memory, roles: Roles) -> Memory:
    before = memory.mastery
    mastery = _finish_handover(cycle, memory, roles, before)
    if mastery.unit is None and not cycle.seen.breaker_closed:
        acting = [name for name in cycle.site.units if cycle.seen.get(name, "master") == 1 and name != mastery.outgoing]
        mastery = replace(mastery, unit=acting[0]) if acting else mastery
    chosen = _choose(cycle, memory, roles, mastery)
    if chosen != mastery.unit:
        unconfirmed = mastery.outgoing is not None and mastery.outgoing != chosen and not took_role(cycle, mastery)
        outgoing = mastery.outgoing if unconfirmed else mastery.unit
        mastery = replace(mastery, unit=chosen, outgoing=None if cycle.is_row else outgoing, since_s=cycle.now_s)
    if mastery.unit != before.unit:
        cycle.event("master", mastery.unit or "site", "is to be master" if mastery.unit else "has no master now")
    for name, refused_s in mastery.refused_s.items():
        if not cycle.lasted(refused_s, REFUSAL_S):
            cycle.alarm(f"{name}: not master", f"{name} did not take the master's role when told to")
    return memory if mastery is before else replace(memory, mastery=mastery)


def took_role(cycle: Cycle, mastery: Mastery) -> bool:
    if mastery.unit is None or not cycle.live or cycle.is_row:
        return True
    if cycle.seen.has(mastery.unit, "master"):
        return cycle.seen.get(mastery.unit, "master") == 1
    return mastery.unit not in cycle.snapshot.write_failures and cycle.timed_out(mastery.since_s, 1.0)


def _finish_handover(cycle: Cycle, memory: Memory, roles: Roles, mastery: Mastery) -> Mastery:
    timeout_s = cycle.settings.breaker_timeout_s
    if took_role(cycle, mastery):
        outgoing = mastery.outgoing
        if outgoing is None or outgoing in cycle.seen.silent:
            return mastery
        released = cycle.seen.get(outgoing, "master") == 0 or not is_on(roles, outgoing) or not cycle.live
        unreported = not cycle.seen.has(outgoing, "master") and cycle.timed_out(mastery.since_s, timeout_s)
        return replace(mastery, outgoing=None) if released or unreported else mastery
    unit = mastery.unit
    expected = unit and memory.mode.islanded and not cycle.seen.dead_bus and is_on(roles, unit)
    if not (
        unit and expected and cycle.seen.get(unit, "master") == 0 and cycle.persists(f"{unit} is not master", timeout_s)
    ):
        return mastery
    refused_s = {**mastery.refused_s, unit: cycle.now_s}
    return replace(mastery, unit=mastery.outgoing, outgoing=unit, since_s=cycle.now_s, refused_s=refused_s)


def _choose(cycle: Cycle, memory: Memory, roles: Roles, mastery: Mastery) -> str | None:
    mode, site, current = memory.mode, cycle.site, mastery.unit
    if not mode.islanded and mode.stage is not Stage.OPENING:
        return None
    if mode.stage is Stage.ENERGISING:
        if current is None and any(run.phase is Phase.STARTING and not run.failures for run in memory.runs.values()):
            return None  # load that cannot be switched off may need them all
        able = [name for name in formers(cycle) if _commandable(cycle, name) and memory.runs[name].phase in TURNING]
        return max(able, key=lambda name: _merit(cycle, memory, mastery, name), default=None)
    role = roles.get(current) if current else None
    out_of_reach = role is not None and not role.steered and role.pin_kw is not None
    if role and out_of_reach and (role.state != SILENT or abs(cycle.deviation_hz) < HOLDING_HZ):
        return current  # it cannot be released, and seems to do the job
    sharing = any(cycle.island_gain_kw_per_hz(name) and is_on(roles, name) for name in site.units)
    if sharing and current is None and (mode.mode is Mode.UNPLANNED_ISLANDING or mode.stage is Stage.OPENING):
        return None  # droop shares the shock as dispatch planned, where a master would take it all
    candidates = [name for name in site.units if _fit(cycle, memory, roles, mastery, name)]
    if chosen := max(candidates, key=lambda name: _merit(cycle, memory, mastery, name), default=None):
        return chosen
    fixed = current is not None and not _commandable(cycle, current) and cycle.seen.get(current, "master") == 1
    return current if fixed or (current and is_on(roles, current) and not _relieved(cycle, roles, current)) else None


def _relieved(cycle: Cycle, roles: Roles, master: str) -> bool:
    return any(unit.droop_kw_per_hz and name != master and name not in roles for name, unit in cycle.site.units.items())


def _commandable(cycle: Cycle, name: str) -> bool:
    return cycle.site.units[name].grid_forming and cycle.takes(name, "master_command")


def _fit(cycle: Cycle, memory: Memory, roles: Roles, mastery: Mastery, name: str) -> bool:
    if not _commandable(cycle, name) or (
        name in mastery.refused_s and not cycle.lasted(mastery.refused_s[name], REFUSAL_S)
    ):
        return False
    if name in roles and not (roles[name].state == Phase.WARMING and name == mastery.unit):
        return False
    area: str | None = cycle.layout.area[name]
    while area is not None:
        holder = cycle.site.ffc_units.get(area, name)
        if holder != name and is_on(roles, holder):
            return False
        area = cycle.site.areas[area].parent
    return True


def _merit(cycle: Cycle, memory: Memory, mastery: Mastery, name: str) -> tuple[float, ...]:
    battery = cycle.site.batteries.get(name)
    if battery:
        soc = cycle.seen.get(name, "soc_percent")
        willing = 0.0 if soc is None or soc <= battery.soc_min_percent else 1.0 if soc <= battery.floor_percent else 2.0
    else:
        willing = 2.0 if memory.runs[name].wanted else 0.5
    ranks = name == mastery.preferred, battery is None, name == mastery.unit
    return willing, not _idles(cycle, memory, mastery, name), *ranks, cycle.layout.rating_kw[name]


def _idles(cycle: Cycle, memory: Memory, mastery: Mastery, name: str) -> bool:
    """Whether a unit sits at its lower limit, so that as master it would need renewables curtailed to give it room.

    An engine that can be stopped is left to the rules, which will stop it.
    """
    generator = cycle.site.generators.get(name)
    kw = memory.targets.power_kw.get(name) if memory.targets and not (cycle.is_row or cycle.seen.dead_bus) else None
    if kw is None or not cycle.site.renewables or (generator and generator.commitment):
        return False
    needed_kw = ISLAND_ROOM * cycle.layout.capacity_kw * (1 if name == mastery.unit else RETURN_ROOM)
    return kw - cycle.limits_kw(memory, name)[0] < needed_kw
