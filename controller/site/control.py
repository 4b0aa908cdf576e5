"""Settings of the control loop and its reserves."""

from typing import Literal

from pydantic import Field

from controller.site.section import NonNegative, Percent, Positive, Section


class Control(Section):
    write: bool = Field(False, description="Write to devices. Without it the daemon runs in shadow mode.")
    cycle_s: Positive = Field(1, description="Time between polls.")
    dispatch_interval_s: Positive = Field(60, description="Time between routine dispatches.")


class Reserve(Section):
    load_percent: Percent = Field(0, description="Variation reserve, as a share of each area's load.")
    renewable_percent: Percent = Field(0, description="Variation reserve, as a share of available renewable output.")
    islanding: Literal["none", "fixed_droop", "adjustable_droop"] = Field(
        "none", description="Keep the room that units and ties need if the grid is lost."
    )
    max_frequency_deviation_hz: Positive | None = Field(None, description="How far losing the grid may move frequency.")
    ride_through_minutes: NonNegative = Field(0, description="Keep charge to carry the critical load this long.")
    largest_unit: bool = Field(False, description="Keep room for the loss of any one unit.")
