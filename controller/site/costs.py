"""What running a unit costs."""

from pydantic import Field

from controller.site.section import NonNegative, Number, Section


class Cost(Section):
    fixed: Number = Field(0, description="Cost an hour while running.")
    linear: Number = Field(0, description="Cost per kWh.")
    quadratic: NonNegative = Field(0, description="Cost an hour per kW squared.")
    curve: tuple[tuple[Number, Number], ...] | None = Field(None, description="Points of [kW, cost an hour].")


class HeatCost(Section):
    linear: Number = Field(0, description="Cost per kWh of heat.")
    quadratic: NonNegative = Field(0, description="Cost an hour per kW of heat, squared.")
    cross: Number = Field(0, description="Cost an hour per kW of power times kW of heat.")
