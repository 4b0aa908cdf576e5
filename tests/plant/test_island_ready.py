"""Dispatch says that the site is ready; the plant, which shares none of its arithmetic, loses the grid."""

from dataclasses import replace
from random import Random

import pytest
from pytest import approx

from benchmarks.random_sites import random_site
from controller.dispatch.solve import dispatch
from controller.dispatch.state import state_from
from controller.studies.plant import plant_spec
from sim_devices.events import Event
from sim_devices.plant import Plant
from sim_devices.spec import Dynamics

SITES = 150
SLACK_KW = 0.02


def dispatched_plant(site, random):
    state = {
        "load_kw": {name: load.peak_kw * random.uniform(0.3, 1) for name, load in site.loads.items()},
        "available_kw": {name: unit.max_kw * random.random() for name, unit in site.renewables.items()},
        "soc_percent": dict.fromkeys(site.batteries, 60),
    }
    if random.random() < 0.5:
        state["schedule_kw"] = random.uniform(-site.grid.export_max_kw, site.grid.import_max_kw)
    result = dispatch(site, state_from(site, state))
    plant = Plant(replace(plant_spec(site), dynamics=Dynamics(lag_s=0)))
    for name, kw in (state["load_kw"] | state["available_kw"]).items():
        plant.apply(Event("set_kw", name, kw))
    for name in site.generators:
        plant.write(name, "run_command", name not in result.stopped)
    for point in ("power_ref_kw", "flow_ref_kw", "droop_kw_per_hz", "flow_droop_kw_per_hz"):
        for name, value in getattr(result, point).items():
            plant.write(name, point, value)
    for name, shed_kw in result.shed_kw.items():
        plant.write(name, "connect_command", 1)
        plant.write(name, "power_ref_kw", state["load_kw"][name] - shed_kw)
        plant.write(name, "shed_armed", name in result.armed)
    for _ in range(3):
        plant.step(20)
    return result, plant


def overloads(plant):
    """Droop that asks a unit for more than it has counts too, though the unit's own limiter hides it."""
    running = {name: unit for name, unit in plant.sources.items() if unit.running}
    asked = {name: max(unit.wanted_kw - unit.high_kw, unit.low_kw - unit.wanted_kw) for name, unit in running.items()}
    return {name: kw for name, kw in (plant.exceeded | asked).items() if kw > SLACK_KW}


@pytest.mark.parametrize("droop", ["fixed_droop", "adjustable_droop"])
def test_a_dispatch_reported_ready_survives_the_loss_of_the_grid(droop):
    tried = 0
    for seed in range(SITES):
        random = Random(seed)
        site = random_site(random, droop)
        result, plant = dispatched_plant(site, random)
        if not result.island_ready:
            continue
        tried += abs(result.grid_kw) > 10
        assert plant.grid_kw == approx(result.grid_kw, abs=SLACK_KW), seed
        plant.apply(Event("lose_grid"))
        assert plant.live and not overloads(plant) and not plant.truth.bad_references, seed
        assert abs(plant.deviation_hz) <= site.reserve.max_frequency_deviation_hz + 1e-3, seed
        if abs(result.grid_kw) > 1:
            assert plant.frequency_hz == approx(result.after_islanding.frequency_hz, abs=1e-3), seed
    assert tried > SITES / 2


def test_without_the_reserve_the_same_check_finds_overloads_where_dispatch_warns_of_them():
    overloaded = 0
    for seed in range(60):
        random = Random(seed)
        result, plant = dispatched_plant(random_site(random, "none"), random)
        plant.apply(Event("lose_grid"))
        if overloads(plant) or not plant.live:
            overloaded += 1
            assert not result.island_ready, seed
    assert overloaded > 15
