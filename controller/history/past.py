"""Recorded history as a site's series, for forecasts to learn from and for studies to run on."""

import sqlite3

import numpy as np

from controller.history.samples import SUMMARY_S, Channel, read_traces
from controller.series.site import PRICES, SiteSeries
from controller.series.table import Vector
from controller.site.prices import Spot
from controller.site.schema import Site

_ALWAYS_RECORDED = Channel("live")
_CURTAILED_SHARE = 0.1  # an interval curtailed for longer says too little about what was available


def recorded_series(
    database: sqlite3.Connection,
    site: Site,
    start_s: float,
    end_s: float,
    step_s: int = SUMMARY_S,
    *,
    for_forecasts: bool = True,
) -> SiteSeries | None:
    """Evenly spaced rows over the recorded part of a period, with NaN where nothing is known. None if there are none.

    Forecasts also get each area's unmetered load, and not a curtailed unit's availability, which is only an estimate.
    """
    from controller.planning.forecast.site import unmetered_name  # the daemon imports this module, and never forecasts

    loads = {name: Channel("load_kw", name) for name, load in site.loads.items() if not load.flexible}
    unmetered = {unmetered_name(area): Channel("unmetered_kw", area) for area in site.areas if for_forecasts}
    sources = {
        "load_kw": loads | unmetered,
        "available_kw": {name: Channel("available_kw", name) for name in site.renewables},
        "heat_kw": {name: Channel("heat_load_kw", name) for name in site.heat_loads},
        "weather": {key: Channel("weather", key) for key, column in site.weather if column},
        "curtailed": {name: Channel("curtailed", name) for name in site.renewables if for_forecasts},
        "prices": {key: Channel(key) for key in PRICES if isinstance(getattr(site.grid, key, None), Spot)},
    }
    channels = [_ALWAYS_RECORDED, *(channel for group in sources.values() for channel in group.values())]
    traces = read_traces(database, channels, start_s, end_s, step_s)
    if not len(recorded_s := traces[_ALWAYS_RECORDED].time_s):
        return None
    time_s = np.arange(recorded_s[0], recorded_s[-1] + 1, step_s)
    groups: dict[str, dict[str, Vector]] = {
        key: {name: traces[channel].at(time_s) for name, channel in group.items()} for key, group in sources.items()
    }
    for name, share in groups.pop("curtailed").items():
        groups["available_kw"][name][share > _CURTAILED_SHARE] = np.nan
    prices = groups.pop("prices")
    return SiteSeries.of(site, time_s, step_s, **prices, **groups)
