"""Replays generators and stores, step by step where the past matters."""

import numpy as np

from controller.planning.check.findings import Findings
from controller.planning.horizon import Horizon
from controller.planning.schedule import Schedule, Vector
from controller.site.assets import Commitment, Generator, HeatStore


def check_generators(found: Findings, horizon: Horizon, schedule: Schedule) -> None:
    for name, generator in horizon.site.generators.items():
        on, kw = schedule.running[name], schedule.power_kw[name]
        found.over("running", name, np.minimum(np.abs(on), np.abs(on - horizon.in_service(name))), "")
        found.outside("output_limit", name, kw, generator.min_kw * on, generator.max_kw * on)
        for band in generator.forbidden_kw:
            found.over("forbidden_band", name, np.minimum(kw - min(band), max(band) - kw) * on)
        if not horizon.in_service(name):
            continue
        if generator.commitment:
            _check_times(found, horizon, name, generator.commitment, on)
        else:
            found.over("must_run", name, (1 - on) * horizon.hours * 60, "min")


def _check_times(found: Findings, horizon: Horizon, name: str, commitment: Commitment, on: Vector) -> None:
    state, minute = horizon.state, horizon.elapsed_s / 60
    runs = name in state.running_for_minutes
    since = -(state.running_for_minutes if runs else state.stopped_for_minutes)[name]
    cut_short, too_soon = np.zeros(horizon.size), np.zeros(horizon.size)
    for step in np.flatnonzero(np.diff(on > 0.5, prepend=runs)):
        if runs:
            cut_short[step] = max(commitment.min_up_minutes - (minute[step] - since), 0)
        else:
            too_soon[step] = max(commitment.min_down_minutes - (minute[step] - since), 0)
        runs, since = not runs, minute[step]
    found.over("must_run", name, cut_short, "min")
    found.over("min_down", name, too_soon, "min")


def check_ramps(found: Findings, horizon: Horizon, schedule: Schedule) -> None:
    state = horizon.state
    for name, unit in horizon.site.units.items():
        if unit.ramp_kw_per_min is None or not horizon.in_service(name):
            continue
        kw, allowed_kw = schedule.power_kw[name], unit.ramp_kw_per_min * 60 * horizon.hours
        before_kw = state.previous.power_kw.get(name) if state.previous else None
        if isinstance(unit, Generator):
            lowest_kw, was_running = _lowest_kw(unit), name not in state.stopped_for_minutes
            switching = np.diff(schedule.running[name], prepend=was_running) != 0
            allowed_kw = np.where(switching, np.maximum(allowed_kw, lowest_kw), allowed_kw)
            before_kw = before_kw if before_kw is None else min(max(before_kw, lowest_kw), unit.max_kw)
            before_kw = before_kw if was_running else 0.0
        found.over("ramp", name, np.abs(np.diff(kw, prepend=kw[0] if before_kw is None else before_kw)) - allowed_kw)


def _lowest_kw(generator: Generator) -> float:
    kw = generator.min_kw
    for low, high in sorted(map(sorted, generator.forbidden_kw)):
        kw = high if low < kw < high else kw
    return kw


def check_stores(found: Findings, horizon: Horizon, schedule: Schedule) -> None:
    """One net power a step must explain the change of charge, so charging and discharging at once is caught."""
    for name, store in horizon.stores.items():
        heat = isinstance(store, HeatStore)
        kw, soc = (schedule.heat_kw if heat else schedule.power_kw)[name], schedule.soc_percent[name]
        charge_max_kw, discharge_max_kw = horizon.power_limits_kw(name)
        found.outside("output_limit", name, kw, -charge_max_kw, discharge_max_kw)
        start = horizon.state.soc_percent[name]
        low, high = (0.0, 100.0) if isinstance(store, HeatStore) else (store.soc_min_percent, store.soc_max_percent)
        before = np.append(start, soc[:-1])
        if isinstance(store, HeatStore):
            before *= (1 - store.loss_percent_per_h / 100) ** horizon.hours
        inside_kw = np.where(
            kw > 0, kw / store.discharge_efficiency_percent * 100, kw * store.charge_efficiency_percent / 100
        )
        found.over(
            "stored_energy", name, np.abs((soc - before) * store.capacity_kwh / 100 + inside_kw * horizon.hours), "kWh"
        )
        found.outside("charge_limit", name, soc, min(low, start), max(high, start), "%")
        found.outside("charge_band", name, soc, *horizon.recovery_percent(name), "%")
        if (floor := horizon.end_floor_percent(name)) is not None:
            found.over("end_charge", name, np.append(np.zeros(horizon.size - 1), floor - soc[-1]), "%")
