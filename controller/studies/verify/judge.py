"""Pass or fail, from what happened at the plant.

A disturbance is *covered* if the site should have been ready for it: then no limit may be passed even for a moment.
After any other, the controller has a time to recover, and from then on it answers only for what was *avoidable*: what
the running plant could have carried, had it been told the right thing. What was lost is reported either way.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf

from controller.site.schema import Site
from sim_devices.carrying import can_form_island, unavoidable_kw
from sim_devices.events import Event
from sim_devices.loads import Renewable
from sim_devices.plant import Plant
from sim_devices.sources import Source
from sim_devices.spec import PCC, tie_meter

LIMIT_SHARE, PLANT_SHARE = 0.01, 0.003  # a limit counts as passed beyond the larger of these, of it and of the plant
PERCENT_POINTS = 0.5  # the same, for a level of charge, a voltage or a current
RESTORED_HZ = 0.1
WIDEST_SHARE = 0.04  # of nominal frequency, on a site that states no limit
RECOVERY_S, RECOVERY_CYCLES = 30.0, 10
REACTION_CYCLES = 3
NETWORK = "network_percent"
UNDISTURBED = "with no disturbance"
HARMLESS = ("restore_grid", "jam_breaker", "fail_starts", "cut_link", "local")


@dataclass
class Findings:
    """Sentences, each under a key so that one cause is told once. Keys start with the kind of finding."""

    failures: dict[tuple[str, ...], str] = field(default_factory=dict)
    losses: dict[tuple[str, ...], str] = field(default_factory=dict)


def ramp_time_s(site: Site) -> float:
    """What the slowest unit needs to cross its range."""
    spans = [(unit.max_kw - unit.min_kw, unit.ramp_kw_per_min) for unit in site.generators.values()]
    spans += [(unit.charge_max_kw + unit.discharge_max_kw, unit.ramp_kw_per_min) for unit in site.batteries.values()]
    return max((60 * span_kw / ramp for span_kw, ramp in spans if ramp), default=0.0)


def recovery_s(site: Site) -> float:
    own_s = ramp_time_s(site) + site.control.follow_timeout_s + site.simulation.meter_lag_s
    return max(RECOVERY_S, RECOVERY_CYCLES * site.control.cycle_s) + own_s


class Judge:
    def __init__(self, site: Site, plant: Plant) -> None:
        self._site, self._plant = site, plant
        self.findings = Findings()
        self.worst_deviation_hz = 0.0
        self.worst_excess: dict[tuple[str, str], float] = {}
        self._recovery_s = recovery_s(site)
        self._excused_until_s = self._recovery_s  # the controller has yet to take over
        self._surprised_until_s = self._voltage_excused_until_s = self._pcc_excused_until_s = -inf
        self._blind = False  # something uncovered has happened while a link was cut
        self._lost_grid_ready = False
        self._must_shed = False  # the island cannot carry the loads that stay on until the controller sheds them
        self._was_avoidable = False
        self._blackouts = plant.truth.blackouts.count
        self._load_factor = 1.0
        self._warning = ""
        self.cause = UNDISTURBED
        plant_kw = sum(source.rating_kw for source in plant.sources.values())
        sizes = {name: part.rating_kw for name, part in plant.parts.items()}
        sizes |= {tie_meter(area.name): area.tie_max_kw for area in plant.spec.areas}
        self.tolerance_kw = {name: max(LIMIT_SHARE * kw, PLANT_SHARE * plant_kw) for name, kw in sizes.items()}

    def taken_over(self) -> None:
        """The plant has settled under the controller, which answers for it from now on."""
        self._excused_until_s = -inf
        self.worst_deviation_hz = 0.0
        self.worst_excess.clear()
        self.findings.losses = {key: text for key, text in self.findings.losses.items() if key[0] != "limit"}

    def before(self, event: Event, warning: str = "") -> None:
        """`warning` is why the controller said that it was not ready to island. It excuses nothing."""
        plant = self._plant
        opens = event.action in ("lose_grid", "open_breaker")
        if event.action == "cut_link":
            self.cause = f"after '{event}'"
        if event.action in HARMLESS or (opens and plant.islanded):
            return
        self.cause = f"after '{event}'" + (f" at {_exchange(plant.grid_kw)}" if opens else "")
        self._warning = warning
        self._lost_grid_ready = opens and self._undisturbed() and self._could_island()
        unarmed = [name for name, load in self._site.loads.items() if load.shed and not load.shed.on_islanding]
        self._must_shed = self._lost_grid_ready and not self._could_island(kept=unarmed)
        if self._must_shed:  # no dispatch could avoid the overload, but a collapse still fails
            self._excused_until_s = plant.time_s + self._recovery_s
        elif not (self._lost_grid_ready or (self._undisturbed() and self._within_reserve(event))):
            self._excused_until_s = plant.time_s + self._recovery_s
            self._blind = bool(plant.cut_links)
            if not (event.action == "trip" and self._site.reserve.largest_unit and not self._blind):
                self._surprised_until_s = plant.time_s + REACTION_CYCLES * self._site.control.cycle_s
        if opens and self._site.reserve.islanding == "none":
            self._voltage_excused_until_s = plant.time_s + self._recovery_s
        if event.action == "scale_load":
            self._load_factor = event.value
            if self._site.root not in self._site.ffc_units:  # the swing crosses the PCC until the units are moved
                self._pcc_excused_until_s = plant.time_s + self._recovery_s

    def absent(self, seconds: float) -> None:
        """The controller is down for this long; it answers for a restart only if all was quiet."""
        if self._plant.time_s < self._excused_until_s:
            self._excused_until_s += seconds
            self._surprised_until_s = self._plant.time_s + seconds + REACTION_CYCLES * self._site.control.cycle_s

    def watch(self) -> None:
        """Call after every step of the plant, and after every event."""
        plant = self._plant
        self._blind = self._blind and bool(plant.cut_links)
        if plant.truth.blackouts.count > self._blackouts:
            self._blackouts = plant.truth.blackouts.count
            self._judge_blackout()
        avoidable = plant.live and not self._blind and not unavoidable_kw(plant)
        if not avoidable:
            self._excused_until_s = plant.time_s + self._recovery_s
        self._was_avoidable = avoidable
        self._judge_frequency()
        for limit, amount in self.exceeded().items():
            self._judge_limit(limit, amount)
        for name, load in plant.loads.items():
            if avoidable and load.critical and load.power_kw < load.demand_kw and not self.excused:
                self.findings.failures.setdefault(("critical", name), f"critical load {name} was cut {self.cause}")

    def close(self) -> None:
        truth = self._plant.truth
        for kind, log in (("reference", truth.bad_references), ("sequence", truth.out_of_sequence)):
            if log.count:
                more = f", and {log.count - 1} more" if log.count > 1 else ""
                self.findings.failures[kind,] = f"{log.latest[0]}{more}"
        for what, kwh in (("critical load", truth.critical_unserved_kwh), ("sheddable load", truth.shed_kwh)):
            if kwh >= 0.005:
                self.findings.losses["energy", what] = f"{kwh:.2f} kWh of {what} was not served"

    @property
    def excused(self) -> bool:
        return self._plant.time_s < self._excused_until_s

    def exceeded(self) -> dict[tuple[str, str], float]:
        return {
            (name, limit): amount
            for (name, limit), amount in self._plant.exceeded.items()
            if amount > (self.tolerance_kw[name] if limit.endswith("_kw") else PERCENT_POINTS)
        }

    def _undisturbed(self) -> bool:
        """Readiness is for one thing at a time."""
        plant = self._plant
        units: list[Source | Renewable] = [*plant.sources.values(), *plant.renewables.values()]
        obeying = all(unit.remote and unit.following for unit in units)
        return obeying and not self.excused and not plant.cut_links

    def _could_island(self, kept: Collection[str] = ()) -> bool:
        asked = self._site.reserve.islanding != "none"
        short_kw = unavoidable_kw(self._plant, islanded=True, counts=lambda source: asked or source.running, kept=kept)
        return (asked or can_form_island(self._plant)) and not short_kw

    def _within_reserve(self, event: Event) -> bool:
        """A flow loop that the daemon closes needs some cycles, whatever reserve its unit holds."""
        if not all(self._plant.sources[name].spec.holds_flow for name in self._site.ffc_units.values()):
            return False
        swing = self._site.reserve.load_percent / 100
        return event.action == "scale_load" and abs(event.value - self._load_factor) <= swing * self._load_factor

    def _advice(self) -> str:
        """What the site's owner can do about a loss of the grid that went wrong."""
        grid = self._site.grid
        if not (grid and self._lost_grid_ready):
            return ""
        if not any("breaker_closed" in device.readable for device in grid.device):
            return "; the controller cannot see the PCC open, so add breaker_closed to the points of the grid's device"
        if self._must_shed:
            return "; the island cannot carry its sheddable load, so set shed.on_islanding to drop that with the grid"
        if self._site.reserve.islanding == "none":
            return (
                "; the running units could have carried the load, but reserve.islanding is none, so they kept no room"
            )
        return f"; beforehand, the controller had warned: {self._warning}" if self._warning else ""

    def _judge_blackout(self) -> None:
        plant = self._plant
        text = f"the bus {plant.truth.blackouts.latest[-1].text} {self.cause}"
        if self._was_avoidable and plant.time_s > self._surprised_until_s:
            self.findings.failures.setdefault(("blackout",), text + self._advice())
        elif "scenario" not in text:
            self.findings.losses.setdefault(("blackout",), text)

    def _judge_frequency(self) -> None:
        deviation_hz = abs(self._plant.deviation_hz)
        stated_hz = self._site.reserve.max_frequency_deviation_hz if self._lost_grid_ready else None
        limit_hz = stated_hz or WIDEST_SHARE * self._site.frequency_hz
        if deviation_hz > 1.02 * limit_hz and deviation_hz >= self.worst_deviation_hz and not self.excused:
            text = f"frequency was {deviation_hz:.2f} Hz off, against a limit of {limit_hz:g}, {self.cause}"
            self.findings.failures["frequency",] = text + self._advice()
        self.worst_deviation_hz = max(self.worst_deviation_hz, deviation_hz)

    def _judge_limit(self, limit: tuple[str, str], amount: float) -> None:
        name, key = limit
        excused = self.excused or (name == PCC and self._plant.time_s < self._pcc_excused_until_s)
        text = f"{name} passed its {key} by {amount:.1f} {'kW' if key.endswith('_kw') else 'points'} {self.cause}"
        if key == NETWORK:
            # One finding for the whole feeder. Whether droop could have held a voltage is beyond our arithmetic, so
            # only a site that asked for the reserve answers for the first moments of an island.
            limit, text = ("network", key), f"{name} was {amount:.1f}% past its limit {self.cause}"
            if self.cause == UNDISTURBED:
                text += "; check the loads' peak_kw and power_factor, and the network's impedances and limits"
            excused = excused or self._plant.time_s < self._voltage_excused_until_s
        worst = amount >= self.worst_excess.get(limit, 0.0)
        self.worst_excess[limit] = max(amount, self.worst_excess.get(limit, 0.0))
        found = self.findings.losses if excused else self.findings.failures
        if worst or ("limit", *limit) not in found:
            advised = (self._must_shed or not excused) and name != PCC and key != NETWORK
            found["limit", *limit] = text + (self._advice() if advised else "")


def _exchange(grid_kw: float) -> str:
    return f"an {'import' if grid_kw >= 0 else 'export'} of {abs(grid_kw):.0f} kW"
