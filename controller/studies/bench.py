"""The plant, the step and the guard in a loop, without sockets and on a simulated clock."""

from collections.abc import Callable, Iterator, Mapping
from math import ceil, inf
from typing import TYPE_CHECKING

from controller.control.commands import Action, Command
from controller.control.decision import Decision
from controller.control.guard import Verdict, guard
from controller.control.memory import Memory
from controller.control.restart import resume
from controller.control.snapshot import Snapshot
from controller.control.step import step
from controller.site.assets import Battery, Wired
from controller.site.prices import Spot
from controller.site.schema import Site
from controller.studies.plant import Profiles, plant_spec
from controller.studies.plant_devices import loopback_site, writable
from drivers import names
from drivers.readings import Quality, Reading, Readings, Write
from sim_devices.events import Event
from sim_devices.plant import Plant
from sim_devices.spec import PlantSpec

if TYPE_CHECKING:
    from controller.planning.plan import Plan
    from controller.series.site import SiteSeries

PRICE_KEYS = ("buy_price", "sell_price", "schedule_kw")


class DirectLinks:
    """In place of drivers and servers: the points that each asset's devices have, and silence on a cut link."""

    def __init__(self, site: Site, plant: Plant) -> None:
        self._plant = plant
        wired = {name: each for name, each in site.wired.items() if each.device}
        self._points = {
            name: [point for point in plant.read(name) if any(point in device.readable for device in each.device)]
            for name, each in wired.items()
        }
        self.writable = {name: writable(each) & set(plant.read(name)) for name, each in wired.items()}
        self._timeout_s = {name: each.device[0].timeout_s for name, each in wired.items()}
        self._last: dict[str, tuple[float, Mapping[str, float]]] = {}
        self._reverts = {(name, point): lapse for name, each in wired.items() for point, lapse in _reverts(each)}
        self._lapses_at_s: dict[tuple[str, str], float] = {}

    def run_plant(self, dt_s: float) -> None:
        """Step the plant, with the devices' revert timers."""
        for key in [key for key, at_s in self._lapses_at_s.items() if at_s < self._plant.time_s]:
            del self._lapses_at_s[key]
            self._plant.write(*key, self._reverts[key][1])
        self._plant.step(dt_s)

    def forget(self) -> None:
        self._last.clear()

    def poll(self) -> Readings:
        plant, good, readings = self._plant, Quality.GOOD, {}
        for name, points in self._points.items():
            if name not in plant.cut_links:
                self._last[name] = plant.time_s, dict(plant.read(name))
            read_s, values = self._last.get(name, (-inf, {}))
            age_s = plant.time_s - read_s
            quality = Quality.STALE if age_s > self._timeout_s[name] else good
            readings[name] = {point: Reading(values.get(point), quality, age_s) for point in points}
        return readings

    def write(self, writes: tuple[Write, ...]) -> dict[str, str]:
        """As the drivers do, refresh every reference, and send a command only if the device does not hold it."""
        failures = {}
        for asset, point, value in writes:
            if asset in self._plant.cut_links:
                failures[asset] = "no reply"
            elif point not in self.writable.get(asset, ()):
                failures[asset] = f"it has no point {point}"
            elif point in names.REFERENCES or self._plant.parts[asset].written.get(point) != value:
                self._plant.write(asset, point, value)
                if (asset, point) in self._reverts:
                    self._lapses_at_s[asset, point] = self._plant.time_s + self._reverts[asset, point][0]
        return failures


def _reverts(wired: Wired) -> Iterator[tuple[str, tuple[float, float]]]:
    """The points that lapse to another value than their last: after how long, and to what."""
    for device in wired.device:
        for name, point in device.points.items():
            if (revert := point.revert) and revert.after_s:
                if revert.value is not None:
                    yield name, (revert.after_s, revert.value)
                elif name == "power_ref_kw" and isinstance(wired, Battery):
                    yield name, (revert.after_s, 0.0)


class Bench:
    """Each cycle polls, steps, guards and writes, and then lets the plant run for one cycle time.

    `plant` is the truth; `snapshot`, `decision` and `verdict` are the last cycle's. Set `plan` to give the step one.
    `adapt` can make the plant differ from what the site file says.
    """

    snapshot: Snapshot
    decision: Decision
    verdict: Verdict

    def __init__(
        self,
        site: Site,
        series: "SiteSeries | None" = None,
        *,
        seed: int = 0,
        start_s: float | None = None,
        live: bool = True,
        adapt: Callable[[PlantSpec], PlantSpec] = lambda spec: spec,
    ) -> None:
        self.site = loopback_site(site, write=live)
        self.plant = Plant(adapt(plant_spec(self.site, series, seed, start_s)))
        self.memory = Memory.initial(self.site)
        self.plan: Plan | None = None
        self.host_alarms: dict[str, str] = {}
        self.refusals = 0
        self._links = DirectLinks(self.site, self.plant)
        profiles = Profiles(self.site, series, seed, self.plant.spec.start_unix_s)
        self._prices = {
            key: profiles.price(key) for key in PRICE_KEYS if isinstance(getattr(self.site.grid, key, None), Spot)
        }
        self._commands: list[Command] = []
        self.write_failures: dict[str, str] = {}
        self._clock_error_s = self._booted_s = 0.0

    @property
    def time_s(self) -> float:
        """What the controller's wall clock shows."""
        return self.plant.spec.start_unix_s + self.plant.time_s + self._clock_error_s

    def cycle(self) -> Decision:
        self.write_failures = self._links.write(self.decide(self._links.poll(), self._links.writable))
        self.idle()
        return self.decision

    def idle(self) -> None:
        """Let the plant run for one cycle time."""
        self._links.run_plant(self.site.control.cycle_s)

    def decide(self, readings: Readings, found_writable: Mapping[str, frozenset[str]]) -> tuple[Write, ...]:
        """The controller's part of a cycle, for whoever carries the readings and the writes."""
        prices = {key: price(self.plant.time_s) for key, price in self._prices.items()}
        self.snapshot = Snapshot(
            self.time_s,
            self.plant.time_s - self._booted_s,
            readings,
            commands=tuple(self._commands),
            buy_price=prices.get("buy_price"),
            sell_price=prices.get("sell_price"),
            schedule_kw=prices.get("schedule_kw"),
            writable=found_writable,
            write_failures=self.write_failures,
            host_alarms=dict(self.host_alarms),
        )
        self._commands.clear()
        self.memory, self.decision = step(self.site, self.memory, self.snapshot, self.plan)
        self.verdict = guard(self.site, self.snapshot, self.decision)
        self.refusals += len(self.verdict.refusals)
        return self.verdict.writes

    def run(self, cycles: int = 0, *, seconds: float = 0.0) -> Decision:
        for _ in range(cycles + ceil(seconds / self.site.control.cycle_s - 1e-9)):
            self.cycle()
        return self.decision

    def run_until(self, reached: Callable[[Decision], object], within_s: float = 900.0) -> Decision:
        """Raises TimeoutError if it is not reached."""
        end_s = self.plant.time_s + within_s
        while not reached(self.cycle()):
            if self.plant.time_s >= end_s:
                raise TimeoutError(f"not within {within_s:g} s; {self.decision.mode}: {self.decision.mode_reason}")
        return self.decision

    def settle(self, within_s: float = 900.0) -> Decision:
        """Run until no unit's output has moved by 0.2% of its rating, from cycle to cycle, for five cycles."""
        still_cycles, before_kw = 0, self.plant.power_kw

        def still(_: Decision) -> bool:
            nonlocal still_cycles, before_kw
            sources = self.plant.sources.items()
            moved = any(abs(unit.power_kw - before_kw[name]) > 0.002 * unit.rating_kw for name, unit in sources)
            still_cycles, before_kw = 0 if moved else still_cycles + 1, self.plant.power_kw
            return still_cycles >= 5

        return self.run_until(still, within_s)

    def apply(self, event: Event) -> None:
        self.plant.apply(event)

    def silence(self, name: str | None = None) -> None:
        """Cut the link to an asset, "pcc" or "tie:AREA"; without a name, all of them."""
        self.plant.apply(Event("cut_link", name))

    def restore(self, name: str | None = None) -> None:
        self.plant.apply(Event("restore_link", name))

    def command(self, action: Action) -> None:
        """Queue an operator's command for the next cycle."""
        self._commands.append(Command(action))

    def step_clock(self, by_s: float) -> None:
        self._clock_error_s += by_s

    def restart(self, down_s: float = 0.0, *, forget: bool = False) -> None:
        """Kill the controller, and start it again from its stored memory, or with `forget` from none."""
        stored = self.memory.to_json()
        for _ in range(ceil(down_s / self.site.control.cycle_s)):
            self.idle()
        self.memory = Memory.initial(self.site) if forget else resume(self.site, Memory.from_json(stored), self.time_s)
        self._booted_s = self.plant.time_s
        self._links.forget()
        self._commands.clear()
