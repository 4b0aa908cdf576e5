from datetime import datetime, timedelta

import numpy as np
import pytest

from controller.series.clock import iso_time
from controller.series.site import read_site_series
from controller.site.load import site_from
from controller.site.problems import InputError

START = datetime.fromisoformat("2024-06-13")
PV = {"pv": {"kind": "pv", "max_kw": 10}}


def site(**sections):
    return site_from({"format": 1, "name": "a", "grid": {"import_max_kw": 100}, "loads": {"load": {}}} | sections)


@pytest.fixture
def file(tmp_path):
    def write(heading, rows, minutes=60, start=START):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        lines = (f"{start + timedelta(minutes=minutes * n)},{row}" for n, row in enumerate(rows) if row is not None)
        path.write_text("\n".join([f"time,{heading}", *lines]), "utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("load", [4, 8, 2]),
        ("Load (W)", [4000, 8000, 2000]),
        ("load_mw", [0.004, 0.008, 0.002]),
        ("Load in kWh", [1, 2, 0.5]),
        ("load [Wh]", [1000, 2000, 500]),
        ("load [kWh]", [7000, 7001, 7003, 7003.5]),
    ],
)
def test_units_become_kw(file, heading, rows):
    assert read_site_series(site(), file(heading, rows, 15)).load_kw["load"] == pytest.approx([4, 8, 2])


@pytest.mark.parametrize("column", ["pv_per_kwp", "wind_per_kw", "wind_per_mw", "global_rad:W", "G (W/m2)", "P (W)"])
def test_a_scale_is_the_only_conversion(file, column):
    series = read_site_series(site(loads={"load": {"column": column, "scale": 10}}), file(column, [0.5, 1]))
    assert series.load_kw["load"].tolist() == [5, 10]


@pytest.mark.parametrize(
    ("heading", "rows", "loads", "message"),
    [
        ("load (W/m2)", [1, 2], {"load": {}}, "not a power"),
        ("load (kWh)", range(24), {"load": {}}, "counter or energy per interval"),
        ("load (kWh)", [900, 901, 903], {"load": {"scale": 2}}, "running counter"),
        ("hall_w", [5, 9], {"hall_w": {"peak_kw": 10}}, "read as W"),
        ("load", [5000, 9000, 7000], {"load": {"peak_kw": 10}}, "far outside"),
        ("load", [1, *[""] * 4, 1], {"load": {}}, "'load': a gap of 4 h .* from 2024-06-13T01:00"),
        ("lode", [1], {"load": {}, "other": {}}, "(?s)loads.load: there is no column 'load'.*loads.other"),
    ],
)
def test_what_cannot_be_settled_is_refused(file, heading, rows, loads, message):
    with pytest.raises(InputError, match=message):
        read_site_series(site(loads=loads), file(heading, rows))


def test_a_counter_keeps_its_energy_through_a_dropout_a_gap_and_a_reset(file):
    path = file("load", [500, 502, 0, 506, "", 512, 1, 2])
    stated = site(series={"max_gap_minutes": 240, "columns": {"load": {"unit": "kWh", "kind": "counter"}}})
    assert read_site_series(stated, path).load_kw["load"].tolist() == [2, 2, 2, 3, 3, 1, 1]
    assert read_site_series(stated, path, causal=True).load_kw["load"].tolist() == [2, 2, 2, 2, 2, 1, 1]


def test_files_at_different_steps_meet_on_the_finest_where_they_overlap(file):
    priced = site(grid={"import_max_kw": 100, "buy_price": {"column": "spot", "add": 0.5}})
    loads = [file("load", [1, 2], 30), file("load", [3, 4], 30, START + timedelta(hours=1))]
    series = read_site_series(priced, [*loads, file("spot [EUR/MWh]", [-100, 200, *[""] * 9, 1])])
    assert series.load_kw["load"].tolist() == [1, 2, 3, 4]
    assert series.buy_price == pytest.approx([0.4, 0.4, 0.7, 0.7])
    assert "ends at 2024-06-13T02:00" in str(series.notes)


def test_times_without_an_offset_are_in_the_sites_zone_unless_told(file):
    path, oslo = file("load", [1, 2]), site(timezone="Europe/Oslo")
    assert iso_time(read_site_series(oslo, path).time[0]) == "2024-06-12T22:00:00+00:00"
    assert iso_time(read_site_series(oslo, path, timezone="UTC+1").time[0]) == "2024-06-12T23:00:00+00:00"
    one_file = site(timezone="Europe/Oslo", series={"files": {path.stem: {"timezone": "UTC"}}})
    assert iso_time(read_site_series(one_file, path).time[0]) == "2024-06-13T00:00:00+00:00"


@pytest.mark.parametrize("gap", ["", None, 1e6])
def test_a_causal_fill_does_not_depend_on_what_follows(file, gap):
    for later in (4, 40):
        path = file("load", [1, 2, gap, later, 5])
        assert read_site_series(site(), path, causal=True).load_kw["load"][2] == 2
        series = read_site_series(site(), path)
        assert series.load_kw["load"][2] == (2 + later) / 2
        assert np.flatnonzero(series.filled["load"]).tolist() == [2]


def test_a_sleeping_inverter_is_zero_but_an_outage_by_day_is_not(file):
    day = [*[None] * 6, 0.1, 2, 4, 6, 8, 9, 8, 6, 4, 2, 0.2, *[None] * 7]
    solar = site(loads={}, renewables=PV)
    series = read_site_series(solar, file("pv", day * 2))
    assert series.available_kw["pv"][11:24].tolist() == [0] * 13
    assert "asleep" in str(series.notes)
    with pytest.raises(InputError, match="a gap of"):
        read_site_series(solar, file("pv", [*day, *[None] * 24, *day]))


def test_a_log_of_events_holds_each_value(tmp_path):
    path = tmp_path / "log.csv"
    rows = [(0, 6), (7, 0), (20, 3), (29, 3), (40, 1)]
    path.write_text("time,load\n" + "".join(f"2024-06-13 00:{minute:02},{value}\n" for minute, value in rows))
    series = read_site_series(site(), path)
    assert (series.step_s, series.load_kw["load"].tolist()) == (600, [4.2, 0, 3, 3, 1])


def test_a_step_that_changes_is_not_a_string_of_gaps(file):
    hourly = [value for _ in range(8) for value in (4, None, None, None)]
    series = read_site_series(site(), file("load (kWh)", [*hourly, *[1] * 12], 15))
    assert (series.load_kw["load"].tolist(), series.filled) == ([4] * 20, {})


def test_a_typical_year_takes_the_dates_of_the_other_files(file, tmp_path):
    typical = tmp_path / "tmy.csv"
    days = ("2018-01-31", "2007-02-01")
    typical.write_text("time,pv\n" + "".join(f"{day} {h}:00,{n}\n" for n, day in enumerate(days) for h in range(24)))
    load = file("load", [1] * 4, start=datetime.fromisoformat("2024-01-31 22:00"))
    assert read_site_series(site(renewables=PV), [load, typical]).available_kw["pv"].tolist() == [0, 0, 1, 1]


def test_resampling_keeps_energy(file):
    series = read_site_series(site(), file("load", [1, 2, 3, 6]))
    coarse = series.resample(series.time[0] + 3600 * np.array([0, 0.5, 2.5, 4]))
    assert coarse.load_kw["load"].tolist() == [1, 2, 5]
    assert series.between(series.time[1], series.time[3]).load_kw["load"].tolist() == [2, 3]


def test_turning_the_sign_keeps_the_conversion(file):
    series = read_site_series(site(loads={"load": {"scale": -1}}), file("load (W)", [-5000, -6000]))
    assert series.load_kw["load"].tolist() == [5, 6]


def test_a_tax_on_a_price_per_mwh_is_not_taken_for_its_conversion(file):
    taxed = {"grid": {"import_max_kw": 9, "buy_price": {"column": "spot", "scale": 1.25}}, "loads": {}}
    path = file("spot (EUR/MWh)", [100, 200])
    with pytest.raises(InputError, match=r"series\.columns\.spot\.unit=EUR/MWh"):
        read_site_series(site(**taxed), path)
    stated = site(**taxed, series={"columns": {"spot": {"unit": "EUR/MWh"}}})
    assert read_site_series(stated, path).buy_price.tolist() == [0.125, 0.25]


def test_a_counter_survives_a_new_meter_within_a_day(file):
    readings = [(5000 if hour < 10 else 3000) + 7 * hour for hour in range(24)]
    assert read_site_series(site(), file("load (kWh)", readings)).load_kw["load"].tolist() == [7] * 23
