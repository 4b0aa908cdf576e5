"""A site's loads, renewables, prices and weather on one time axis, in kW and per kWh."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from controller.series.clock import HOUR_S
from controller.series.sources import open_files, read_sources, sources_of
from controller.series.table import Mask, Vector, mean_over
from controller.series.tariff import prices_over
from controller.site.prices import Spot
from controller.site.schema import Site

PRICES = ("buy_price", "sell_price", "schedule_kw")
GROUPS = ("load_kw", "available_kw", "heat_kw", "weather")


@dataclass(frozen=True, eq=False)
class SiteSeries:
    """Rows that follow one another without a hole. Slicing shares the arrays, so never write into them."""

    time: Vector  # seconds since 1970 in UTC, at each row's start
    duration_s: Vector
    buy_price: Vector
    sell_price: Vector
    schedule_kw: Vector | None = None
    load_kw: Mapping[str, Vector] = field(default_factory=dict)  # flexible loads have none
    available_kw: Mapping[str, Vector] = field(default_factory=dict)
    heat_kw: Mapping[str, Vector] = field(default_factory=dict)
    weather: Mapping[str, Vector] = field(default_factory=dict)  # by the site's key, such as temperature_c
    filled: Mapping[str, Mask] = field(default_factory=dict)  # by asset or key, for those that had gaps
    notes: tuple[str, ...] = ()  # what the reader filled, converted or assumed, for the user

    @classmethod
    def of(cls, site: Site, time: Vector, duration_s: Vector | float, **given: Any) -> "SiteSeries":
        """From arrays named as the fields are. Flat and time-of-use prices that are not given come from the site."""
        time = np.asarray(time, dtype=float)
        durations = np.full(len(time), duration_s, dtype=float)
        fields: dict[str, Any] = {
            key: {name: np.full(len(time), row, float) for name, row in given.pop(key, {}).items()} for key in GROUPS
        }
        for key in PRICES:
            price = getattr(site.grid, key, None)
            if given.get(key) is not None:
                given[key] = np.full(len(time), given[key], float)
            elif isinstance(price, Spot):
                raise ValueError(f"{key} comes from a column, so its values must be given")
            elif price is not None or key != "schedule_kw":
                given[key] = prices_over(price, time, durations, site.zone)
        return cls(time, durations, **given, **fields)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "SiteSeries":
        filled = {name: mask[rows] for name, mask in self.filled.items()}
        return self._mapped(self.time[rows], self.duration_s[rows], lambda values: values[rows], filled)

    @property
    def hours(self) -> Vector:
        """Each row's length."""
        return self.duration_s / HOUR_S

    @property
    def step_s(self) -> float:
        """The usual length of a row."""
        return float(np.sort(self.duration_s)[(len(self) - 1) // 2])

    @property
    def end(self) -> float:
        return float(self.time[-1] + self.duration_s[-1])

    @property
    def edges(self) -> Vector:
        return np.append(self.time, self.end)

    def row_at(self, time: float) -> int:
        """The row that holds `time`; the nearest one for a time outside."""
        return max(int(np.searchsorted(self.time, time, side="right")) - 1, 0)

    def between(self, start: float = -np.inf, end: float = np.inf) -> "SiteSeries":
        """The rows that start at or after `start`, and before `end`."""
        return self[slice(*np.searchsorted(self.time, [start, end]))]

    def resample(self, edges: Vector) -> "SiteSeries":
        """Means between new edges, finer or coarser. Beyond either end the nearest row holds."""
        old, new = self.edges, np.asarray(edges, dtype=float)
        filled = {name: mean_over(old, mask.astype(float), new) > 0 for name, mask in self.filled.items()}
        return self._mapped(new[:-1], np.diff(new), lambda values: mean_over(old, values, new), filled)

    def _mapped(
        self, time: Vector, duration_s: Vector, change: Callable[[Vector], Vector], filled: Mapping[str, Mask]
    ) -> "SiteSeries":
        fields: dict[str, Any] = {key: change(values) for key in PRICES if (values := getattr(self, key)) is not None}
        fields |= {key: {name: change(values) for name, values in getattr(self, key).items()} for key in GROUPS}
        return replace(self, time=time, duration_s=duration_s, filled=filled, **fields)


def read_site_series(
    site: Site, paths: Sequence[Path | str] | Path | str, *, timezone: str | None = None, causal: bool = False
) -> SiteSeries:
    """Every column that the site needs, from one file or several.

    With `causal`, a gap takes the last value before it, so that no row depends on a later one.
    """
    files = open_files(site, [paths] if isinstance(paths, str | Path) else paths, timezone)
    read = read_sources(site, files, sources_of(site), causal=causal)
    given: dict[str, Any] = {
        group: {source.name: values for source, values in read.values.items() if source.group == group}
        for group in GROUPS
    }
    given |= {source.group: values for source, values in read.values.items() if source.group in PRICES}
    return SiteSeries.of(site, read.edges[:-1], np.diff(read.edges), **given, filled=read.filled, notes=read.notes)
