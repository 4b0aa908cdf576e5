"""A column in the units that a site needs: kW, or a price per kWh."""

from dataclasses import replace

import numpy as np

from controller.series.clock import HOUR_S, iso_time
from controller.series.table import Series, how_to_state
from controller.series.units import known_unit

_WEATHER: dict[str, dict[str, tuple[float, float]]] = {  # a factor, and then an addend
    "irradiance_w_m2": {"kw/m2": (1000, 0), "kw/m²": (1000, 0)},
    "wind_speed_m_per_s": {"km/h": (1 / 3.6, 0), "mph": (0.44704, 0), "kn": (1852 / 3600, 0)},
    "temperature_c": {"k": (1, -273.15), **dict.fromkeys(("°f", "f", "degf", "deg f"), (1 / 1.8, -32 / 1.8))},
}


def in_kw(series: Series) -> Series:
    unit, state = known_unit(series.unit), how_to_state("unit=W|kW|MW|Wh|kWh|MWh", series.name)
    if series.kind is None:
        fix = how_to_state("kind=energy|counter", series.name)
        raise series.error(
            "its values keep rising, so it may be a running counter or energy per interval", f"say which: {fix}"
        )
    if series.kind == "counter" and not series.unit:
        raise series.error("it is a running counter, in no stated unit", f"state the unit: {state}")
    if series.unit and (not unit or unit.quantity == "price"):
        raise series.error(
            f"it is in {series.unit}, not a power", f"give a `scale` that makes it kW, or the unit: {state}"
        )
    factor = unit.factor if unit else 1
    if series.kind == "counter":
        return _counter_rate(series).scaled(factor).noting(f"a running counter of {series.unit}, read as mean kW")
    if series.kind == "energy":
        per_hour = replace(series, values=series.values * (HOUR_S / series.duration_s))
        return per_hour.scaled(factor).noting(f"{series.unit or 'kWh'} in each interval, read as mean kW")
    return series if factor == 1 else series.scaled(factor).noting(f"converted from {series.unit} to kW")


def per_kwh(series: Series) -> Series:
    unit = known_unit(series.unit)
    if unit and unit.quantity != "price":  # as in `Price (MWh)`
        if unit.quantity == "power":
            raise series.error(f"it is in {series.unit}, not a price", "choose another column, or give a `scale`")
        unit = known_unit(f"/{series.unit}")
    if not unit or unit.factor == 1:
        return series
    return series.scaled(unit.factor).noting(f"converted from {series.unit} to whole currency units per kWh")


def as_weather(series: Series, key: str) -> Series:
    if not (change := _WEATHER.get(key, {}).get((series.unit or "").lower())):
        return series
    return replace(series, values=series.values * change[0] + change[1]).noting(f"converted from {series.unit}")


def _counter_rate(series: Series) -> Series:
    """The rise from each reading to the next, an hour. Missing readings leave a gap whose energy is known."""
    read = series.take(~np.isnan(series.values))
    if len(read.time) < 2:
        raise series.error("a counter needs two readings or more", "export a longer period")
    before, now, after = read.values[:-2], read.values[1:-1], read.values[2:]
    dropouts = np.concatenate([[False], (now < before) & (after >= before), [False]])
    read = read.take(~dropouts)
    rise, span_s = np.diff(read.values), np.diff(read.time)
    fell = rise < 0
    # After a reset to zero the new reading is the energy since. Any other fall is a new meter, and says nothing.
    rise = np.where(fell, np.where(read.values[1:] <= rise.max(), read.values[1:], np.nan), rise)
    bridged = span_s > read.duration_s[:-1]
    rate = replace(read.take(slice(-1)), values=rise * (HOUR_S / span_s), duration_s=span_s)
    if fell.any():
        rate = rate.noting(
            f"the counter starts again {fell.sum()} time(s), first at {iso_time(read.time[1:][fell][0], read.zone)}"
        )
    if not series.regular or not bridged.any():
        return rate
    rows = np.searchsorted(rate.time, series.time, side="right") - 1
    inside = (rows >= 0) & (series.time < read.time[-1])
    values = np.where(bridged, np.nan, rate.values)[rows[inside]]
    return replace(series.take(inside), values=values, notes=rate.notes, estimate=(read.time, rate.values))
