"""Ceilings for renewables. One that is not curtailed may rise as far as the plant could take up by itself."""

from math import inf

from controller.control.cycle import Cycle
from controller.control.decision import Targets
from controller.control.layout import clip
from controller.control.memory import ByName, Memory
from controller.control.roles import SILENT, Roles

ISLAND_ROOM = 0.005  # of the units' ratings
SURPLUS_HZ = 0.1  # above this the room is already taken
ALL_TAKEN = 1e-4  # of its rating
PROBE_SHARE, PROBE_PLANT_SHARE = 0.02, 0.005  # of its rating, and of the units'


def ceilings_kw(cycle: Cycle, memory: Memory, roles: Roles, targets: Targets) -> dict[str, float]:
    layout = cycle.layout
    names = [
        name for name, unit in cycle.site.renewables.items() if unit.curtailable and cycle.takes(name, "power_ref_kw")
    ]
    if not names:
        return {}
    own_kw = _own_room_kw(cycle, memory, roles, targets)
    room_kw = _room_kw(cycle, memory, targets, own_kw)
    # With every unit at its minimum, the least surplus would send an island's frequency up with nothing to stop it.
    lacking_kw = ISLAND_ROOM * layout.capacity_kw - sum(own_kw.values()) if memory.mode.islanded else 0.0
    total_kw = sum(targets.power_kw[name] for name in names)
    ceilings = {}
    for name in names:
        role, lapse, kw = roles.get(name), memory.lapses.get(name), targets.power_kw[name]
        if role and not role.steered:
            if role.state == SILENT and name in memory.setpoints.power_kw:
                ceilings[name] = memory.setpoints.power_kw[name]
            continue
        if lapse and lapse.probe_kw is not None:
            kw = lapse.probe_kw
        elif lacking_kw > 0 and total_kw > lacking_kw:
            kw *= 1 - lacking_kw / total_kw
        elif kw >= targets.available_kw[name] - ALL_TAKEN * layout.rating_kw[name] and cycle.deviation_hz < SURPLUS_HZ:
            # Without a reading of what it could give, only a little room above shows that it has more.
            probe_kw = max(PROBE_SHARE * layout.rating_kw[name], PROBE_PLANT_SHARE * layout.capacity_kw)
            kw += max(
                room_kw[layout.area[name]] / len(names), 0.0 if cycle.seen.has(name, "available_kw") else probe_kw
            )
        ceilings[name] = clip(kw, 0.0, layout.rating_kw[name])
    return ceilings


def _own_room_kw(cycle: Cycle, memory: Memory, roles: Roles, targets: Targets) -> dict[str, float]:
    """What each area's balancing units could give up."""
    site, master = cycle.site, memory.mastery.unit
    room_kw = dict.fromkeys(site.areas, 0.0)
    for name, unit in site.units.items():
        holds_frequency = cycle.island_gain_kw_per_hz(name) or (name == master if master else unit.grid_forming)
        if name not in roles and (unit.control == "ffc" or (memory.mode.islanded and holds_frequency)):
            room_kw[cycle.layout.area[name]] += max(0.0, targets.power_kw[name] - cycle.limits_kw(memory, name)[0])
    return room_kw


def _room_kw(cycle: Cycle, memory: Memory, targets: Targets, own_kw: ByName) -> dict[str, float]:
    """For each area, its own room and what could leave over its tie."""
    room_kw: dict[str, float] = {}
    for area in cycle.site.areas_from_root:
        parent = cycle.site.areas[area].parent
        beyond_kw = room_kw[parent] if parent else 0.0 if memory.mode.islanded else inf
        outflow_kw = targets.flow_kw[area] - cycle.layout.flow_span_kw.get(area, (-inf, inf))[0]
        room_kw[area] = own_kw[area] + clip(outflow_kw, 0.0, beyond_kw)
    return room_kw
