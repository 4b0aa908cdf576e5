"""A plan: a schedule, what it costs, how good it is known to be, and the guidance it gives."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np

from controller.planning.guidance import Guidance, SetPoints
from controller.planning.schedule import ByName, Schedule, Vector

FORMAT = 1
Status = Literal["optimal", "feasible", "relaxed"]


@dataclass(frozen=True)
class Violation:
    """A constraint that had to give way, over all the steps in which it did."""

    constraint: str
    name: str  # the asset or area
    amount: float  # the most in any one step
    unit: str
    steps: tuple[int, ...]

    def __str__(self) -> str:
        count = "1 step" if len(self.steps) == 1 else f"{len(self.steps)} steps"
        return (
            f"{self.constraint.replace('_', ' ')} of {self.name}: off by up to {self.amount:.4g} {self.unit} in {count}"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(Schedule):
    method: str
    status: Status
    cost: float
    lower_bound: float | None  # no plan that keeps the same constraints costs less
    cost_parts: Mapping[str, float] = field(default_factory=dict)
    depreciation: float = 0.0  # reported, and no part of `cost`
    violations: tuple[Violation, ...] = ()
    notes: tuple[str, ...] = ()  # what was filled, converted or assumed in reading the series
    timezone: str = "UTC"
    made_s: float | None = None
    expires_s: float | None = None  # None: at the end of its last step

    flow_kw: ByName = field(default_factory=dict)  # into each area from its parent
    stored_value_per_kwh: ByName = field(default_factory=dict)
    peak_cap_kw: Vector | None = None
    set_points: ByName = field(default_factory=dict)  # the genetic algorithm's, by field of `SetPoints`
    committed: tuple[str, ...] = ()  # the generators that it may start and stop

    # The forecast that it was made for.
    load_kw: ByName = field(default_factory=dict)
    available_kw: ByName = field(default_factory=dict)
    heat_load_kw: ByName = field(default_factory=dict)
    buy_price: Vector | None = None
    sell_price: Vector | None = None

    @property
    def time(self) -> list[str]:
        zone = ZoneInfo(self.timezone)
        return [datetime.fromtimestamp(seconds, zone).isoformat() for seconds in self.time_s.tolist()]

    @property
    def gap_percent(self) -> float | None:
        if self.lower_bound is None:
            return None
        return 100 * (self.cost - self.lower_bound) / max(abs(self.cost), abs(self.lower_bound), 1e-6)

    def step_at(self, time_s: float) -> int | None:
        """The step in force at a time, or None before the plan begins and once it has expired."""
        end_s = self.end_s if self.expires_s is None else min(self.end_s, self.expires_s)
        if not self.time_s[0] <= time_s < end_s:
            return None
        return int(np.searchsorted(self.time_s, time_s, side="right")) - 1

    def guidance(self, time_s: float) -> Guidance | None:
        step = self.step_at(time_s)
        if step is None:
            return None

        def now(by_name: ByName) -> dict[str, float]:
            return {name: float(values[step]) for name, values in by_name.items()}

        if self.set_points:
            return Guidance(self.method, set_points=SetPoints(**now(self.set_points)))
        return Guidance(
            "plan",
            running={name: bool(self.running[name][step] > 0.5) for name in self.committed},
            master=self.master[step] if self.master else None,
            stored_value_per_kwh=now(self.stored_value_per_kwh),
            planned_kw=now({name: self.power_kw[name] for name in self.stored_value_per_kwh}),
            peak_cap_kw=None if self.peak_cap_kw is None else float(self.peak_cap_kw[step]),
            flexible_kw=now(self.flexible_kw),
            heat_store_kw=now({name: kw for name, kw in self.heat_kw.items() if name in self.soc_percent}),
        )

    def as_json(self) -> dict[str, Any]:
        plain = {each.name: _plain(getattr(self, each.name)) for each in fields(self)}
        plain["running"] = {name: (on > 0.5).tolist() for name, on in self.running.items()}
        headline = {key: plain.pop(key) for key in ("status", "method", "cost", "lower_bound")}
        return {"format": FORMAT, **headline, "gap_percent": self.gap_percent, "time": self.time, **plain}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        if data.get("format") != FORMAT:
            raise ValueError(f"this plan has format {data.get('format')}, and this version reads format {FORMAT}")
        values = {each.name: _restored(each.name, data[each.name]) for each in fields(cls) if each.name in data}
        return cls(**values)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return (value.round(6) + 0.0).tolist()  # adding zero turns -0.0 into 0.0
    if isinstance(value, Violation):
        return asdict(value) | {"steps": list(value.steps)}
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _restored(key: str, value: Any) -> Any:
    if key == "violations":
        return tuple(Violation(**item | {"steps": tuple(item["steps"])}) for item in value)
    if key in ("master", "committed", "notes"):
        return tuple(value)
    if isinstance(value, Mapping):
        return {name: _restored("", item) for name, item in value.items()}
    return np.array(value, dtype=float) if isinstance(value, list) else value
