"""Spot prices and weather for the demo's daemon, from a file of its own instead of the site's real feeds."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from controller.series.clock import DAY_S, HOUR_S
from controller.series.site import PRICES, SiteSeries
from controller.series.writer import write_csv
from controller.site.planning import Feed, Weather
from controller.site.prices import Spot
from controller.site.schema import Site
from controller.site.series import SeriesFormat
from controller.studies.plant import Profiles

MADE_UP_DAYS = 366


def with_simulated_feed(site: Site, series: SiteSeries | None, start_s: float, path: Path) -> Site:
    time_s = start_s + np.arange(0, MADE_UP_DAYS * DAY_S, HOUR_S) if series is None else series.time
    profiles = Profiles(site, series, 0, start_s)
    columns: dict[str, list[float]] = {}
    for key in PRICES:
        if isinstance(price := getattr(site.grid, key, None), Spot):
            profile = profiles.price(key)
            columns.setdefault(price.column, [(profile(at_s - start_s) - price.add) / price.scale for at_s in time_s])
    for key, values in series.weather.items() if series else ():
        source = getattr(site.weather, key)
        columns[source.column] = (values / source.scale).tolist()
    if columns:
        path.parent.mkdir(parents=True, exist_ok=True)
        times = [datetime.fromtimestamp(at_s, UTC).isoformat() for at_s in time_s]
        write_csv(path, ["time", *columns], zip(times, *columns.values(), strict=True))
    feeds = (Feed.model_validate({"file": str(path)}),) if columns else ()
    return site.changed(
        planning=site.planning.model_copy(update={"feeds": feeds}),
        weather=site.weather if series else Weather(),
        series=SeriesFormat(),
    )
