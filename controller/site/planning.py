"""Settings of the horizon planner."""

from controller.site.section import Section


class Planning(Section):
    pass


class WeatherColumn(Section):
    column: str


class Weather(Section):
    irradiance_w_m2: WeatherColumn | None = None
    temperature_c: WeatherColumn | None = None
    wind_speed_m_per_s: WeatherColumn | None = None
