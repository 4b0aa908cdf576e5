"""Settings of the control loop and its reserves."""

from typing import Literal

from pydantic import Field

from controller.site.section import Efficiency, NonNegative, Percent, Positive, Section


class Control(Section):
    write: bool = Field(False, description="Write to devices. Without it the daemon runs in shadow mode.")
    cycle_s: Positive = Field(1, description="Time between polls.")
    dispatch_interval_s: Positive = Field(60, description="Time between routine dispatches.")

    meter_lag_s: NonNegative = Field(3, le=60, description="How far a flow meter may trail the plant.")
    follow_tolerance_percent: Efficiency = Field(
        5, description="How far from its reference, as a share of its rating, a unit may stay."
    )
    follow_timeout_s: Positive = Field(15, description="A unit that stays further off this long is not following.")
    transfer_s: NonNegative = Field(10, description="Time over which the exchange ramps, to open or after reclosing.")

    open_below_kw: Positive | None = Field(
        None, description="A planned islanding opens below this flow. Defaults to 1% of the units' ratings."
    )
    islanding_timeout_s: Positive = Field(180, description="Time allowed to bring the exchange to zero.")
    breaker_timeout_s: Positive = Field(10, description="Time allowed for the PCC to open, or a master to take over.")
    auto_reconnect: bool = Field(False, description="Return to the grid unasked after losing it.")
    reconnect_delay_s: NonNegative = Field(300, description="How long the grid must be healthy before reconnection.")
    sync_timeout_s: Positive = Field(120, description="Time allowed for the sync-check relay to close.")
    auto_black_start: bool = Field(False, description="Energise a dead bus unasked, once for each blackout.")
    black_start_timeout_s: Positive = Field(300, description="Time allowed for each stage of a black start.")

    restore_delay_s: NonNegative = Field(30, description="Time between steps when shed load is restored.")
    restore_margin_percent: Percent = Field(20, description="Load is restored only if this much more would fit too.")


class Reserve(Section):
    load_percent: Percent = Field(0, description="Variation reserve, as a share of each area's load.")
    renewable_percent: Percent = Field(0, description="Variation reserve, as a share of available renewable output.")
    islanding: Literal["none", "fixed_droop", "adjustable_droop"] = Field(
        "none", description="Keep the room that units and ties need if the grid is lost."
    )
    max_frequency_deviation_hz: Positive | None = Field(None, description="How far losing the grid may move frequency.")
    ride_through_minutes: NonNegative = Field(0, description="Keep charge to carry the critical load this long.")
    largest_unit: bool = Field(False, description="Keep room for the loss of any one unit.")
