"""What each kind of violation means, in words, and how grave it is."""

from collections.abc import Iterable

from controller.dispatch.program import Rank
from controller.dispatch.result import Violation

KINDS = {
    "surplus": (Rank.PHYSICAL, "{name} has {size} that nothing can take or curtail"),
    "deficit": (Rank.PHYSICAL, "{name} lacks {size} even with all its load shed"),
    "critical_load": (Rank.CRITICAL, "{size} of the critical load of {name} cannot be served"),
    "charge_band": (Rank.CHARGE_BAND, "{name} draws {size} on the charge that is kept for balancing"),
    "unit_stopped": (Rank.RUNNING, "{name} must stop: nothing can take its minimum output of {size}"),
    "islanding_reserve": (Rank.ISLANDING, "{name} would be {size} past its limit if the grid were lost"),
    "no_droop": (Rank.ISLANDING, "no running unit has a droop gain to pick up {size} if the grid were lost"),
    "frequency": (Rank.ISLANDING, "frequency would leave its band by {size} if the grid were lost"),
    "ride_through": (Rank.RIDE_THROUGH, "the batteries are {size} short of carrying the critical load long enough"),
    "largest_unit": (Rank.VARIATION, "losing {name} would leave {size} unserved"),
    "variation_reserve": (Rank.VARIATION, "the variation reserve of {name} is {size} short"),
    "schedule": (Rank.SCHEDULE, "the exchange is {size} off its schedule"),
}
AFTER = "_after_islanding"


def _meaning(kind: str) -> tuple[Rank, str]:
    """The network's layer brings kinds of its own."""
    if kind in KINDS:
        return KINDS[kind]
    limit = kind.removesuffix(AFTER).replace("_", " ")
    if kind.endswith(AFTER):
        return Rank.ISLANDING, f"{{name}} would be {{size}} past its {limit} limit if the grid were lost"
    return Rank.VOLTAGE, f"{{name}} is {{size}} past its {limit} limit"


def violation(kind: str, name: str, amount: float, unit: str = "kW") -> Violation:
    size = f"{amount:,.1f} {unit}" if amount >= 10 else f"{amount:.3g} {unit}"
    message = _meaning(kind)[1].format(name=name, size=size)
    return Violation(kind, name, round(amount, 6), unit, message)


def rank_of(found: Violation) -> Rank:
    return _meaning(found.kind)[0]


def gravest_first(violations: Iterable[Violation]) -> tuple[Violation, ...]:
    """The largest of each kind and name."""
    largest = {(found.kind, found.name): found for found in sorted(violations, key=lambda found: found.amount)}
    return tuple(sorted(largest.values(), key=lambda found: (-rank_of(found), -found.amount)))


def gravity(violations: Iterable[Violation]) -> list[float]:
    """Compares as the order of relaxation does."""
    totals = dict.fromkeys(reversed(Rank), 0.0)
    for found in violations:
        totals[rank_of(found)] += found.amount
    return [round(total, 2) for total in totals.values()]
