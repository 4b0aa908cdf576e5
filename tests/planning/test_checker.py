"""The checker finds each fault that is put into a sound schedule."""

import numpy as np
import pytest

from controller.planning.check.schedule import check
from controller.planning.horizon import Horizon
from controller.planning.report import checked_plan
from controller.planning.schedule import Schedule
from controller.site.problems import RunError
from tests.planning.plants import battery, engine, series_of, site_of, state_of

TIMES = {"min_up_minutes": 120, "min_down_minutes": 120}
SECTIONS = {
    "areas": {"near": {}, "far": {"parent": "near", "tie_max_kw": 80}},
    "grid": {"import_max_kw": 60},
    "generators": {"gas": engine(10, 100, area="far", commitment=TIMES, droop_kw_per_hz=100, forbidden_kw=[[20, 30]])},
    "batteries": {"bess": battery(soc_min_percent=10, soc_low_percent=20)},
    "loads": {"town": {"shed": {"cost_per_kwh": 1}}},
}


def case(gas=(50, 50, 50), bess=(0, 0, 0), soc=None, grid=None, shed=(0, 0, 0), **sections):
    site = site_of(**SECTIONS | sections)
    series = series_of(site, [90] * 3)
    gas, bess, shed = (np.array(kw, float) for kw in (gas, bess, shed))
    schedule = Schedule(
        time_s=series.time,
        step_s=series.duration_s,
        grid_kw=90 - gas - bess - shed if grid is None else np.array(grid, float),
        power_kw={"gas": gas, "bess": bess},
        running={"gas": 1.0 * (gas > 0)},
        soc_percent={"bess": 50 - np.cumsum(bess) if soc is None else np.array(soc, float)},
        shed_kw={"town": shed},
    )
    return Horizon.of(site, series, state_of(site, soc_percent={"bess": 50})), schedule


def test_the_sound_schedule_passes():
    assert check(*case()) == ()


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"grid": [40, 39, 40]}, "deficit"),
        ({"grid": [40, 41, 40]}, "surplus"),
        ({"grid": [40, np.nan, 40]}, "deficit"),
        ({"gas": [50, 85, 50]}, "surplus"),
        ({"gas": [50, 15, 50]}, "grid_limit"),
        ({"gas": [50, 5, 50]}, "output_limit"),
        ({"gas": [50, 25, 50]}, "forbidden_band"),
        ({"gas": [50, 0, 0]}, "must_run"),
        ({"gas": [50, 0, 50]}, "min_down"),
        ({"bess": [0, 0, 10]}, "end_charge"),
        ({"bess": [35, -35, 0]}, "charge_band"),
        ({"bess": [45, -45, 0]}, "charge_limit"),
        ({"soc": [50, 45, 50]}, "stored_energy"),
        ({"shed": [0, 10, 0]}, "all_or_nothing"),
        ({"reserve": {"load_percent": 50}, "loads": {"town": {"area": "far"}}}, "variation_reserve"),
        ({"reserve": {"islanding": "fixed_droop"}}, "islanding_reserve"),
        ({"reserve": {"islanding": "fixed_droop", "max_frequency_deviation_hz": 0.3}}, "frequency"),
        ({"reserve": {"islanding": "adjustable_droop"}, "gas": [79, 79, 79]}, "islanding_reserve"),
        ({"reserve": {"largest_unit": True}, "batteries": {"bess": battery(power_kw=20)}}, "largest_unit"),
        ({"generators": {"gas": engine(ramp_kw_per_min=0.1)}, "gas": [50, 60, 60]}, "ramp"),
        (
            {"generators": {"gas": engine(max_kw=50)}, "reserve": {"ride_through_minutes": 90}, "loads": {"town": {}}},
            "ride_through",
        ),
    ],
)
def test_a_fault_is_found(fault, expected):
    assert expected in {violation.constraint for violation in check(*case(**fault))}


def test_a_violation_is_named_and_sized():
    horizon, schedule = case(bess=[0, 0, 10])
    (violation,) = checked_plan(horizon, schedule, "exact").violations
    assert (violation.name, violation.amount, violation.unit, violation.steps) == ("bess", 10, "%", (2,))


def test_a_schedule_that_breaks_a_physical_limit_is_never_a_plan():
    with pytest.raises(RunError, match="forbidden band of gas"):
        checked_plan(*case(gas=[50, 25, 50]), "exact")
