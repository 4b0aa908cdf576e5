"""Small sites, and seeded series whose true structure is known."""

from datetime import datetime

import numpy as np

from controller.series.site import SiteSeries
from controller.site.load import site_from

HOUR, DAY = 3600.0, 86400.0
BATTERY = {"capacity_kwh": 200, "charge_max_kw": 50, "discharge_max_kw": 50}
RENEWABLES = {
    "pv": {"kind": "pv", "max_kw": 50, "curtailable": True},
    "wind": {"kind": "wind", "max_kw": 60, "curtailable": True},
}
WEATHER = {key: {"column": key} for key in ("irradiance_w_m2", "temperature_c", "wind_speed_m_per_s")}
SPOT = {"column": "spot", "published_at": "13:00"}


def at(text):
    return datetime.fromisoformat(text).timestamp()


def farm(**sections):
    grid = {"import_max_kw": 300, "buy_price": SPOT, "demand_charge_per_kw": 20, "demand_interval_minutes": 60}
    plant = {"batteries": {"bess": BATTERY}, "renewables": RENEWABLES, "loads": {"farm": {}}, "weather": WEATHER}
    return site_from({"format": 1, "name": "farm", "grid": grid, **plant, **sections})


def island(**sections):
    diesel = {
        "min_kw": 15,
        "max_kw": 70,
        "grid_forming": True,
        "cost": {"fixed": 6, "linear": 0.3},
        "commitment": {"start_cost": 2},
    }
    plant = {"generators": {"diesel": diesel}, "batteries": {"bess": BATTERY | {"grid_forming": True}}}
    return farm(**{"grid": None, **plant, **sections})


def wandering(random, rows, kept):
    """A first-order process of unit spread."""
    values = random.standard_normal(rows) * np.sqrt(1 - kept**2)
    for row in range(1, rows):
        values[row] += kept * values[row - 1]
    return values


def recorded(site, days, start="2024-03-04T00:00+00:00", step_s=HOUR, seed=1):
    random, rows = np.random.default_rng(seed), round(days * DAY / step_s)
    time = at(start) + step_s * np.arange(rows)
    hour = time % DAY / HOUR

    def noise(kept_an_hour):
        return wandering(random, rows, kept_an_hour ** (step_s / HOUR))

    sun = 800 * np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * np.clip(0.6 + 0.3 * noise(0.95), 0.05, 1)
    air, speed = 5 + 5 * noise(0.98), np.maximum(6 + 3 * noise(0.95), 0)
    load = 25 + 20 * ((hour >= 17) & (hour < 21)) + 0.8 * np.maximum(15 - air, 0) + 2 * noise(0.8)
    output = {
        "pv": 50 * sun / 1000 * np.where(hour < 10, 0.3, 0.9),  # shaded in the morning
        "wind": np.clip(60 * (np.maximum(0.8 * speed + 0.4 * noise(0.7), 0) / 11) ** 3, 0, 60),
    }
    weather = {"irradiance_w_m2": sun, "temperature_c": air, "wind_speed_m_per_s": speed}
    spot = {"buy_price": 0.2 + 0.15 * ((hour >= 16) & (hour < 20)) + 0.02 * noise(0.9)}
    return SiteSeries.of(
        site,
        time,
        step_s,
        load_kw={name: load for name, each in site.loads.items() if not each.flexible},
        available_kw={name: output[name] for name in site.renewables},
        heat_kw={name: 3 * np.maximum(15 - air, 0) for name in site.heat_loads},
        weather={key: values for key, values in weather.items() if getattr(site.weather, key)},
        **(spot if site.grid and hasattr(site.grid.buy_price, "column") else {}),
    )
