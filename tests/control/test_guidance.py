"""Plans, rules, heat, and the long cycles of a study."""

from dataclasses import dataclass, field

from pytest import approx

from controller.control.restart import seeded
from controller.dispatch.state import State
from controller.planning.guidance import Guidance
from sim_devices.events import Event
from tests.control.rig import ONE_AREA, Script, alarms, assert_sound, battery, bench_of, generator, one_area_script

ENGINE = {"generators": {"dear": {"commitment": {"start_cost": 1, "min_up_minutes": 120}, "cost": {"fixed": 3}}}}
BATTERY = {"batteries": {"bess": battery()}}


@dataclass
class Says:
    """A plan of one step, with only what the step reads."""

    says: Guidance
    load_kw: dict = field(default_factory=dict)
    expires_s: float = float("inf")
    made_s = 0.0
    peak_cap_kw = None

    @property
    def available_kw(self):
        return {}

    soc_percent = available_kw

    def step_at(self, time_s):
        return 0 if time_s < self.expires_s else None

    def guidance(self, time_s):
        return self.says if time_s < self.expires_s else None


def test_the_value_of_stored_energy_and_the_peak_cap_steer_and_rules_take_over_at_expiry():
    bench = bench_of(ONE_AREA, BATTERY, {"grid": {"demand_charge_per_kw": 10}})
    guidance = Guidance("plan", stored_value_per_kwh={"bess": 0.19}, peak_cap_kw=150)
    bench.plan = Says(guidance, expires_s=bench.time_s + 30)
    assert bench.run(25).targets.guided_by == "plan"
    assert bench.plant.grid_kw == approx(150, abs=1)
    assert bench.plant.power_kw["bess"] < -30
    assert bench.run(10).targets.guided_by == "load_following"
    assert bench.plant.power_kw["bess"] > 0


def test_a_surprise_asks_for_a_plan_once():
    bench = bench_of(ONE_AREA)
    bench.plan = Says(Guidance("plan"), load_kw={"town": [250]})
    assert not any(bench.cycle().wants_plan for _ in range(70))
    bench.apply(Event("set_kw", "town", 350))
    assert [why for _ in range(200) if (why := bench.cycle().wants_plan)] == ["the net load is 100 kW off its forecast"]


def test_a_row_starts_a_unit_at_once_and_keeps_its_minimum_time():
    script = Script(ONE_AREA, ENGINE, {"grid": None})
    running = [script.row(town={"power_kw": kw}).targets.running for kw in (100, 300, 100, 100)]
    assert running == [("cheap",), ("cheap", "dear"), ("cheap", "dear"), ("cheap",)]
    assert not script.verdict.refusals


def test_a_stale_plan_is_overruled_by_the_load():
    script = Script(ONE_AREA, ENGINE, {"grid": None})
    script.plan = Says(Guidance("plan", running={"dear": False}))
    assert script.row(town={"power_kw": 300}).targets.power_kw == approx({"cheap": 200, "dear": 100}, abs=0.01)


def test_with_no_word_from_plan_or_rules_a_unit_runs_when_it_pays():
    script = Script(ONE_AREA, ENGINE, {"grid": {"buy_price": {"column": "spot"}}}, town={"power_kw": 350})
    script.plan = Says(Guidance("plan"))
    rows = [script.cycle(after_s=7200, fields={"row_s": 7200, "buy_price": price}) for price in (0.1, 0.5, 0.1)]
    assert ["dear" in row.targets.running for row in rows] == [False, True, False]


def test_a_row_uses_the_charge_over_its_whole_length_and_starts_from_a_state():
    script = Script(ONE_AREA, BATTERY, ENGINE, town={"power_kw": 250}, bess={"soc_percent": 40})
    script.memory = seeded(script.site, State(running_for_minutes={"dear": 30}, month_peak_kw=77))
    decision = script.row()
    assert decision.targets.power_kw["bess"] == approx(19, abs=0.01)
    assert ("dear" in decision.targets.running, decision.month_peak_kw) == (True, 77)


def test_a_row_keeps_to_ramps():
    script = Script(ONE_AREA, {"generators": {"cheap": {"ramp_kw_per_min": 2}}})
    first, second = (script.row(300, town={"power_kw": kw}).targets.power_kw["cheap"] for kw in (60, 300))
    assert second == approx(first + 10, abs=0.01)


def test_a_flexible_load_runs_as_told_is_counted_and_gives_way_first():
    flexible = {"loads": {"desal": {"flexible": {"block_kw": 30, "blocks": 2}}}, "grid": None}
    bench = bench_of(ONE_AREA, flexible)
    bench.plan = Says(Guidance("plan", flexible_kw={"desal": 60}))
    bench.run(61)
    assert bench.memory.accounts.delivered_kwh["desal"] == approx(1, abs=0.02)
    bench.apply(Event("set_kw", "town", 360))
    assert not alarms(bench.run(10))
    assert bench.plant.power_kw["desal"] == approx(30)
    assert_sound(bench)


def test_a_heat_load_is_served_and_a_failed_boiler_worked_around():
    heat = {
        "generators": {"chp": generator(0.16, heat={"power_to_heat": 1})},
        "boilers": {"boiler": {"max_kw": 300, "cost": {"linear": 0.02}}},
        "heat_loads": {"pool": {"peak_kw": 200, "shortage_cost_per_kwh": 5}},
        "simulation": {"load_kw": {"pool": 100}},
    }
    bench = bench_of(ONE_AREA, heat)
    bench.run(10)
    bench.apply(Event("set_kw", "pool", 150))
    assert bench.run(5).reference("boiler", "heat_ref_kw") + bench.plant.power_kw["chp"] == approx(150, abs=1)
    bench.apply(Event("trip", "boiler"))
    assert alarms(bench.run(10)) == {"boiler: fault"}
    assert bench.plant.power_kw["chp"] == approx(150, abs=1)
    assert_sound(bench)


FEEDER = {
    "network": {
        "source": {"bus": "pcc_bus"},
        "voltage_min_pu": 0.97,
        "buses": {"pcc_bus": {"kv": 0.4}, "far": {"kv": 0.4}},
        "lines": {"cable": {"from": "pcc_bus", "to": "far", "r_ohm": 0.04, "x_ohm": 0.04}},
    },
    "generators": {"cheap": {"bus": "pcc_bus"}, "dear": {"bus": "far", "min_kvar": -60, "max_kvar": 60}},
    "loads": {"town": {"bus": "far"}},
}


def test_a_sagging_feeder_is_held_up_with_kvar_and_power():
    bench = bench_of(ONE_AREA, FEEDER, {"control": {"dispatch_interval_s": 5}})
    decision = bench.run(20)
    assert decision.reference("dear", "reactive_ref_kvar") == approx(60, abs=1)
    assert bench.plant.read("dear")["voltage_v"] == approx(0.97 * 400 / 3**0.5, rel=0.002)
    assert not decision.alarms
    assert_sound(bench)


def test_a_power_flow_that_fails_leaves_the_area_model_and_an_alarm():
    thin = {"network": {"lines": {"cable": {"r_ohm": 40}}}, "generators": {"dear": {"bus": "pcc_bus"}}}
    decision = one_area_script(FEEDER, thin).run(3)
    assert "dispatch: fallback" in alarms(decision)
    assert decision.reference("cheap", "power_ref_kw") == approx(125, abs=0.01)
