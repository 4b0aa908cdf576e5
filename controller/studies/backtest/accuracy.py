"""How far the forecasts were off, beside the two forecasts that need no model."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, gcd

import numpy as np

from controller.dispatch.state import State
from controller.planning.forecast.correction import Quantity
from controller.planning.forecast.known import Track, published_at
from controller.planning.forecast.site import Forecast, forecast
from controller.series.clock import DAY_S, HOUR_S
from controller.series.site import SiteSeries
from controller.series.table import Vector
from controller.series.tariff import known_until
from controller.studies.backtest.loop import Trial

LEADS_H = (1, 6, 24)
MOST_ORIGINS = 400
BAND_PERCENT = 80


@dataclass(frozen=True)
class Accuracy:
    """Root-mean-square errors, in kW or per kWh. A price counts only where it was not yet published."""

    quantity: str
    lead_h: float
    samples: int
    error: float
    persistence_error: float  # of the latest value
    daily_persistence_error: float  # of the value a day before the time forecast
    within_band_percent: float  # of the outcomes, between the scenarios' 10th and 90th percentiles


def forecast_accuracy(trial: Trial) -> list[Accuracy]:
    site, series = trial.site, trial.series
    samples: dict[tuple[str, int], list[tuple[float, float, float, bool]]] = defaultdict(list)
    for row in _origins(trial):
        now_s = float(series.time[row])
        made = forecast(site, trial.past(row), published_at(site, series, now_s), State(), now_s)
        ahead = {lead: int(np.searchsorted(made.edges, now_s + lead * HOUR_S, "right")) - 1 for lead in LEADS_H}
        ahead = {lead: at for lead, at in ahead.items() if 0 < at < len(made.edges) - 1}
        for name, quantity, recorded in _quantities(made, series):
            truth, (low, high) = Track(series.edges, recorded), quantity.band(BAND_PERCENT)
            actual, day_before = truth.over(made.edges), truth.over(made.edges - DAY_S)
            published_s = known_until(getattr(site.grid, name), now_s, site.zone) if name in made.prices else now_s
            least = 0.0 if name in made.available_kw else -np.inf  # an idle turbine's own draw counts as no output
            for lead, at in ahead.items():
                if published_s <= made.edges[at] < series.edges[trial.stop] and not np.isnan(day_before[at]):
                    guesses = quantity.expected[at], recorded[row], day_before[at]
                    inside = low[at] <= max(actual[at], least) <= high[at]
                    samples[name, lead].append((*(guess - actual[at] for guess in guesses), inside))
    order = list(dict.fromkeys(name for name, _ in samples))
    return [_summary(*key, samples[key]) for key in sorted(samples, key=lambda key: (order.index(key[0]), key[1]))]


def _origins(trial: Trial) -> range:
    """Spread over the window, and over all times of day."""
    stride, per_day = ceil((trial.stop - trial.first) / MOST_ORIGINS), max(round(DAY_S / trial.series.step_s), 1)
    while gcd(stride, per_day) > 1:
        stride += 1
    return range(trial.first, trial.stop, stride)


def _quantities(made: Forecast, series: SiteSeries) -> Iterator[tuple[str, Quantity, Vector]]:
    for group in ("load_kw", "heat_kw", "available_kw"):
        for name, quantity in getattr(made, group).items():
            yield name, quantity, getattr(series, group)[name]
    for key, quantity in made.prices.items():
        yield key, quantity, getattr(series, key)


def _summary(name: str, lead_h: int, samples: list[tuple[float, float, float, bool]]) -> Accuracy:
    table = np.array(samples, float)
    ours, latest, daily = np.sqrt(np.mean(table[:, :3] ** 2, axis=0)).tolist()
    return Accuracy(name, lead_h, len(samples), ours, latest, daily, 100 * float(table[:, 3].mean()))
