from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.dispatch.state import State
from controller.planning.forecast.known import Published, Track, published_at
from controller.planning.forecast.shapes import pv_share, wind_kw
from controller.planning.forecast.site import forecast
from controller.site.assets import Renewable
from tests.forecast.made_up import DAY, HOUR, at, farm, recorded

SITE = farm(heat_loads={"barn": {"shortage_cost_per_kwh": 1}})
SERIES = recorded(SITE, 45)


def made_at(row, series=SERIES, site=SITE, state=None):
    now = series.time[row]
    return forecast(site, series[: row + 1], published_at(site, series, now), state or State(), now)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_the_wind_model_is_huangs_with_its_misprints_mended():
    turbine = Renewable(kind="wind", max_kw=1500)
    assert wind_kw(turbine, np.array([3.0, 8, 12.5, 19.9, 20])) == pytest.approx([0, 737.4, 1500, 1500, 0], abs=0.1)


def test_a_power_curve_replaces_the_cubic():
    turbine = Renewable(kind="wind", max_kw=100, power_curve=((3, 0), (13, 100), (25, 100)))
    assert wind_kw(turbine, np.array([2.0, 8, 26])) == pytest.approx([0, 50, 0])


def test_pv_gives_its_rating_at_standard_conditions_and_less_when_hot():
    assert pv_share(np.full(3, 1000.0), np.array([-5, np.nan, 35])) == pytest.approx([1, 1, 0.82])


@pytest.mark.parametrize(
    ("group", "name"), [("load_kw", "farm"), ("heat_kw", "barn"), ("available_kw", "pv"), ("available_kw", "wind")]
)
def test_forecasts_beat_both_kinds_of_persistence(group, name):
    truth, rows = getattr(SERIES, group)[name], np.arange(20 * 24, 43 * 24, 17)
    ours = np.array([getattr(made_at(row), group)[name].expected[12] for row in rows])
    rivals = rms(truth[rows] - truth[rows + 12]), rms(truth[rows - 12] - truth[rows + 12])
    assert rms(ours - truth[rows + 12]) < 0.6 * min(rivals)


def test_the_band_holds_about_what_it_claims_and_errors_keep_their_memory():
    inside, steps = [], []
    for row in range(30 * 24, 43 * 24, 11):
        load = made_at(row).load_kw["farm"]
        (low, high), truth = load.band(80), SERIES.load_kw["farm"][row : row + 48]
        inside += list((low <= truth)[1:] & (truth <= high)[1:])
        errors = load.scenarios - load.expected
        steps.append(np.corrcoef(errors[:, 20], errors[:, 21])[0, 1])
    assert 0.65 < np.mean(inside) < 0.9
    assert np.mean(steps) == pytest.approx(0.8, abs=0.12)


def test_the_latest_measurement_corrects_the_next_hours_and_then_fades():
    row = 40 * 24
    usual = made_at(row).load_kw["farm"].expected
    raised = SERIES.load_kw["farm"] + 10 * (np.arange(len(SERIES)) == row)
    change = made_at(row, replace(SERIES, load_kw={"farm": raised})).load_kw["farm"].expected - usual
    assert change[1] > 5 > 2 > abs(change[40])


@pytest.mark.parametrize("marked_by", ["nan", "filled"])
def test_curtailed_output_is_not_learned_as_low_availability(marked_by):
    row, pv = 30 * 24 + 5, SERIES.available_kw["pv"]
    held = (pv > 10) & (np.arange(len(SERIES)) >= 20 * 24)
    seen = np.where(held, np.nan if marked_by == "nan" else 10, pv)
    series = replace(SERIES, available_kw={**SERIES.available_kw, "pv": seen})
    series = replace(series, filled={"pv": held}) if marked_by == "filled" else series
    assert made_at(row, series).available_kw["pv"].expected.sum() == pytest.approx(pv[row : row + 48].sum(), rel=0.1)


def test_the_first_day_needs_no_history_and_no_weather():
    state = State(load_kw={"farm": 30}, available_kw={"pv": 0, "wind": 20}, buy_price=0.25)
    made = forecast(SITE, None, Published(), state, at("2024-06-01T00:07+00:00"))
    assert len(made.edges) == 48 * 4 + 1
    assert made.load_kw["farm"].expected == pytest.approx(30)
    assert made.prices["buy_price"].expected == pytest.approx(0.25)
    assert made.available_kw["pv"].expected[12 * 4] > 10 > 0.1 > made.available_kw["pv"].expected[24 * 4]
    low, high = made.load_kw["farm"].band(80)
    assert low[40] < 29 < 31 < high[40]


@pytest.mark.parametrize(("hour", "known_rows"), [(12, 12), (13, 35)])
def test_prices_stand_once_published_and_are_forecast_beyond(hour, known_rows):
    row = 30 * 24 + hour
    ours, truth = made_at(row).prices["buy_price"].expected, SERIES.buy_price[row : row + 48]
    assert np.array_equal(ours[:known_rows], truth[:known_rows])
    assert not np.any(ours[known_rows:] == truth[known_rows:])
    assert rms(ours[known_rows:] - truth[known_rows:]) < 0.04


def test_the_daily_profile_follows_the_local_clock_through_its_change():
    site = farm(timezone="Europe/Oslo", weather={}, renewables={})
    series = recorded(site, 22, start="2024-03-10T00:00+01:00")
    local_hour = (series.time / HOUR + np.where(series.time < at("2024-03-31T01:00+00:00"), 1, 2)) % 24
    series = replace(series, load_kw={"farm": 10 + 30.0 * (local_hour == 8)})
    made = made_at(series.row_at(at("2024-03-30T12:00+01:00")), series, site)
    assert made.edges[made.load_kw["farm"].expected[:30].argmax()] == at("2024-03-31T08:00+02:00")


@settings(max_examples=25)
@given(
    rows=st.sampled_from([1, 2, 30, 400]),
    step_s=st.sampled_from([60, 420, 900, 3600, 6 * 3600, 86400]),
    missing=st.sampled_from([0, 0.5, 1]),
    silence_s=st.sampled_from([0, 100, 3 * DAY, 400 * DAY]),
)
def test_any_history_gives_a_finite_forecast_within_the_ratings(rows, step_s, missing, silence_s):
    series, random = recorded(SITE, rows * step_s / DAY, step_s=step_s), np.random.default_rng(0)
    gappy = {
        group: {
            name: np.where(random.random(rows) < missing, np.nan, kw) for name, kw in getattr(series, group).items()
        }
        for group in ("load_kw", "available_kw", "heat_kw", "weather")
    }
    now = series.time[-1] + silence_s
    made = forecast(SITE, replace(series, **gappy), Published(), State(), now)
    assert made.edges[0] <= now < made.edges[1]
    for quantity in (*made.load_kw.values(), *made.heat_kw.values(), *made.prices.values()):
        assert np.isfinite(quantity.scenarios).all()
        assert quantity.scenarios.shape[1] == len(made.edges) - 1
    for name, quantity in made.available_kw.items():
        assert 0 <= quantity.scenarios.min() <= quantity.scenarios.max() <= SITE.renewables[name].max_kw


def test_a_track_averages_what_it_knows_and_invents_nothing():
    track = Track(np.array([10.0, 20, 30, 40]), np.array([1, np.nan, 3]))
    np.testing.assert_equal(track.over(np.array([0.0, 10, 15, 35, 45, 50])), [np.nan, 1, 2, 3, np.nan])
    np.testing.assert_equal(track.over(np.array([20.0, 30, 40, 50])), [np.nan, 3, np.nan])
    np.testing.assert_equal(track.over(np.array([40.0, 50])), [np.nan])
