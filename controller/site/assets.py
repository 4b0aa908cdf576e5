"""The plant: areas, the grid connection, units and loads."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.site.costs import Cost, HeatCost
from controller.site.prices import Price
from controller.site.section import Efficiency, NonNegative, Number, Percent, Positive, Section
from drivers.device import Device


def _one_or_several(value: object) -> object:
    return [value] if isinstance(value, dict) else value


class Wired(Section):
    device: Annotated[
        tuple[Device, ...], BeforeValidator(_one_or_several, json_schema_input_type=Device | tuple[Device, ...])
    ] = Field((), description="The box that the daemon talks to, or a list of them, such as an inverter and its BMS.")


class Area(Wired):
    parent: str | None = Field(None, description="The area nearer the PCC. The root has none.")
    tie_max_kw: NonNegative | None = Field(None, description="Limit on the flow to or from the parent.")


class Grid(Wired):
    import_max_kw: NonNegative = Field(description="Physical or contracted limit on import.")
    export_max_kw: NonNegative = Field(0, description="Physical or contracted limit on export.")
    buy_price: Price | None = Field(None, description="Price per kWh imported.")
    sell_price: Price | None = Field(None, description="Price per kWh exported.")
    schedule_kw: Price | None = Field(None, description="An agreed exchange. Without one, prices decide.")
    demand_charge_per_kw: NonNegative = Field(0, description="Charge on the calendar month's highest mean import.")
    demand_interval_minutes: Positive = Field(15, description="The interval of that mean.")


class Asset(Wired):
    area: str | None = Field(None, description="Defaults to the root area.")
    bus: str | None = Field(None, description="Where it connects, on a site with a network.")


class Profiled(Section):
    column: str | None = Field(None, description="Its column in a series. Defaults to its name.")
    scale: Number = Field(1, description="Multiplies the column to give kW.")


class Unit(Asset):
    min_kvar: Number = Field(0, description="Lowest reactive output. A unit with a range gets a kvar reference.")
    max_kvar: Number = Field(0, description="Highest reactive output.")
    maintenance_cost_per_kwh: NonNegative = Field(0, description="Operation and maintenance, on energy delivered.")
    subsidy_per_kwh: NonNegative = Field(0, description="Earned on energy delivered.")
    depreciation_per_kwh: NonNegative = Field(0, description="Reported, never optimised: no dispatch avoids it.")

    @model_validator(mode="after")
    def _reactive_range_in_order(self) -> Self:
        self.require_order("min_kvar", "max_kvar")
        return self


class Dispatchable(Unit):
    control: Literal["upc", "ffc"] = Field("upc", description="Follows a power reference, or holds its area's flow.")
    droop_kw_per_hz: NonNegative = Field(
        0, description="Droop gain as installed. Without it the unit picks up nothing."
    )
    flow_droop_kw_per_hz: NonNegative | None = Field(
        None, description="FFC only, as installed. Defaults to the sum of gains at and below its area."
    )
    droop_min_kw_per_hz: NonNegative | None = Field(None, description="Lowest gain that the device accepts.")
    droop_max_kw_per_hz: NonNegative | None = Field(None, description="Highest gain that the device accepts.")
    ramp_kw_per_min: Positive | None = Field(None, description="Fastest change of its reference.")
    grid_forming: bool = Field(False, description="It can be an island's master, and energise a dead bus.")

    @model_validator(mode="after")
    def _droop_range_in_order(self) -> Self:
        self.require_order("droop_min_kw_per_hz", "droop_max_kw_per_hz")
        return self


class Commitment(Section):
    start_cost: NonNegative = Field(0, description="Cost of one start.")
    cold_start_cost: NonNegative | None = Field(None, description="Cost of a start from cold.")
    cold_after_minutes: NonNegative = Field(0, description="A start after more than this long off is cold.")
    min_up_minutes: NonNegative = Field(0, description="Shortest run.")
    min_down_minutes: NonNegative = Field(0, description="Shortest stop.")
    start_timeout_s: Positive = Field(60, description="A start that takes longer has failed.")
    start_attempts: int = Field(3, ge=1, description="Failed starts in a row before lock-out.")
    warm_up_s: NonNegative = Field(30, description="Time at minimum output before it is loaded.")
    cool_down_s: NonNegative = Field(60, description="Time at minimum output before it stops.")


class Cogeneration(Section):
    power_to_heat: Positive = Field(description="kW of power for each kW of heat.")
    cost: HeatCost = HeatCost()


class Generator(Dispatchable):
    min_kw: NonNegative = Field(0, description="Lowest output while running.")
    max_kw: Positive = Field(description="Highest output.")
    cost: Cost = Field(description="Cost an hour while running.")
    forbidden_kw: tuple[tuple[NonNegative, NonNegative], ...] = Field(
        (), description="Bands of [low, high] output in which it must not stay."
    )
    emissions_kg_per_kwh: dict[str, NonNegative] = Field({}, description="By pollutant.")
    commitment: Commitment | None = Field(None, description="Left out, the unit always runs.")
    heat: Cogeneration | None = Field(None, description="Makes it a CHP unit.")

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        self.require_order("min_kw", "max_kw")
        return self


class Store(Section):
    capacity_kwh: Positive = Field(description="Energy held at 100%.")
    charge_max_kw: NonNegative = Field(description="Highest charging power.")
    discharge_max_kw: NonNegative = Field(description="Highest discharging power.")
    charge_efficiency_percent: Efficiency = Field(95, description="Share of the energy taken that is stored.")
    discharge_efficiency_percent: Efficiency = Field(95, description="Share of the energy released that is delivered.")
    end_soc_percent: Percent | None = Field(None, description="A plan ends no lower. Defaults to where it began.")


class Battery(Dispatchable, Store):
    soc_min_percent: Percent = Field(0, description="Never discharged below.")
    soc_low_percent: Percent | None = Field(None, description="Only a master's balancing goes below.")
    soc_high_percent: Percent | None = Field(None, description="Only a master's balancing goes above.")
    soc_max_percent: Percent = Field(100, description="Never charged above.")
    wear_cost_per_kwh: NonNegative = Field(0, description="On energy delivered.")
    stored_value_per_kwh: Number | None = Field(None, description="What a stored kWh is worth when no plan says.")

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        self.require_order("soc_min_percent", "soc_low_percent", "soc_high_percent", "soc_max_percent")
        return self

    @property
    def floor_percent(self) -> float:
        """The lowest charge that dispatch and plans may use."""
        return self.soc_min_percent if self.soc_low_percent is None else self.soc_low_percent

    @property
    def ceiling_percent(self) -> float:
        """The highest charge that dispatch and plans may use."""
        return self.soc_max_percent if self.soc_high_percent is None else self.soc_high_percent


class Renewable(Unit, Profiled):
    kind: Literal["pv", "wind", "other"] = Field(description="Chooses its weather model and its simulated profile.")
    max_kw: Positive = Field(description="Rating.")
    curtailable: bool = Field(False, description="The controller may hold it below what is available.")
    power_curve: tuple[tuple[NonNegative, NonNegative], ...] | None = Field(
        None, description="Wind only: points of [m/s, kW]."
    )


class Shed(Section):
    cost_per_kwh: NonNegative = Field(description="What leaving it unserved costs.")
    partial: bool = Field(False, description="Any part can be shed. Otherwise it is all or nothing.")
    priority: int = Field(0, description="In a deficit, lower numbers go first; cost settles ties.")
    on_islanding: bool = Field(False, description="Its relay can be armed to drop it when the grid is lost.")


class Flexible(Section):
    block_kw: Positive = Field(description="It runs in whole blocks of this size.")
    blocks: int = Field(1, ge=1, le=1000, description="How many blocks there are.")
    daily_kwh: NonNegative | None = Field(None, description="Energy to be delivered each local day.")
    value_per_kwh: NonNegative = Field(0, description="What each kWh delivered is worth.")


class Load(Asset, Profiled):
    peak_kw: Positive | None = Field(None, description="Sizes a simulated load, and bounds what is plausible.")
    power_factor: float = Field(1, gt=0, le=1, description="Lagging. Gives its kvar where none is stated.")
    phase_percent: tuple[Percent, Percent, Percent] | None = Field(None, description="Its share on each phase.")
    shed: Shed | None = Field(None, description="Left out, the load is critical.")
    flexible: Flexible | None = Field(None, description="The controller chooses when it runs. It has no column.")


class Boiler(Wired):
    min_kw: NonNegative = Field(0, description="Lowest heat output.")
    max_kw: Positive = Field(description="Highest heat output.")
    cost: Cost = Field(description="Cost an hour.")

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        self.require_order("min_kw", "max_kw")
        return self


class HeatLoad(Wired, Profiled):
    peak_kw: Positive | None = Field(None, description="Sizes a simulated load, and bounds what is plausible.")
    shortage_cost_per_kwh: NonNegative = Field(description="What leaving it unserved costs.")


class HeatStore(Store, Wired):
    loss_percent_per_h: Percent = Field(0, description="Share of its content lost each hour.")
