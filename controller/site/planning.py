"""Settings of the horizon planner, and where it reads what is known ahead."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from controller.site.section import Number, Percent, Positive, Section, SitePath

LiveStrategy = Literal["predictive", "load_following", "dongao_rules", "diesel_master"]


class Feed(Section):
    """A table of weather forecasts or spot prices, in any form that `mgcc series` reads."""

    file: SitePath | None = Field(None, description="A file that something else keeps up to date.")
    url: str | None = Field(None, description="An http or https address that answers with such a file.")
    timezone: str | None = Field(None, description="The zone of its times without an offset. Defaults to the site's.")
    refresh_minutes: Positive = Field(60, description="Time between downloads. A file is read for every plan.")
    timeout_s: Positive = Field(10, le=120, description="A download that takes longer has failed.")

    @field_validator("url")
    @classmethod
    def _on_the_web(cls, url: str | None) -> str | None:
        if url is not None and not ((parts := urlsplit(url)).scheme in ("http", "https") and parts.hostname):
            raise ValueError("this is not a web address; start it with http:// or https://, or use the key 'file'")
        return url

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.url is None):
            raise ValueError("a feed has one source; give either 'file' or 'url'")
        return self


class Planning(Section):
    strategy: LiveStrategy = Field("predictive", description="What runs the live site. The rules need no plan.")
    interval_minutes: Positive = Field(15, description="Time between routine plans.")
    expiry_minutes: Positive = Field(120, description="An older plan is dropped, and the rules take over.")
    horizon_hours: Positive = Field(48, le=336, description="How far a plan looks ahead, weather included.")
    step_minutes: Positive = Field(15, ge=1, le=1440, description="Length of the first steps. Later ones are longer.")
    gap_percent: Percent = Field(0.1, description="The solver stops this close to its bound.")
    time_limit_s: Positive = Field(60, description="After this long the best plan found so far is used.")
    history_days: Positive = Field(60, le=400, description="How much of the past the forecasts learn from.")
    feeds: tuple[Feed, ...] = Field((), description="Where the daemon finds the weather and spot price columns.")

    @model_validator(mode="after")
    def _plans_outlive_their_interval(self) -> Self:
        if "expiry_minutes" in self.model_fields_set:
            self.require_order("interval_minutes", "expiry_minutes")
        self.require_order("step_minutes", "horizon_minutes")
        return self

    @property
    def horizon_minutes(self) -> float:
        return self.horizon_hours * 60

    @property
    def lifetime_s(self) -> float:
        """How long a plan stays in force. By default it outlasts one missed plan, however long the interval."""
        if "expiry_minutes" in self.model_fields_set:
            return self.expiry_minutes * 60
        return max(self.expiry_minutes, 2 * self.interval_minutes) * 60


class WeatherColumn(Section):
    column: str = Field(description="Its column in a series or a feed.")
    scale: Number = Field(1, description="Multiplies the column to give the unit in the key's name.")


class Weather(Section):
    """Columns that stand for forecasts, so that a planner may read them ahead."""

    irradiance_w_m2: WeatherColumn | None = Field(None, description="Global irradiance, for PV.")
    temperature_c: WeatherColumn | None = Field(None, description="Air temperature, for PV, load and heat.")
    wind_speed_m_per_s: WeatherColumn | None = Field(None, description="Wind speed, best near hub height.")
