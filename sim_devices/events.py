"""What can happen to a plant, as plain data that crosses a pipe or comes from a file."""

from dataclasses import dataclass
from typing import Literal

Action = Literal[
    "lose_grid",
    "restore_grid",
    "open_breaker",  # a nuisance trip, with the grid healthy
    "jam_breaker",  # it ignores commands, until `reset`
    "blackout",  # the grid is lost, and every unit stops
    "trip",
    "reset",  # undoes a trip, a jam, local mode, sticking, derating and failing starts
    "fail_starts",  # the next `value` starts
    "local",
    "stick",  # it takes references and does not follow them
    "derate",  # to `value` times its rating
    "set_soc",  # to `value` percent
    "scale_load",  # to `value` times its profile
    "scale_renewable",
    "set_kw",  # pins a load, a heat load or a renewable's available power
    "cut_link",
    "restore_link",
]


@dataclass(frozen=True)
class Event:
    """Without a `target`, it befalls everything that it can."""

    action: Action
    target: str | None = None
    value: float = 1.0

    def __str__(self) -> str:
        has_value = self.action in ("fail_starts", "derate", "set_soc", "scale_load", "scale_renewable", "set_kw")
        parts = (self.action.replace("_", " "), self.target, f"{self.value:.4g}" if has_value else None)
        return " ".join(part for part in parts if part)
