"""A plant built from a site file."""

from random import Random

import numpy as np
import pytest
from pytest import approx

from benchmarks.random_sites import random_site
from controller.dispatch.costs import cost_curves
from controller.series.site import SiteSeries
from controller.site.bundled import bundled_sites
from controller.site.load import load_site, site_from
from controller.site.serve import is_loopback
from controller.studies.plant import build_plant
from controller.studies.plant_devices import loopback_site
from sim_devices.carrying import unavoidable_kw
from sim_devices.events import Event

GRID = {"import_max_kw": 100, "buy_price": 0.2}
ENGINE = {"min_kw": 20, "max_kw": 200, "cost": {"linear": 0.1}}
POINTS = {"power_kw": {"holding": 0}, "power_ref_kw": {"holding": 1}}


def devices(site):
    return {name: device for name, wired in site.wired.items() for device in wired.device}


def test_no_real_address_is_left_and_a_shared_gateway_stays_shared():
    urls = {
        "a": "modbus://gateway.invalid/1",
        "b": "modbus://gateway.invalid/2",
        "c": "modbus+serial:///dev/nothing/1",
        "d": "modbus://127.0.0.1:5020/1",
    }
    generators = {name: ENGINE | {"device": {"url": url, "points": POINTS}} for name, url in urls.items()}
    site = site_from({"grid": GRID, "generators": generators, "loads": {"clinic": {}}})
    moved = {name: device.endpoint for name, device in devices(loopback_site(site)).items()}
    assert all(is_loopback(each.host) and each.port == 0 for each in moved.values())
    assert moved["a"].bus == moved["b"].bus != moved["c"].bus
    assert set(moved) == {"pcc", *urls}  # the clinic is unmetered at the site, and so here
    kept = devices(loopback_site(site, keep_ports=True))
    assert [name for name, device in kept.items() if device.endpoint.port] == ["d"]


def test_a_site_without_devices_gets_both_protocols():
    site = loopback_site(load_site("ten-unit"))
    assert set(devices(site)) == set(site.wired)
    assert {device.is_opcua for device in devices(site).values()} == {True, False}


def test_an_ffc_unit_that_takes_only_a_power_reference_follows_it():
    points = POINTS | {"flow_kw": {"holding": 2}}
    unit = ENGINE | {"control": "ffc", "device": {"url": "modbus://127.0.0.1:1/1", "points": points}}
    plant = build_plant(loopback_site(site_from({"grid": GRID, "generators": {"engine": unit}})))
    plant.write("engine", "power_ref_kw", 77)
    plant.step(60)
    assert plant.power_kw["engine"] == approx(77)


@pytest.mark.parametrize("name", [*bundled_sites(), *range(15)])
def test_the_made_up_day_is_one_that_the_site_can_carry(name):
    site = random_site(Random(name)) if isinstance(name, int) else load_site(name)
    plant = build_plant(site)
    for _ in range(48):
        for load in plant.loads.values():
            load.follow(plant.time_s)
        assert unavoidable_kw(plant, counts=lambda source: True) == 0
        plant.time_s += 1800


def test_a_series_gives_load_renewables_and_price():
    site = site_from(
        {
            "grid": {"import_max_kw": 100, "buy_price": {"column": "spot"}},
            "renewables": {"pv": {"kind": "pv", "max_kw": 50}},
            "loads": {"clinic": {}},
            "simulation": {"load_noise_percent": 0},
        }
    )
    rows = {"load_kw": {"clinic": [40, 80]}, "available_kw": {"pv": [0, 30]}, "buy_price": [0.1, 0.3]}
    plant = build_plant(site, SiteSeries.of(site, np.array([1e9, 1e9 + 3600]), 3600, **rows))
    plant.step(5400)
    assert (plant.spec.start_unix_s, plant.grid_kw, plant.cost_per_h) == approx((1e9, 50, 15))


@pytest.mark.parametrize(
    "more",
    [
        {"cost": {"fixed": 3, "linear": 0.1, "quadratic": 0.001}, "maintenance_cost_per_kwh": 0.01},
        {"cost": {"curve": [[30, 9], [90, 20], [150, 24]]}, "emissions_kg_per_kwh": {"co2": 0.6}},
        {"cost": {"fixed": 1, "fuel": {"price": 1.4, "use_per_h": [[50, 16], [200, 52]]}}},
        {"heat": {"power_to_heat": 0.6, "cost": {"linear": 0.02, "quadratic": 1e-4, "cross": 2e-4}}},
    ],
)
def test_the_plant_and_the_controller_count_the_same_money(more):
    site = site_from({"grid": GRID, "generators": {"engine": ENGINE | more}, "emission_prices_per_kg": {"co2": 0.05}})
    cost = build_plant(site).sources["engine"].spec.cost
    for kw in (20.0, 75.0, 120.0, 200.0):
        assert cost.per_h(kw) == approx(cost_curves(site)["engine"].at(kw))


@pytest.mark.parametrize(("peak_kw", "sags"), [(None, False), (400, True)])
def test_only_a_guessed_load_is_fitted_to_the_feeder(peak_kw, sags):
    network = {
        "source": {"bus": "near"},
        "buses": {"near": {"kv": 0.4}, "far": {"kv": 0.4}},
        "lines": {"long": {"from": "near", "to": "far", "r_ohm": 0.06, "x_ohm": 0.02}},
    }
    loads = {"farm": {"bus": "far", "peak_kw": peak_kw}}
    plant = build_plant(site_from({"grid": GRID | {"import_max_kw": 600}, "network": network, "loads": loads}))
    plant.apply(Event("set_kw", "farm", plant.loads["farm"].spec.peak_kw))
    assert plant.power_kw["farm"] > 100
    assert bool(plant.feeder_flow.violations) == sags
