"""The wires: buses, lines, transformers and the source."""

import re
from itertools import product
from math import hypot
from typing import Annotated, Self

from pydantic import Field, PlainValidator, TypeAdapter, ValidationError, field_validator, model_validator

from controller.site.section import NonNegative, Number, Positive, Section

MAX_BUSES = 5_000
LEAST_OHM = 1e-6
PHASES = range(3)
_CONNECTION = re.compile(r"(YN|Y|D)(yn|y|d)(\d|1[01])")

Matrix = tuple[tuple[Number, Number, Number], tuple[Number, Number, Number], tuple[Number, Number, Number]]


def _number_or_matrix(value: object) -> object:
    try:
        if not isinstance(value, list | tuple):
            return _NUMBER.validate_python(value)
        rows = _MATRIX.validate_python(value)
    except ValidationError:
        raise ValueError(
            f"{value!r:.40} is neither a number of at least 0 nor a phase matrix; write 0.25, or three rows of three"
        ) from None
    if any(abs(rows[a][b] - rows[b][a]) > 1e-3 * abs(rows[a][a]) for a, b in product(PHASES, PHASES)):
        raise ValueError("the matrix is not symmetric; give each mutual term on both sides of the diagonal")
    if any(rows[a][a] < abs(rows[a][b]) for a, b in product(PHASES, PHASES)):
        raise ValueError("a mutual term is larger than its phase's own; put each phase's own on the diagonal")
    return rows


_NUMBER: TypeAdapter[float] = TypeAdapter(NonNegative, config={"defer_build": True})
_MATRIX: TypeAdapter[Matrix] = TypeAdapter(Matrix, config={"defer_build": True})
ByPhase = Annotated[float | Matrix, PlainValidator(_number_or_matrix, json_schema_input_type=NonNegative | Matrix)]
PerUnit = Annotated[Number, Field(ge=0.5, le=1.5)]


class Bus(Section):
    kv: Annotated[Number, Field(ge=0.05, le=1200)] = Field(description="Nominal line-to-line voltage.")
    capacitor_kvar: Number = Field(0, description="A fixed bank, at nominal voltage. Negative for a reactor.")
    voltage_min_pu: Positive | None = Field(None, description="Replaces the network's at this bus.")
    voltage_max_pu: Positive | None = Field(None, description="Replaces the network's at this bus.")


class Branch(Section):
    from_bus: str = Field(alias="from", description="The bus at one end.")
    to_bus: str = Field(alias="to", description="The bus at the other end.")
    closed: bool = Field(True, description="False for one that is switched out, such as a normally open tie.")


class Line(Branch):
    r_ohm: ByPhase | None = Field(None, description="Series resistance: a number, or a 3 by 3 phase matrix.")
    x_ohm: ByPhase | None = Field(None, description="Series reactance, in the same forms.")
    c_nf: ByPhase | None = Field(None, description="Shunt capacitance, in the same forms.")
    length_km: Positive | None = Field(None, description="Multiplies the values per km.")
    r_ohm_per_km: ByPhase | None = Field(None, description="With `length_km`, in place of `r_ohm`.")
    x_ohm_per_km: ByPhase | None = Field(None, description="With `length_km`, in place of `x_ohm`.")
    c_nf_per_km: ByPhase | None = Field(None, description="With `length_km`, in place of `c_nf`.")
    zero_sequence_ratio: Positive = Field(1, description="Z0 over Z1, where no matrix is given. 1 is an ideal neutral.")
    max_a: Positive | None = Field(None, description="Current limit.")

    @model_validator(mode="after")
    def _has_an_impedance(self) -> Self:
        for key in ("r_ohm", "x_ohm", "c_nf"):
            whole, per_km = getattr(self, key), getattr(self, f"{key}_per_km")
            if whole is not None and per_km is not None:
                raise ValueError(f"it has both {key} and {key}_per_km; keep one")
            if per_km is not None and self.length_km is None:
                raise ValueError(f"{key}_per_km needs a length; add length_km")
            if whole is None and per_km is None and key != "c_nf":
                raise ValueError(f"'{key}' is missing; add {key}, or {key}_per_km with length_km")
        z = self.impedance_ohm
        if any(abs(z[a][a] - z[a][a - 1]) < LEAST_OHM for a in PHASES):
            raise ValueError("its impedance is zero; give it r_ohm or x_ohm, or make its two ends one bus")
        return self

    @property
    def impedance_ohm(self) -> list[list[complex]]:
        r, x = (self._matrix(key, self.zero_sequence_ratio) for key in ("r_ohm", "x_ohm"))
        return [[complex(r[a][b], x[a][b]) for b in PHASES] for a in PHASES]

    @property
    def capacitance_nf(self) -> list[list[float]]:
        return self._matrix("c_nf", 1.0)

    @property
    def has_matrix(self) -> bool:
        return any(isinstance(value, tuple) for value in vars(self).values())

    def _matrix(self, key: str, zero_ratio: float) -> list[list[float]]:
        whole, per_km = getattr(self, key), getattr(self, f"{key}_per_km")
        value, times = (whole or 0.0, 1.0) if per_km is None else (per_km, self.length_km or 1.0)
        if isinstance(value, tuple):
            return [[times * entry for entry in row] for row in value]
        return [[times * value * ((a == b) + (zero_ratio - 1) / 3) for b in PHASES] for a in PHASES]


class Transformer(Branch):
    rating_kva: Positive = Field(description="Three-phase rating.")
    impedance_percent: Annotated[Number, Field(ge=0.1, le=99)] = Field(
        description="Short-circuit impedance, on its own rating."
    )
    x_over_r: Positive = Field(10, description="Of that impedance.")
    connection: str = Field("YNyn0", description="Vector group, such as Dyn11. The capitals are the `from` winding.")
    from_kv: Positive | None = Field(None, description="Rated voltage at the tap in use. Defaults to the bus's.")
    to_kv: Positive | None = Field(None, description="Likewise, at the other end.")
    no_load_kw: NonNegative = Field(0, description="Core loss at rated voltage.")
    max_loading_percent: Positive = Field(100, description="Current limit, as a share of rated current.")

    @field_validator("connection")
    @classmethod
    def _is_a_vector_group(cls, group: str) -> str:
        found = _CONNECTION.fullmatch(group)
        if not found or int(found[3]) % 2 != ((found[1] == "D") != (found[2] == "d")):
            raise ValueError(f"{group!r:.20} is not a known vector group; use one such as YNyn0, Dyn11, YNd1 or Dd0")
        return group

    @model_validator(mode="after")
    def _core_loss_is_small(self) -> Self:
        if self.no_load_kw > self.rating_kva / 10:
            raise ValueError(f"no_load_kw ({self.no_load_kw:g}) is over a tenth of the rating; write it in kW")
        return self

    @property
    def windings(self) -> tuple[str, str, int]:
        """Each of "yn", "y" or "d", and the clock number."""
        first, second, clock = _CONNECTION.findall(self.connection)[0]
        return first.lower(), second, int(clock)

    @property
    def impedance_pu(self) -> complex:
        return self.impedance_percent / 100 * complex(1, self.x_over_r) / hypot(1, self.x_over_r)


class Source(Section):
    bus: str = Field(description="The bus of the PCC.")
    voltage_pu: PerUnit = Field(1, description="The voltage that the grid holds, behind its impedance.")
    short_circuit_mva: Positive | None = Field(None, description="Three-phase fault level. Left out, it is infinite.")
    x_over_r: Positive = Field(10, description="Of the grid's impedance.")


class Network(Section):
    source: Source
    voltage_min_pu: PerUnit = Field(0.9, description="Lowest voltage allowed at any bus.")
    voltage_max_pu: PerUnit = Field(1.1, description="Highest voltage allowed at any bus.")
    island_voltage_pu: PerUnit | None = Field(
        None, description="What an island's master holds at its bus. Defaults to the source's voltage."
    )
    buses: dict[str, Bus] = Field(max_length=MAX_BUSES, description="By name.")
    lines: dict[str, Line] = Field({}, max_length=2 * MAX_BUSES, description="By name. They may form loops.")
    transformers: dict[str, Transformer] = Field({}, max_length=MAX_BUSES, description="By name.")
    unmetered_bus: dict[str, str] = Field(
        {}, description="By area: where load that no named load explains is drawn. Left out, it is spread over them."
    )

    @model_validator(mode="after")
    def _bands_in_order(self) -> Self:
        self.require_order("voltage_min_pu", "voltage_max_pu")
        for name in self.buses:
            low, high = self.band_pu(name)
            if low > high:
                raise ValueError(f"bus '{name}' must be above {low:g} and below {high:g} pu; widen its band")
        return self

    @property
    def branches(self) -> dict[str, Line | Transformer]:
        return {**self.lines, **self.transformers}

    def band_pu(self, name: str) -> tuple[float, float]:
        bus = self.buses[name]
        return bus.voltage_min_pu or self.voltage_min_pu, bus.voltage_max_pu or self.voltage_max_pu

    def rated_kv(self, transformer: Transformer) -> tuple[float, float]:
        from_kv = transformer.from_kv or self.buses[transformer.from_bus].kv
        return from_kv, transformer.to_kv or self.buses[transformer.to_bus].kv

    def feeding_buses(self) -> dict[str, str]:
        """Each bus that closed branches join to the source, nearest first, with the bus that it is reached from."""
        ends = [(each.from_bus, each.to_bus) for each in self.branches.values() if each.closed]
        return reached_from(self.source.bus, ends)


def reached_from(start: str, ends: list[tuple[str, str]]) -> dict[str, str]:
    neighbours: dict[str, list[str]] = {}
    for one, other in ends:
        neighbours.setdefault(one, []).append(other)
        neighbours.setdefault(other, []).append(one)
    reached, queue = {start: start}, [start]
    for bus in queue:
        for neighbour in neighbours.get(bus, ()):
            if neighbour not in reached:
                reached[neighbour] = bus
                queue.append(neighbour)
    return reached
