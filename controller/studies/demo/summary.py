"""How the demo went, measured at the simulated plant rather than taken from the controller."""

from dataclasses import dataclass, field, fields
from typing import Any

from controller.studies.demo.session import Demo


def _row(label: str) -> Any:
    return field(metadata={"label": label})


@dataclass(frozen=True)
class Summary:
    simulated_h: float = _row("Simulated time, h")
    cycles: int = _row("Control cycles")
    cost: float = _row("Cost")
    served_kwh: float = _row("Load served, kWh")
    shed_kwh: float = _row("Load shed, kWh")
    critical_unserved_kwh: float = _row("Critical load unserved, kWh")
    import_kwh: float = _row("Imported, kWh")
    export_kwh: float = _row("Exported, kWh")
    renewable_kwh: float = _row("Renewable energy used, kWh")
    curtailed_kwh: float = _row("Renewable energy curtailed, kWh")
    ready_percent: float | None = _row("Ready to island (the controller's verdict), % of cycles on the grid")
    islanded_s: float = _row("Islanded, s")
    worst_deviation_hz: float = _row("Worst frequency deviation, Hz")
    blackouts: int = _row("Blackouts")
    writes: int = _row("Writes received")
    references_outside_limits: int = _row("References outside their limits")
    closes_out_of_sequence: int = _row("Breaker closes out of sequence")
    excursions: list[dict[str, Any]] = field(default_factory=list)

    @property
    def safe(self) -> bool:
        return not (self.references_outside_limits or self.closes_out_of_sequence)

    def rows(self) -> list[tuple[str, float | None]]:
        return [(each.metadata["label"], getattr(self, each.name)) for each in fields(self) if each.metadata]


def summarise(demo: Demo) -> Summary:
    plant = demo.served.plant
    truth = plant.truth
    return Summary(
        simulated_h=plant.time_s / 3600,
        cycles=demo.daemon.pace.cycles,
        cost=truth.cost,
        served_kwh=truth.served_kwh,
        shed_kwh=truth.shed_kwh,
        critical_unserved_kwh=truth.critical_unserved_kwh,
        import_kwh=truth.import_kwh,
        export_kwh=truth.export_kwh,
        renewable_kwh=truth.renewable_kwh,
        curtailed_kwh=truth.curtailed_kwh,
        ready_percent=100 * demo.ready_cycles / demo.connected_cycles if demo.connected_cycles else None,
        islanded_s=truth.islanded_s,
        worst_deviation_hz=truth.worst_deviation_hz,
        blackouts=len(truth.blackouts),
        writes=truth.writes,
        references_outside_limits=len(truth.bad_references),
        closes_out_of_sequence=len(truth.out_of_sequence),
        excursions=[
            {"asset": asset, "limit": limit, "seconds": excursion.seconds, "worst": excursion.worst}
            for (asset, limit), excursion in truth.excursions.items()
        ],
    )
