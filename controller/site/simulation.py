"""How the simulated copy of a site behaves. The daemon ignores these."""

from pydantic import Field

from controller.site.section import NonNegative, Percent, Positive, Section


class Simulation(Section):
    lag_s: NonNegative = Field(0.3, description="Time constant with which a unit follows its reference.")
    meter_lag_s: NonNegative = Field(0, description="Delay of the PCC, tie and FFC flow meters.")
    meter_noise_percent: Percent = Field(0.05, description="Standard deviation of a power reading.")
    load_noise_percent: Percent = Field(0.3, description="How far each load wanders about its profile.")
    start_s: NonNegative = Field(10, description="Time that a generator takes to start.")
    soc_percent: Percent | None = Field(
        None, description="Charge of the batteries at the start. Defaults to 70% of the way up their range."
    )
    overload_percent: Percent = Field(20, description="What a unit gives beyond its rating to save an island.")
    overload_s: NonNegative = Field(10, description="An island that needs an overload for longer collapses.")
    trip_deviation_hz: Positive | None = Field(
        None,
        description="An island this far off frequency collapses. "
        "Defaults to 5% of nominal, or to 2.5 times `reserve.max_frequency_deviation_hz` if that is more.",
    )
    sync_window_hz: Positive = Field(0.1, description="Largest slip at which the sync-check relay closes.")
    load_kw: dict[str, NonNegative] = Field(
        {}, description="Loads and heat loads, by name, that hold a steady value instead of following a profile."
    )
