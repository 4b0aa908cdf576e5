"""What running a unit costs, in the forms that data sheets give. The forms add up."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from controller.site.section import Efficiency, NonNegative, Number, Positive, Section

MOST_POINTS = 500
Points = tuple[tuple[float, float], ...]


def _by_output(points: Points) -> Points:
    """Data sheets list full load first as often as last."""
    if not 2 <= len(points) <= MOST_POINTS:
        raise ValueError(
            f"a table of {len(points)} point(s) is no curve; give 2 to {MOST_POINTS} points of [kW, value]"
        )
    ordered = tuple(sorted(points))
    for (kw, _), (next_kw, _) in pairwise(ordered):
        if kw == next_kw:
            raise ValueError(f"{kw:g} kW is in the table twice; give each output once")
    return ordered


class Fuel(Section):
    price: Number = Field(description="Price of one unit of fuel.")
    unit: str = Field("l", description="What fuel is measured in, such as l, m3, kg or kWh. Only a label.")
    idle_per_h: NonNegative = Field(0, description="Fuel used an hour at no load.")
    per_kwh: NonNegative = Field(0, description="Fuel used for each kWh, on top of that.")
    use_per_h: Annotated[tuple[tuple[NonNegative, NonNegative], ...], AfterValidator(_by_output)] | None = Field(
        None, description="Points of [kW, fuel an hour]."
    )
    efficiency_percent: Annotated[tuple[tuple[Positive, Efficiency], ...], AfterValidator(_by_output)] | None = Field(
        None, description="Points of [kW, efficiency]. Needs kwh_per_unit."
    )
    kwh_per_unit: Positive | None = Field(None, description="Heating value of one unit of fuel.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = (self.idle_per_h or self.per_kwh, self.use_per_h, self.efficiency_percent)
        if sum(map(bool, forms)) != 1:
            raise ValueError(
                "fuel use must be stated in exactly one way; give use_per_h, efficiency_percent, or per_kwh"
            )
        if self.efficiency_percent and self.kwh_per_unit is None:
            raise ValueError("an efficiency needs the fuel's heating value; add kwh_per_unit, such as 9.9 for diesel")
        if self.efficiency_percent and max(percent for _, percent in self.efficiency_percent) <= 1:
            raise ValueError("these efficiencies look like fractions; write percent, such as 35 for 0.35")
        return self

    @property
    def points(self) -> Points:
        """Fuel an hour against kW, whichever way it was stated."""
        if self.efficiency_percent and self.kwh_per_unit:
            return tuple((kw, 100 * kw / percent / self.kwh_per_unit) for kw, percent in self.efficiency_percent)
        return self.use_per_h or ((0.0, self.idle_per_h), (1.0, self.idle_per_h + self.per_kwh))


class Cost(Section):
    fixed: Number = Field(0, description="Cost an hour while running.")
    linear: Number = Field(0, description="Cost per kWh.")
    quadratic: NonNegative = Field(0, description="Cost an hour per kW squared.")
    curve: Annotated[tuple[tuple[Number, Number], ...], AfterValidator(_by_output)] | None = Field(
        None, description="Points of [kW, cost an hour], convex or not. Its end segments extend to the unit's limits."
    )
    fuel: Fuel | None = Field(None, description="Fuel use and its price.")


class HeatCost(Section):
    linear: Number = Field(0, description="Cost per kWh of heat.")
    quadratic: NonNegative = Field(0, description="Cost an hour per kW of heat, squared.")
    cross: Number = Field(0, description="Cost an hour per kW of power times kW of heat.")
