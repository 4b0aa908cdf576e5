"""The wires: buses, lines, transformers and the source."""

from pydantic import Field

from controller.site.section import NonNegative, Positive, Section


class Bus(Section):
    kv: Positive = Field(description="Nominal line-to-line voltage.")


class Line(Section):
    from_bus: str = Field(alias="from", description="The bus at one end.")
    to_bus: str = Field(alias="to", description="The bus at the other end.")
    r_ohm: NonNegative = Field(description="Series resistance.")
    x_ohm: NonNegative = Field(description="Series reactance.")
    max_a: Positive | None = Field(None, description="Current limit.")


class Source(Section):
    bus: str = Field(description="The bus of the PCC.")
    voltage_pu: Positive = Field(1, description="The voltage that the grid, or an island's master, holds.")


class Network(Section):
    source: Source
    voltage_min_pu: Positive = Field(0.9, description="Lowest voltage allowed at any bus.")
    voltage_max_pu: Positive = Field(1.1, description="Highest voltage allowed at any bus.")
    buses: dict[str, Bus]
    lines: dict[str, Line] = {}
