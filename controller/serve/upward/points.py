"""The one map that both servers serve. Addresses and codes are released, so they may be added to and never changed."""

from typing import Literal, NamedTuple

from controller.control.decision import Mode, Ready, Severity
from controller.history.cycles import Cycle
from controller.serve.status import breaker_closed, grid_kw
from controller.serve.upward.schedule import RemoteSchedule
from controller.serve.watch import Watch

MAP_VERSION = 1
MODE_CODES = {
    Mode.GRID_CONNECTED: 1,
    Mode.PLANNED_ISLANDING: 2,
    Mode.UNPLANNED_ISLANDING: 3,
    Mode.ISLANDED: 4,
    Mode.RESYNCHRONISING: 5,
    Mode.BLACK_START: 6,
    Mode.SAFE_HOLD: 7,
}
READY_CODES = {Ready.UNKNOWN: 0, Ready.READY: 1, Ready.NOT_READY: 2, Ready.ISLANDED: 3}

Values = dict[str, float | None]  # None is not known


class Point(NamedTuple):
    name: str
    register: int
    kind: Literal["code", "switch", "real"]  # a real takes two registers
    meaning: str
    writable: bool = False


POINTS = (
    Point("map_version", 0, "code", "The version of this map"),
    Point("cycle_count", 1, "code", "Counts cycles, and wraps at 65535"),
    Point("healthy", 2, "switch", "Cycles are running"),
    Point("live", 3, "switch", "Control is live, and not in shadow mode"),
    Point("mode", 4, "code", "The operating mode"),
    Point("readiness", 5, "code", "Whether the site would survive losing the grid"),
    Point("breaker_closed", 6, "switch", "The PCC's breaker"),
    Point("alarms", 7, "code", "Active alarms"),
    Point("critical_alarms", 8, "code", "Those of them that are critical"),
    Point("schedule_state", 9, "code", "What has become of the schedule"),
    Point("grid_kw", 10, "real", "Measured exchange, positive on import"),
    Point("grid_target_kw", 12, "real", "The exchange that dispatch aims at"),
    Point("exchange_min_kw", 14, "real", "Lowest exchange that the running units can hold safely"),
    Point("exchange_max_kw", 16, "real", "Highest such exchange"),
    Point("frequency_hz", 18, "real", "Frequency"),
    Point("load_kw", 20, "real", "All load served, with losses"),
    Point("generation_kw", 22, "real", "All generators"),
    Point("renewable_kw", 24, "real", "All renewables"),
    Point("battery_kw", 26, "real", "All batteries, positive when discharging"),
    Point("soc_percent", 28, "real", "Their charge, weighted by capacity"),
    Point("cost_per_h", 30, "real", "What the plant costs an hour"),
    Point("schedule_left_s", 32, "real", "Time until the schedule lapses, without another heartbeat"),
    Point("schedule_kw", 100, "real", "The exchange to hold, positive on import", writable=True),
    Point("schedule_enabled", 102, "switch", "Follow it", writable=True),
    Point("heartbeat", 103, "code", "Any number; it must change within each timeout", writable=True),
)


def values_now(watch: Watch, schedule: RemoteSchedule) -> Values:
    """When cycles have stopped, nothing about the plant is known: an old value would pass for a present one."""
    cycle, stale = watch.daemon.latest, watch.stale
    values: Values = dict.fromkeys(point.name for point in POINTS)
    values |= vars(schedule.request)
    values |= {
        "map_version": MAP_VERSION,
        "cycle_count": watch.daemon.pace.cycles % 0x10000,
        "healthy": not stale,
        "schedule_state": schedule.standing.value,
        "schedule_left_s": schedule.left_s,
    }
    return values if cycle is None or stale else values | _of_plant(cycle)


def _of_plant(cycle: Cycle) -> Values:
    site, decision = cycle.site, cycle.decision
    powers_kw = {name: asset.measured_kw for name, asset in decision.assets.items()}
    charges = {name: asset.soc_percent for name, asset in decision.assets.items()}
    capacity_kwh = sum(battery.capacity_kwh for battery in site.batteries.values())
    shares = {name: battery.capacity_kwh / capacity_kwh for name, battery in site.batteries.items()}
    low_kw, high_kw = decision.exchange_range_kw or (None, None)
    exchange_kw = grid_kw(cycle)
    supplies_kw = {
        "generation_kw": _total(powers_kw, dict.fromkeys(site.generators, 1.0)),
        "renewable_kw": _total(powers_kw, dict.fromkeys(site.renewables, 1.0)),
        "battery_kw": _total(powers_kw, dict.fromkeys(site.batteries, 1.0)),
    }
    balance_kw = supplies_kw | {"grid_kw": exchange_kw if site.grid else 0.0}
    return supplies_kw | {
        "live": decision.live,
        "mode": MODE_CODES[decision.mode],
        "readiness": READY_CODES[decision.readiness.state],
        "breaker_closed": breaker_closed(cycle),
        "alarms": len(decision.alarms),
        "critical_alarms": sum(alarm.severity is Severity.CRITICAL for alarm in decision.alarms),
        "grid_kw": exchange_kw,
        "grid_target_kw": decision.targets.grid_kw if decision.targets and site.grid else None,
        "exchange_min_kw": low_kw,
        "exchange_max_kw": high_kw,
        "frequency_hz": decision.frequency_hz,
        "load_kw": _total(balance_kw, dict.fromkeys(balance_kw, 1.0)),
        "soc_percent": _total(charges, shares) if shares else None,
        "cost_per_h": decision.cost_per_h,
    }


def _total(values: Values, weights: dict[str, float]) -> float | None:
    """Not known if any part is not."""
    parts = [weight * value for name, weight in weights.items() if (value := values.get(name)) is not None]
    return float(sum(parts)) if len(parts) == len(weights) else None
