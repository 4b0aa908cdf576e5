"""Reading series: a year of quarter-hours beside pandas, and growth at ten times the rows."""

import tempfile
import tracemalloc
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.rows import Row, median_seconds
from controller.series.site import read_site_series
from controller.site.load import site_from

ROWS = 35_040
ZONE = "Europe/Berlin"
SITE = {
    "format": 1,
    "name": "bench",
    "timezone": ZONE,
    "grid": {"import_max_kw": 200, "buy_price": {"column": "spot"}},
    "renewables": {"pv": {"kind": "pv", "max_kw": 100}},
    "loads": {"load": {}},
}


def measure() -> Iterable[Row]:
    import pandas as pd

    def write(path: Path, rows: int) -> Path:
        """As a German portal would: local times, day first, and decimal commas."""
        time = pd.date_range("2015-01-01", periods=rows, freq="15min", tz=ZONE, name="time")
        values = np.random.default_rng(0).uniform(0, 100, (rows, 3)).round(2)
        frame = pd.DataFrame(values, time, ["load", "pv", "spot"])
        frame.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
        return path

    def with_pandas(path: Path) -> pd.DataFrame:
        frame = pd.read_csv(path, sep=";", decimal=",", index_col=0, parse_dates=True, date_format="%d.%m.%Y %H:%M")
        return frame.tz_localize(ZONE, ambiguous="infer")

    def peak_mb(path: Path) -> float:
        tracemalloc.start()
        read_site_series(site, path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6

    site = site_from(SITE)
    with tempfile.TemporaryDirectory() as folder:
        year, decade = write(Path(folder, "year.csv"), ROWS), write(Path(folder, "decade.csv"), 10 * ROWS)
        ours, theirs = read_site_series(site, year), with_pandas(year)
        np.testing.assert_array_equal(ours.time, theirs.index.as_unit("s").asi8)
        np.testing.assert_allclose(ours.load_kw["load"], theirs["load"])
        year_s = median_seconds(lambda: read_site_series(site, year), 5)
        peer_s = median_seconds(lambda: with_pandas(year), 5)
        yield Row("Read a year of quarter-hours", year_s, peer="pandas, told the format", theirs=peer_s)
        decade_s = median_seconds(lambda: read_site_series(site, decade), 3)
        yield Row("Read ten times the rows", decade_s, peer="one year", theirs=year_s, at_most=12)
        yield Row("Memory at ten times the rows", peak_mb(decade), "MB", "one year", peak_mb(year), at_most=12)
