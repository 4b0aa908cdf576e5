"""Droop gains: those in force, and the order in which new ones are written.

Losing the grid moves frequency by the exchange over the sum of the gains, so lowering a gain pushes every other unit
harder. Gains therefore rise first and fall a cycle later. A gain rises only once its unit has made the room that it
asks for, and falls at once if its unit's new reference leaves no room for the old one.
"""

from collections.abc import Collection

from controller.control.cycle import Cycle
from controller.control.decision import Targets
from controller.control.memory import ByName, Memory

PATIENCE_S = 10.0  # for a rise, after which the falls go ahead without it
SAME = 1e-3


def flow_gain_kw_per_hz(cycle: Cycle, memory: Memory, name: str) -> float:
    """Of an FFC unit whose device closes the flow loop."""
    read = cycle.seen.get(name, "flow_droop_kw_per_hz")
    for gain in (read, memory.flow_gains_kw_per_hz.get(name), cycle.site.units[name].flow_droop_kw_per_hz):
        if gain is not None:
            return gain
    return cycle.layout.installed_below_kw_per_hz[cycle.layout.area[name]]


def next_gains(
    cycle: Cycle, memory: Memory, targets: Targets, adjustable: Collection[str], references_kw: ByName
) -> dict[str, float]:
    wanted = {name: gain for name, gain in targets.droop_kw_per_hz.items() if name in adjustable}
    if cycle.is_row or not cycle.live:
        return wanted
    now = {name: cycle.gains_kw_per_hz[name] for name in targets.droop_kw_per_hz}
    if memory.mode.islanded:
        return wanted if abs(cycle.deviation_hz) < 0.05 else {name: now[name] for name in wanted}
    exchange_kw = cycle.seen.flow_kw.get(cycle.site.root, targets.grid_kw)
    rising = [name for name, gain in wanted.items() if gain > now[name] * (1 + 10 * SAME) + SAME]
    raised_sum = sum(max(gain, wanted.get(name, gain)) for name, gain in now.items())
    drop_hz = exchange_kw / raised_sum if raised_sum else 0.0
    overdue = cycle.lasted(memory.dispatched_s, PATIENCE_S)

    def fits(name: str, gain: float, from_kw: float) -> bool:
        low_kw, high_kw = cycle.limits_kw(memory, name)
        slack_kw = 0.005 * cycle.layout.rating_kw[name]
        return low_kw - slack_kw <= from_kw + gain * drop_hz <= high_kw + slack_kw

    gains = {}
    for name, gain in wanted.items():
        measured_kw = memory.estimates.power_kw[name]
        if name in rising:
            goes = overdue or fits(name, gain, measured_kw)
        else:
            goes = overdue or not rising or not fits(name, now[name], references_kw.get(name, targets.power_kw[name]))
        gains[name] = gain if goes else now[name]
    return gains
