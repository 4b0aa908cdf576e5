"""What a quantity should be at each row, given the clock and the weather but not the latest measurement.

Each shape is a physical or neutral prior, corrected by a weighted ridge regression on the rows that were measured.
With no history the prior stands; as history grows the site's own behaviour takes over, and old rows fade. A row with
no weather gets the shape that the clock alone gives.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.series.table import Indices, Vector
from controller.site.assets import Renewable

PRIOR_HOURS = 1.0  # a prior counts as this many hours of measurement
LOAD_HALF_LIFE_H, PV_HALF_LIFE_H, WIND_HALF_LIFE_H = 14 * 24, 10 * 24, 30 * 24
HEATING_BELOW_C, COOLING_ABOVE_C = 15.0, 22.0
STANDARD_W_M2, STANDARD_C, POWER_PER_C, CELL_C_PER_W_M2 = 1000.0, 25.0, -0.0045, 0.03
TYPICAL_PV_NOON_SHARE, TYPICAL_WIND_SHARE = 0.4, 0.2
# Huang, Yao and Wu's turbine. Their paper drops the sign of the third coefficient, and swaps the last two speeds.
CUBIC_KW, CUBIC_RATING_KW = (-2.608, 63.201, -293.3, 374.23), 1500.0
CUT_IN_M_PER_S, RATED_M_PER_S, CUT_OUT_M_PER_S = 3.5, 12.5, 20.0
SPEED_KNOT_M_PER_S, SPEED_KNOTS = 2.0, 14


@dataclass(frozen=True)
class Conditions:
    """Evenly spaced rows, the past and then the horizon. Weather is NaN where it is not known."""

    step_h: float
    past_rows: int
    local_hours: Vector  # since a Monday's midnight, on the site's clock
    irradiance_w_m2: Vector
    temperature_c: Vector
    wind_speed_m_per_s: Vector

    @property
    def rows_per_day(self) -> int:
        return max(1, round(24 / self.step_h))

    @cached_property
    def slot(self) -> Indices:
        """Which row of its day each row is."""
        return np.floor(self.local_hours * self.rows_per_day / 24 + 1e-6).astype(np.intp) % self.rows_per_day

    @cached_property
    def weekend(self) -> Indices:
        return (self.local_hours % 168 >= 120).astype(np.intp)

    def weights(self, measured: Vector, half_life_h: float) -> Vector:
        """The hours of evidence that each past row counts as."""
        age_h = np.arange(self.past_rows - 1, -1, -1) * self.step_h
        return np.where(np.isnan(measured), 0.0, self.step_h * np.exp2(-age_h / half_life_h))


def pv_share(irradiance_w_m2: Vector, air_c: Vector) -> Vector:
    """Huang's PV model, as a share of the rating. Without a temperature the cell is at the standard one."""
    sun = np.maximum(irradiance_w_m2, 0)
    above_standard_c = np.where(np.isnan(air_c), 0.0, air_c + CELL_C_PER_W_M2 * sun - STANDARD_C)
    return np.asarray(sun / STANDARD_W_M2 * (1 + POWER_PER_C * above_standard_c))


def wind_kw(turbine: Renewable, speed_m_per_s: Vector) -> Vector:
    """The turbine's own power curve, or else Huang's cubic scaled to its rating."""
    if turbine.power_curve:
        speeds, powers = np.array(sorted(turbine.power_curve)).T
        return np.asarray(np.interp(speed_m_per_s, speeds, powers, left=0, right=0))
    share = np.where(speed_m_per_s < RATED_M_PER_S, np.polyval(CUBIC_KW, speed_m_per_s) / CUBIC_RATING_KW, 1.0)
    turning = (speed_m_per_s >= CUT_IN_M_PER_S) & (speed_m_per_s < CUT_OUT_M_PER_S)
    return np.asarray(turbine.max_kw * np.clip(share, 0, 1) * turning)


def calendar_shape(at: Conditions, measured: Vector, prior: float) -> Vector:
    """A level, a daily profile and a weekend's departure from it: for loads and prices."""
    weights = at.weights(measured, LOAD_HALF_LIFE_H)
    if not weights.any():
        return np.full(len(at.slot), prior)
    return _profile(at, _known(measured), weights)


def load_shape(at: Conditions, measured_kw: Vector, prior_kw: float) -> Vector:
    """The calendar's shape, plus heating and cooling."""
    shape = calendar_shape(at, measured_kw, prior_kw)
    air_c, past = at.temperature_c, slice(at.past_rows)
    weights = at.weights(measured_kw + air_c[past], LOAD_HALF_LIFE_H)
    if not weights.any():
        return shape
    degrees = np.maximum([HEATING_BELOW_C - air_c, air_c - COOLING_ABOVE_C], 0)
    # The profile already holds the usual daily swing of temperature, so only what is unusual may explain more.
    unusual = _known(np.array([row - _profile(at, _known(row[past]), weights) for row in degrees]))
    slopes = _ridge(unusual[:, past], _known(measured_kw - shape[past]), weights, 100 * PRIOR_HOURS)
    return np.asarray(shape + slopes @ unusual)


def pv_shape(at: Conditions, measured_kw: Vector, array: Renewable) -> Vector:
    """Huang's model with a gain for each time of day, which learns tilt, orientation and shading."""
    weights, past = at.weights(measured_kw, PV_HALF_LIFE_H), slice(at.past_rows)
    output_kw = _known(measured_kw)
    daylight = np.maximum(np.sin((at.local_hours % 24 + at.step_h / 2 - 6) * np.pi / 12), 0)
    shape = TYPICAL_PV_NOON_SHARE * array.max_kw * daylight
    shape += _slot_means(at.slot, output_kw - shape[past], weights, 0.1 * at.step_h)
    model_kw = array.max_kw * pv_share(at.irradiance_w_m2, at.temperature_c)
    known_kw = _known(model_kw)
    doubt = PRIOR_HOURS * (0.05 * array.max_kw) ** 2
    gain = _gain(known_kw[past], output_kw, weights, doubt)
    agreement = np.bincount(at.slot[past], weights * known_kw[past] * output_kw, at.rows_per_day)
    evidence = np.bincount(at.slot[past], weights * known_kw[past] ** 2, at.rows_per_day)
    gains = (agreement + doubt * gain) / (evidence + doubt)
    return np.where(np.isnan(model_kw), shape, known_kw * gains[at.slot])


def wind_shape(at: Conditions, measured_kw: Vector, turbine: Renewable) -> Vector:
    """The power curve, scaled to the site and then bent, since the weather column is not the wind at the rotor."""
    weights, past = at.weights(measured_kw, WIND_HALF_LIFE_H), slice(at.past_rows)
    output_kw, blind = _known(measured_kw), np.isnan(at.wind_speed_m_per_s)
    prior_hours = 24 * PRIOR_HOURS
    mean_kw = (weights @ output_kw + prior_hours * TYPICAL_WIND_SHARE * turbine.max_kw) / (weights.sum() + prior_hours)
    if blind.all():
        return np.full(len(blind), mean_kw)
    speed, weights = _known(at.wind_speed_m_per_s), weights * ~blind[past]
    model_kw = wind_kw(turbine, speed)
    model_kw *= _gain(model_kw[past], output_kw, weights, prior_hours * (0.1 * turbine.max_kw) ** 2)
    knots = np.maximum(1 - np.abs(speed / SPEED_KNOT_M_PER_S - np.arange(SPEED_KNOTS)[:, None]), 0)
    bends = _ridge(knots[:, past], output_kw - model_kw[past], weights, 5 * PRIOR_HOURS)
    return np.asarray(np.where(blind, mean_kw, model_kw + bends @ knots))


def _known(values: Vector) -> Vector:
    return np.where(np.isnan(values), 0.0, values)


def _profile(at: Conditions, values: Vector, weights: Vector) -> Vector:
    past = slice(at.past_rows)
    shape = np.full(len(at.slot), weights @ values / weights.sum())
    shape += _slot_means(at.slot, values - shape[past], weights, 0.3 * at.step_h)
    shape += _slot_means(2 * at.slot + at.weekend, values - shape[past], weights, 1.5 * at.step_h)
    return shape


def _slot_means(slot: Indices, values: Vector, weights: Vector, prior_hours: float) -> Vector:
    """The mean of each row's slot, drawn toward zero where there is little evidence."""
    past, count = slot[: len(values)], int(slot.max()) + 1
    means = np.bincount(past, weights * values, count) / (np.bincount(past, weights, count) + prior_hours)
    return np.asarray(means[slot])


def _gain(model: Vector, measured: Vector, weights: Vector, doubt: float) -> float:
    """The factor that best fits `model` to `measured`, drawn toward one."""
    return float(((weights * model) @ measured + doubt) / ((weights * model) @ model + doubt))


def _ridge(features: Vector, target: Vector, weights: Vector, penalty: float) -> Vector:
    weighted = features * weights
    return np.asarray(
        np.linalg.solve(weighted @ features.T + penalty * np.eye(len(features)), weighted @ target), float
    )
