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
    hide_curtailed: bool = True,
) -> SiteSeries | None:
    """Evenly spaced rows over the recorded part of a period, with NaN where nothing is known. None if there are none.

    While a unit is curtailed its availability is only an estimate, which `hide_curtailed` leaves out.
    """
    sources = {
        "load_kw": {name: Channel("load_kw", name) for name, load in site.loads.items() if not load.flexible},
        "available_kw": {name: Channel("available_kw", name) for name in site.renewables},
        "heat_kw": {name: Channel("heat_load_kw", name) for name in site.heat_loads},
        "weather": {key: Channel("weather", key) for key, column in site.weather if column},
        "curtailed": {name: Channel("curtailed", name) for name in site.renewables if hide_curtailed},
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
