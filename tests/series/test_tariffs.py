from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.series import demand
from controller.series.clock import from_wall, parse_time, to_wall
from controller.series.tariff import known_until, price_at, prices_over
from controller.site.load import site_from
from controller.site.problems import InputError

OSLO = ZoneInfo("Europe/Oslo")


def at(text):
    return parse_time(text, OSLO)


def site(price=0, **grid):
    return site_from(
        {"format": 1, "name": "a", "timezone": "Europe/Oslo", "grid": {"import_max_kw": 9, "buy_price": price} | grid}
    )


TABLE = site(
    {
        "periods": [
            {"value": 4, "from": "17:00", "to": "20:15", "days": "mon-fri", "months": "nov-feb"},
            {"value": 3, "days": ["weekends"], "season": ["06-15", "08-15"]},
            {"value": -1, "from": "22:00", "to": "2:30"},
            {"value": 2},
        ],
        "holidays": ["2024-12-25"],
    }
).grid.buy_price


@pytest.mark.parametrize(
    ("time", "price"),
    [
        ("2024-01-05 17:00", 4),
        ("2024-01-05 20:15", 2),
        ("2024-01-06 17:00", 2),
        ("2024-03-01 17:00", 2),
        ("2024-12-25 17:00", 2),
        ("2024-06-15 23:00", 3),
        ("2024-06-14 23:00", -1),
        ("2024-06-14 02:29", -1),
    ],
)
def test_the_first_period_that_covers_a_local_time_applies(time, price):
    assert price_at(TABLE, at(time), OSLO) == price


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26", "2024-02-29"])
def test_mean_prices_agree_with_pricing_every_minute(start):
    minutes = [price_at(TABLE, at(start) + 60 * n, OSLO) for n in range(48 * 60)]
    means = prices_over(TABLE, at(start) + 3600.0 * np.arange(48), 3600, OSLO)
    assert means == pytest.approx(np.reshape(minutes, (48, 60)).mean(axis=1))


@pytest.mark.parametrize(
    ("price", "message"),
    [
        ([{"value": 1, "from": "06:00"}], "no period covers 00:00 on a Monday"),
        ([{"value": 1, "months": "jan-nov"}], "1 December"),
        ([{"value": 1}, {"value": 2, "days": "sat"}], "period 2 never applies"),
        ([{"value": 1, "days": "mo"}], "'mo' is not understood"),
        ([{"value": 1, "to": "25:00"}], "not a time of day"),
        ([{"value": 1, "season": ["31-01", "02-01"]}], "not a day of the year"),
        ({"column": "spot", "published_at": 13}, "not a time of day"),
        ("cheap", "buy_price"),
    ],
)
def test_a_bad_price_gives_one_clear_error(price, message):
    with pytest.raises(InputError, match=message) as caught:
        site(price)
    assert len(caught.value.problems) == 1
    assert "<" not in str(caught.value)


def test_a_days_prices_are_published_at_the_local_time_of_the_day_before():
    spot = site({"column": "spot", "published_at": "13:00"}).grid.buy_price
    assert known_until(spot, at("2024-03-30 12:59"), OSLO) == at("2024-03-31")
    assert known_until(spot, at("2024-03-30 13:00"), OSLO) == at("2024-04-01")
    assert known_until(spot, at("2024-03-31 13:00"), OSLO) == at("2024-04-02")


def test_the_demand_charge_is_on_each_local_months_highest_mean():
    time, duration_s = at("2024-01-31 23:00") + 1800.0 * np.arange(4), np.full(4, 1800.0)
    charged = site(demand_charge_per_kw=10, demand_interval_minutes=60)
    grid_kw = np.array([2.0, 8, 6, -6])
    assert demand.monthly_peaks_kw(time, duration_s, grid_kw, 60, OSLO) == {"2024-01": 5, "2024-02": 3}
    assert demand.demand_cost(charged, time, duration_s, grid_kw, month_peak_kw=4) == 10 * (1 + 3)
    assert demand.month_bounds(at("2024-03-31 12:00"), OSLO) == (at("2024-03-01"), at("2024-04-01"))


@given(
    st.lists(st.tuples(st.sampled_from([300, 900, 3600, 14400]), st.floats(0, 99)), min_size=1, max_size=30),
    st.sampled_from([15, 60, 50]),
    st.sampled_from(["2024-03-31 01:10", "2024-10-27 01:00", "2024-10-31 22:00"]),
)
def test_the_planners_weights_and_the_daemons_intervals_agree_with_the_bill(rows, minutes, start):
    duration_s, grid_kw = np.array(rows).T
    time = at(start) + np.cumsum(duration_s) - duration_s
    interval, row, weight, month = demand.demand_weights(time, duration_s, minutes, OSLO)
    means = np.bincount(interval, weight * grid_kw[row])
    billed = demand.monthly_peaks_kw(time, duration_s, grid_kw, minutes, OSLO)
    assert [means[month == one].max() for one in np.unique(month)] == pytest.approx(list(billed.values()))
    edges = demand.interval_edges(time[-1], time[-1] + 1, minutes, OSLO)
    assert demand.interval_bounds(time[-1], minutes, OSLO) == tuple(edges)


@given(
    st.sampled_from(["Europe/Oslo", "Australia/Lord_Howe", "America/Santiago", "Asia/Kathmandu"]),
    st.sampled_from(["2024-03-30", "2024-04-06", "2024-09-07", "2024-10-05", "2024-10-26"]),
)
def test_the_array_clock_agrees_with_the_standard_library(name, day):
    zone, time = ZoneInfo(name), at(day) + 900.0 * np.arange(200)
    local = [datetime.fromtimestamp(moment, zone) for moment in time]
    wall = to_wall(time, zone)
    assert (wall - time).tolist() == [moment.utcoffset().total_seconds() for moment in local]
    first, last = from_wall(wall, zone)
    assert np.where([moment.fold for moment in local], last, first).tolist() == time.tolist()
