"""The guard, given decisions that the step would never make."""

from math import nan

import pytest

from controller.control.decision import Decision, Mode, Reference
from controller.control.guard import guard
from controller.control.snapshot import Snapshot
from controller.site.load import site_from
from drivers.readings import Quality, Reading
from tests.control.rig import TWO_AREAS, battery, merged

SITE = site_from(
    merged(
        TWO_AREAS,
        {
            "generators": {name: {"droop_kw_per_hz": 0} for name in TWO_AREAS["generators"]},
            "batteries": {"bess": battery(grid_forming=True, min_kvar=-10, max_kvar=10)},
            "renewables": {"roof": {"kind": "pv", "max_kw": 50}},
        },
    )
)
USUAL = {"pcc": {"breaker_closed": 1, "grid_healthy": 1}, "bess": {"soc_percent": 50}}
OPEN = {"pcc": {"breaker_closed": 0}}


def verdict_on(*writes, mode=Mode.GRID_CONNECTED, live=True, healthy_s=20, **changes):
    readings = {
        asset: {point: Reading(value, Quality.GOOD, 0.0) for point, value in points.items()}
        for asset, points in merged(USUAL, changes).items()
    }
    references = tuple(Reference(*write, reason="") for write in writes)
    return guard(SITE, Snapshot(0, 0, readings), Decision(0, mode, "", live, references, grid_healthy_for_s=healthy_s))


@pytest.mark.parametrize(
    ("asset", "point", "allowed", "refused", "context"),
    [
        ("n_upc", "power_ref_kw", 200, 200.01, {}),
        ("n_upc", "power_ref_kw", 20, 19.99, {}),
        ("n_upc", "power_ref_kw", 20, nan, {}),
        ("s_ffc", "flow_ref_kw", -60, -61, {}),
        ("n_ffc", "flow_ref_kw", -100, -101, {}),
        ("bess", "power_ref_kw", -100, -101, {}),
        ("bess", "power_ref_kw", 30, 31, {"bess": {"discharge_limit_kw": 30}}),
        ("bess", "power_ref_kw", -5, 5, {"bess": {"soc_percent": 20}}),
        ("bess", "power_ref_kw", 5, -5, {"bess": {"soc_percent": 95}}),
        ("bess", "power_ref_kw", 0, 5, {"bess": {"soc_percent": nan}}),
        ("bess", "reactive_ref_kvar", 10, 11, {}),
        ("bess", "frequency_ref_hz", 50.04, 51, {}),
        ("bess", "master_command", 0, 1, {}),
        ("bess", "master_command", 1, 0, OPEN | {"mode": Mode.ISLANDED, "bess": {"master": 1}}),
        ("bess", "run_command", 1, 0, OPEN | {"mode": Mode.ISLANDED, "bess": {"master": 1}}),
        ("n_upc", "run_command", 1, 0.5, {}),
        ("pcc", "open_command", 0, 1, {}),
        ("pcc", "close_request", 0, 1, OPEN | {"mode": Mode.ISLANDED}),
        ("pcc", "close_request", 0, 1, OPEN | {"mode": Mode.RESYNCHRONISING, "healthy_s": 19}),
        ("pcc", "close_request", 0, 1, {"mode": Mode.RESYNCHRONISING, "pcc": {"breaker_closed": 0, "grid_healthy": 0}}),
        ("n_load", "connect_command", 1, 0, {}),
        ("n_load", "shed_armed", 0, 1, {}),
    ],
)
def test_each_limit(asset, point, allowed, refused, context):
    assert verdict_on((asset, point, allowed), **context).writes == ((asset, point, allowed),)
    verdict = verdict_on((asset, point, refused), **context)
    assert (verdict.writes, len(verdict.refusals)) == ((), 1)


@pytest.mark.parametrize(
    "write",
    [
        ("nobody", "power_ref_kw", 1),
        ("n_upc", "colour", 1),
        ("n_upc", "flow_ref_kw", 1),
        ("roof", "power_ref_kw", 1),
        ("n_upc", "droop_kw_per_hz", 1),
    ],
)
def test_a_point_that_makes_no_sense_for_its_asset(write):
    assert not verdict_on(write).writes


def test_a_close_request_in_sequence_passes():
    assert verdict_on(("pcc", "close_request", 1), mode=Mode.RESYNCHRONISING, **OPEN).writes


def test_shadow_mode_passes_nothing():
    assert not verdict_on(("n_upc", "power_ref_kw", 100), live=False).writes


def test_a_unit_in_manual_gets_nothing():
    assert not verdict_on(("n_upc", "power_ref_kw", 100), n_upc={"remote": 0}).writes


def test_a_unit_is_not_started_on_a_refused_setpoint_and_the_others_go_ahead():
    writes = [("n_upc", "power_ref_kw", 999), ("n_upc", "run_command", 1), ("s_upc", "power_ref_kw", 50)]
    assert verdict_on(*writes, n_upc={"running": 0}).writes == (writes[2],)
