"""Real exports, against readings that were made without this code."""

import json

import pytest

from controller.series.site import read_site_series
from controller.site.load import load_site, site_from

UNITS = {
    "entsoe_de_spring_dst.csv": "EUR/MWh",
    "smard_prices_autumn_dst.csv": "EUR/MWh",
    "enphase_hourly.csv": "Wh",
    "sma_inverter_5min.csv": "W",
    "home_assistant_history.csv": None,
    "pvgis_tmy.csv": "W/m2",
    "homer_hourly.csv": "kW",
}


@pytest.mark.parametrize("name", UNITS)
def test_an_export_reads_as_expected(shared, cli, name):
    expected = json.loads((shared / "data/exports/expected.json").read_text("utf-8"))[name]
    zone = ["--timezone", expected["time_zone"]] if expected["time_zone"].startswith("Europe") else []
    result = cli("series", shared / "data/exports" / name, "--column", expected["column"], "--json", *zone).json
    assert (len(result["values"]), result["unit"]) == (expected["values"], UNITS[name])
    for row, key in ((0, "first"), (-1, "last")):
        assert result["time"][row].startswith(expected[key]["start"])
        assert result["values"][row] == expected[key]["value"]
    assert expected["sum"] is None or sum(result["values"]) == pytest.approx(expected["sum"])


@pytest.mark.parametrize(
    ("name", "column", "stated", "energy_kwh"),
    [
        ("sma_inverter_5min.csv", "GridMs.TotW (Avg)", {}, 55.0477),
        ("sma_inverter_5min.csv", "Metering.TotWhOut", {}, 55.041),
        ("enphase_hourly.csv", "Energy Produced", {}, 231.185),
        ("home_assistant_history.csv", "state", {"unit": "kWh"}, 59.3501),
    ],
)
def test_a_site_gets_the_energy_that_was_metered(shared, name, column, stated, energy_kwh):
    site = site_from(
        {"format": 1, "name": "a", "grid": {"import_max_kw": 10}, "series": {"columns": {column: stated}}}
        | {"renewables": {"pv": {"kind": "pv", "max_kw": 8, "column": column}}}
    )
    series = read_site_series(site, shared / "data/exports" / name)
    assert series.available_kw["pv"] @ series.hours == pytest.approx(energy_kwh, rel=1e-3)


def test_rye_loses_its_two_spikes_and_keeps_its_idling_turbine(shared):
    series = read_site_series(load_site(shared / "cases/backtest/rye/site.yaml"), shared / "data/sites/rye.csv")
    assert series.filled["wind"].sum() == 2
    assert series.available_kw["wind"].min() == -1.28
    assert series.weather["irradiance_w_m2"].max() == 769.6
