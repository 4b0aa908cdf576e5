"""A dispatch that missed its cycle's deadline is still of use when it ends, if nothing has changed meanwhile.

A routine dispatch waits for it, or the plant would swing between the quick answer and the full one at every interval.
"""

from dataclasses import replace

from controller.control.cycle import Cycle
from controller.control.memory import Memory
from controller.control.situation import SEARCH_S

ARRIVED = "the full dispatch has ended"


def can_wait(cycle: Cycle, memory: Memory) -> bool:
    """Whether a routine dispatch is better left to the search that is under way."""
    searching = cycle.snapshot.hurry and cycle.snapshot.late is None
    return searching and not cycle.lasted(memory.dispatched_s, cycle.settings.dispatch_interval_s + 2 * SEARCH_S)


def with_late_dispatch(cycle: Cycle, memory: Memory) -> Memory | None:
    """None unless it is the latest, and rests on the same units, loads and terms as the dispatch in force."""
    late = cycle.snapshot.late
    if late is None or late.dispatched_s < memory.dispatched_s or _premises(late) != _premises(memory):
        return None
    setpoints = replace(memory.setpoints, correction_kw={})
    return replace(
        memory, targets=late.targets, precedent=late.precedent, dispatched_s=cycle.now_s, setpoints=setpoints
    )


def _premises(memory: Memory) -> tuple[object, ...]:
    wanted = {name for name, run in memory.runs.items() if run.wanted}
    return memory.circumstances, memory.cuts, memory.mastery.preferred, wanted
