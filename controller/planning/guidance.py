"""What a plan or a rule tells the dispatch of one interval."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class SetPoints:
    """The two levels on which Ma et al.'s rules turn, and which their genetic algorithm tunes."""

    switch_kw: float  # above this net load the generators take over from the battery
    charge_to_percent: float  # running generators charge the battery up to here


@dataclass(frozen=True)
class Guidance:
    """A plan steers by prices and commitment, and a rule by `hold_kw`. Limits and reserves outrank both."""

    source: str  # "plan", or the rule's name
    reason: str = ""  # for people, such as the letter of a rule's set point
    running: Mapping[str, bool] = field(default_factory=dict)  # the generators that have `commitment`
    master: str | None = None  # an island's grid-forming unit; None leaves the choice open
    stored_value_per_kwh: Mapping[str, float] = field(default_factory=dict)  # of a kWh inside each battery
    planned_kw: Mapping[str, float] = field(default_factory=dict)  # by battery; settles a tie between prices
    hold_kw: Mapping[str, float] = field(default_factory=dict)  # by battery; kept whatever the prices
    peak_cap_kw: float | None = None  # import up to here costs no further demand charge
    flexible_kw: Mapping[str, float] = field(default_factory=dict)
    heat_store_kw: Mapping[str, float] = field(default_factory=dict)  # positive when it supplies heat
    set_points: SetPoints | None = None  # from the genetic algorithm: run the rules with these
