import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.dispatch.solve import dispatch
from controller.dispatch.state import State, state_from
from controller.site.problems import MAX_PROBLEMS, InputError
from tests.cases.runner import FOLDER
from tests.dispatch.sites import GRID, battery, generator, site_of

TEN_UNIT = FOLDER / "dispatch/ten-unit/site.yaml"
SITE = site_of(
    grid=GRID,
    generators={"engine": generator(100, 0.2)},
    batteries={"store": battery()},
    renewables={"roof": {"kind": "pv", "max_kw": 50}},
    loads={"town": {}},
)
GOOD = {"load_kw": {"town": 10}, "available_kw": {"roof": 5}, "soc_percent": {"store": 50}}


@pytest.fixture
def state_file(tmp_path):
    path = tmp_path / "state.yaml"
    path.write_text("load_kw:\n  L1: 500\n  L2: 800\n  L3: 700\nbuy_price: 1.5\n")
    return path


def test_the_tables_give_the_range_the_verdict_and_the_reasons(cli, state_file):
    done = cli("dispatch", TEN_UNIT, "--state", state_file, "--range", "--set", "reserve.islanding=fixed_droop")
    assert done.status == 0
    for words in ("-133.60 to 133.60 kW", "Ready to island: yes, at 59.920 Hz", "Limits that bind", "tie:a2"):
        assert words in done.out


def test_a_relaxed_answer_exits_with_three_and_names_what_gave_way(cli, state_file):
    state_file.write_text("load_kw: {L1: 500, L2: 800, L3: 700}\nschedule_kw: 310\n")
    done = cli("dispatch", TEN_UNIT, "--state", state_file)
    assert done.status == 3 and "kW off its schedule" in done.out


def test_a_fault_in_a_state_file_is_given_with_its_line(cli, state_file):
    state_file.write_text("load_kw:\n  L1: 500\n  L22: 800\n  L3: 700\n")
    done = cli("dispatch", TEN_UNIT, "--state", state_file)
    assert done.status == 2
    assert "state.yaml:3" in done.err and "did you mean 'L2'" in done.err and "no value for L2" in done.err


def test_a_small_site_imports_nothing_heavy(state_file):
    script = (
        "import sys; from controller.cli.main import run_command\n"
        "try: run_command('dispatch', sys.argv[1:])\n"
        "finally: print(sorted({'scipy', 'highspy', 'rich', 'pymodbus', 'power_grid_model'} & set(sys.modules)))"
    )
    arguments = [sys.executable, "-c", script, TEN_UNIT, "--state", state_file, "--json"]
    result, heavy = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.splitlines()
    assert (json.loads(result)["status"], heavy) == ("optimal", "[]")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"load_kw": {}}, "no value for town"),
        ({"load_kw": {"town": float("nan")}}, "nan is not a number"),
        ({"load_kw": {"town": float("inf")}}, "out of range"),
        ({"load_kw": {"town": None}}, "an empty value"),
        ({"load_kw": {"town": True}}, "not a number"),
        ({"load_kw": {"town": "1,5"}}, "no unit or comma"),
        ({"load_kw": {"town": [1, 2]}}, "or three"),
        ({"load_kw": 10}, "a number for each load"),
        ({"soc_percent": {"store": 101}}, "from 0 to 100"),
        ({"available_kw": {"roof": 5000}}, "far beyond its rating"),
        ({"shedule_kw": 5}, "did you mean 'schedule_kw'"),
        ({"unavailable": ["engin"]}, "did you mean 'engine'"),
        ({"islanded": "maybe"}, "neither true nor false"),
        ({"time": "noon"}, "not a time"),
        ({"pinned_kw": {"engine": 200}}, "from 0 to 100"),
        ({"running_for_minutes": {"engine": 1}, "stopped_for_minutes": {"engine": 1}}, "also in running"),
    ],
)
def test_a_bad_state_is_refused_with_its_fix(change, words):
    with pytest.raises(InputError, match=words):
        state_from(SITE, GOOD | change)


def test_a_supply_that_is_left_out_gives_nothing_and_the_result_says_so():
    result = dispatch(SITE, state_from(SITE, {"load_kw": {"town": 10}, "buy_price": 1}))
    assert result.power_kw == {"engine": 10, "store": 0, "roof": 0}
    assert [name in note for name, note in zip(("roof", "store"), result.notes, strict=True)] == [True, True]
    assert result.reasons["store"].text == "idle: its charge is not known"


@pytest.mark.parametrize(("running", "stopped", "kw"), [(30, 0, 10), (0, 30, 0)])
def test_of_two_timers_the_one_at_zero_is_not_counting(running, stopped, kw):
    timers = {"running_for_minutes": {"engine": running}, "stopped_for_minutes": {"engine": stopped}}
    state = state_from(SITE, {"load_kw": {"town": 10}, "buy_price": 1} | timers)
    assert dispatch(SITE, state).power_kw["engine"] == kw


def test_faults_within_and_between_keys_come_together_and_are_bounded():
    with pytest.raises(InputError, match=r"(?s)neither true.*far beyond"):
        state_from(SITE, GOOD | {"islanded": "maybe", "available_kw": {"roof": 5000}})
    with pytest.raises(InputError) as raised:
        state_from(SITE, GOOD | {"load_kvar": {f"l{index}": 1 for index in range(50_000)}})
    assert len(raised.value.problems) == MAX_PROBLEMS


def test_the_summary_sets_the_demand_charge_apart(cli, state_file):
    state_file.write_text("load_kw: {L1: 500, L2: 800, L3: 700}\nschedule_kw: 100\nmonth_peak_kw: 90\n")
    done = cli("dispatch", TEN_UNIT, "--state", state_file, "--set", "grid.demand_charge_per_kw=49")
    assert "490.00 is paid only once" in done.out


def test_a_load_may_be_given_by_phase():
    state = state_from(SITE, GOOD | {"load_kw": {"town": [1, 2, 4]}, "power_factor": {"town": 0.9}})
    assert (state.load_kw, state.phase_kw) == ({"town": 7}, {"town": (1, 2, 4)})
    assert state.power_factor == {"town": (0.9, 0.9, 0.9)}


def test_what_is_out_or_comes_from_a_series_needs_no_value():
    assert state_from(SITE, {"load_kw": {"town": "10"}, "unavailable": ["roof", "store"]}).load_kw == {"town": 10}
    assert state_from(SITE, {}, complete=False) == State()


NAMES = st.sampled_from(["town", "roof", "store", "engine", ""])
SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.floats(0, 100) | NAMES
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(NAMES, SCALARS, max_size=2)


@given(st.dictionaries(st.sampled_from(list(State.__dataclass_fields__)), VALUES, max_size=2))
def test_any_state_gives_a_result_or_a_clear_error(change):
    try:
        state = state_from(SITE, GOOD | change)
    except InputError as error:
        assert all(problem.fix for problem in error.problems)
    else:
        json.dumps(dispatch(SITE, state).as_json(), allow_nan=False)
