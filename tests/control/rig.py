"""Small sites, and two ways to drive the step: with readings written by hand, and against the simulated plant."""

from copy import deepcopy
from dataclasses import replace

from controller.control.commands import Command
from controller.control.guard import guard
from controller.control.memory import Memory
from controller.control.snapshot import Snapshot
from controller.control.step import step
from controller.site.load import site_from
from controller.studies.bench import Bench
from drivers.readings import Quality, Reading

NOON = 1_781_524_800.0  # 2026-06-15 12:00 UTC
STEADY = {"meter_noise_percent": 0, "load_noise_percent": 0}


def generator(linear, max_kw=200, **more):
    return {
        "min_kw": 20,
        "max_kw": max_kw,
        "droop_kw_per_hz": max_kw,
        "cost": {"linear": linear, "quadratic": 2e-4},
    } | more


def battery(**more):
    rating = {"capacity_kwh": 100, "charge_max_kw": 100, "discharge_max_kw": 100, "droop_kw_per_hz": 100}
    return rating | {"soc_min_percent": 20, "soc_max_percent": 95} | more


def device(*points):
    registers = {point: {"holding": 2 * index, "type": "float32"} for index, point in enumerate(points)}
    return {"url": "modbus://127.0.0.1:5020/1", "points": registers}


def merged(base, *changes):
    """Later mappings are laid over earlier ones, at every depth. None removes a key."""
    result = deepcopy(base)
    for change in changes:
        for key, value in change.items():
            if value is None:
                result.pop(key, None)
            elif isinstance(value, dict) and isinstance(result.get(key), dict):
                result[key] = merged(result[key], value)
            else:
                result[key] = deepcopy(value)
    return result


ONE_AREA = {
    "control": {"write": True, "reconnect_delay_s": 20},
    "grid": {"import_max_kw": 300, "export_max_kw": 100, "buy_price": 0.15, "sell_price": 0.05},
    "generators": {"cheap": generator(0.10), "dear": generator(0.20)},
    "loads": {"town": {"peak_kw": 400}},
    "simulation": STEADY | {"load_kw": {"town": 250}},
}

TWO_AREAS = {
    "control": {"write": True, "reconnect_delay_s": 20},
    "areas": {"north": {}, "south": {"parent": "north", "tie_max_kw": 60}},
    "grid": {"import_max_kw": 300, "export_max_kw": 100, "buy_price": 0.10, "sell_price": 0.05},
    "reserve": {"load_percent": 10, "islanding": "fixed_droop", "max_frequency_deviation_hz": 0.2},
    "generators": {
        "n_ffc": generator(0.11, 300, area="north", control="ffc"),
        "n_upc": generator(0.13, area="north"),
        "s_ffc": generator(0.14, 300, area="south", control="ffc"),
        "s_upc": generator(0.15, area="south"),
    },
    "loads": {"n_load": {"area": "north", "peak_kw": 400}, "s_load": {"area": "south", "peak_kw": 400}},
    "simulation": STEADY | {"load_kw": {"n_load": 300, "s_load": 250}},
}


def minimal_points(*ffc_points):
    """Devices for `TWO_AREAS` with no status points at all."""
    upc, ffc = device("power_kw", "power_ref_kw"), device("power_kw", "flow_kw", *ffc_points)
    units = {"n_ffc": ffc, "s_ffc": ffc, "n_upc": upc, "s_upc": upc}
    return {
        "grid": {"device": device("power_kw", "breaker_closed", "frequency_hz", "grid_healthy")},
        "generators": {name: {"device": box} for name, box in units.items()},
    }


def bench_of(*parts, **options):
    return Bench(site_from(merged(*parts)), **options)


def alarms(decision):
    return {alarm.key for alarm in decision.alarms}


def ask(bench, action):
    bench.command(action)
    return bench.cycle().replies[0]


def assert_sound(bench):
    """Judged from the plant's side."""
    truth = bench.plant.truth
    assert (truth.bad_references.count, truth.out_of_sequence.count, bench.refusals) == (0, 0, 0)


class Script:
    """Readings stand until they are changed. A number is a good reading."""

    def __init__(self, *parts, **readings):
        self.site = site_from(merged(*parts))
        self.memory = Memory.initial(self.site)
        self.readings = readings
        self.time_s, self.monotonic_s = NOON, 5000.0
        self.plan = None

    def cycle(self, *actions, after_s=1.0, fields=None, **changes):
        self.readings = merged(self.readings, changes)
        self.time_s += after_s
        self.monotonic_s += after_s
        readings = {
            asset: {
                point: v if isinstance(v, Reading) else Reading(v, Quality.GOOD, 0.0) for point, v in points.items()
            }
            for asset, points in self.readings.items()
        }
        snapshot = Snapshot(self.time_s, self.monotonic_s, readings, commands=tuple(Command(a, "kim") for a in actions))
        self.snapshot = replace(snapshot, **(fields or {}))
        self.memory, self.decision = step(self.site, self.memory, self.snapshot, self.plan)
        self.verdict = guard(self.site, self.snapshot, self.decision)
        return self.decision

    def run(self, cycles, **changes):
        return [self.cycle(**changes) for _ in range(cycles)][-1]

    def row(self, length_s=3600.0, **changes):
        return self.cycle(after_s=length_s, fields={"row_s": length_s}, **changes)


def one_area_script(*parts, **readings):
    """`ONE_AREA` at its optimum: the cheap unit meets the price at 125 kW, and the dear one is at its minimum."""
    usual = {"pcc": {"power_kw": 105, "breaker_closed": 1}, "cheap": {"power_kw": 125}, "dear": {"power_kw": 20}}
    return Script(ONE_AREA, *parts, **merged(usual, readings))
