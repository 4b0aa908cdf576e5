"""One scenario, played on a bench from the controller's take-over to its last step."""

import asyncio
from collections.abc import Iterable
from functools import partial
from math import ceil
from typing import Protocol, cast

from controller.control import commands
from controller.site.schema import Site
from controller.studies.bench import Bench
from controller.studies.verify.conditions import Stillness, allowed_s, switched, unsettled
from controller.studies.verify.judge import Judge
from controller.studies.verify.optimum import least_cost_per_h, off_dispatch
from controller.studies.verify.outcome import LeftOut, Moment, Outcome, Sample
from controller.studies.verify.scenario import ORDERS, Condition, Scenario, Step
from controller.studies.verify.staging import Cast, staged_plant, staged_site, why_left_out
from sim_devices.events import Action, Event

SHORTEST_CYCLE_S = 1.0
MOST_SAMPLES = 4000
SCHEDULE_S = 86_400.0
RESTART_CYCLES = 6  # watched for a bump
BRIEF_S = 30.0  # after a longer outage, references may rightly have lapsed


class Rig(Protocol):
    """What joins the controller to the plant."""

    async def cycle(self) -> None: ...
    async def restart(self) -> None: ...
    async def idle(self) -> None: ...
    def apply(self, event: Event) -> None: ...
    def misbehave(self, target: str | None, step: Step) -> None: ...


class DirectRig:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench

    async def cycle(self) -> None:
        self._bench.cycle()

    async def idle(self) -> None:
        self._bench.idle()

    async def restart(self) -> None:
        self._bench.restart()

    def apply(self, event: Event) -> None:
        self._bench.apply(event)

    def misbehave(self, target: str | None, step: Step) -> None:
        raise ValueError("there are no servers to misbehave without sockets")


def run_scenario(
    site: Site, scenario: Scenario, *, wire: bool = False, seed: int = 0, force: bool = False
) -> Outcome | LeftOut:
    """Loads and renewables that the scenario does not set are held at a middle level, so that only its steps move.

    With `force` it is played even where it does not apply, to see that the controller refuses what it must.
    """
    start = scenario.start
    share = 40.0 if start.renewable_percent is None else start.renewable_percent
    start = start.model_copy(update={"load": start.load or "medium", "renewable_percent": share})
    control = site.control.model_copy(update={"cycle_s": max(site.control.cycle_s, SHORTEST_CYCLE_S)})
    site = staged_site(site, start).changed(control=control)
    bench = Bench(site, seed=seed, adapt=partial(staged_plant, site, start))
    if not force and (reason := why_left_out(scenario, bench.site, bench.plant, wire)):
        return LeftOut(scenario, reason)
    return _over_wire(bench, scenario) if wire else asyncio.run(Trial(bench, DirectRig(bench)).play(scenario))


def _over_wire(bench: Bench, scenario: Scenario) -> Outcome:
    from controller.studies.verify.wire import SkippingLoop, wire_rig

    async def play() -> Outcome:
        async with wire_rig(bench) as rig:
            return await Trial(bench, rig).play(scenario)

    with asyncio.Runner(loop_factory=SkippingLoop) as runner:
        return runner.run(play())


class Trial:
    def __init__(self, bench: Bench, rig: Rig) -> None:
        self._bench, self._rig, self._plant, self._site = bench, rig, bench.plant, bench.site
        self._judge = Judge(bench.site, bench.plant)
        self._cast = Cast(bench.site, bench.plant)
        self._trace: list[Sample] = []
        self._sample_every_s = 0.0
        self._timeline: list[Moment] = []
        self._measured = {"settling_s": 0.0}
        self._still_at_s = -1.0
        self._refusal = ""

    async def play(self, scenario: Scenario) -> Outcome:
        if await self._wait_for("settled", None):
            self._judge.taken_over()
            self._measured = {"settling_s": 0.0, "initial_grid_kw": self._plant.grid_kw}
            await self._take(scenario.steps)
        self._judge.close()
        truth = self._plant.truth
        logs = [*truth.switching.latest, *truth.blackouts.latest]
        moments = [*self._timeline, *(Moment(each.time_s, "plant", f"{each.asset} {each.text}") for each in logs)]
        moments.sort(key=lambda moment: (moment.time_s, moment.source == "controller"))
        return Outcome(scenario, self._judge.findings, self._measured | self._totals(), moments, self._trace)

    async def _take(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if step.until and not await self._wait_for(step.until, step.within_s):
                return
            for _ in range(self._cycles(step.wait_s or 0.0)):
                await self._cycle()
            if step.do:
                await self._do(step)

    async def _do(self, step: Step) -> None:
        if step.do in ORDERS:
            value = "" if step.value is None else f" {step.value:g}"
            text = f"{step.do}{value}".replace("_", " ")
            self._note(text)
            self._judge.cause = f"after '{text}'"
            await self._order(step.do or "", step.value or 0.0)
        elif step.do == "misbehave":
            target = self._cast.target(step)
            self._note(f"misbehave {target or ''}".strip())
            self._rig.misbehave(target, step)
        else:
            event = self._cast.event(cast(Action, step.do), step)
            self._note(str(event))
            self._judge.before(event, next(iter(self._bench.decision.readiness.reasons), ""))
            self._rig.apply(event)
            self._watch()

    async def _order(self, order: str, value: float) -> None:
        if order == "restart":
            await self._restart(value)
        elif order == "step_clock":
            self._bench.step_clock(value)
        else:
            actions: dict[str, commands.Action] = {
                "island": commands.Island(),
                "reconnect": commands.Reconnect(),
                "black_start": commands.BlackStart(),
                "set_exchange": commands.SetExchange(value, SCHEDULE_S),
            }
            self._bench.command(actions[order])

    async def _restart(self, down_s: float) -> None:
        """A plant that was still must stay so, until the controller has been back for a few cycles."""
        plant, judge = self._plant, self._judge
        was_still = self._still_at_s == plant.time_s
        judge.absent(down_s)
        for _ in range(self._cycles(down_s)):
            await self._rig.idle()
            self._watch()
        before_kw = plant.power_kw
        await self._rig.restart()
        bumps_kw = dict.fromkeys(plant.sources, 0.0)
        for _ in range(RESTART_CYCLES if was_still else 2):
            await self._cycle()
            bumps_kw = {
                name: max(kw, abs(plant.sources[name].power_kw - before_kw[name])) for name, kw in bumps_kw.items()
            }
        for name, bump_kw in bumps_kw.items():
            self._measured["bump_kw"] = max(bump_kw, self._measured.get("bump_kw", 0.0))
            if was_still and down_s <= BRIEF_S and bump_kw > 3 * judge.tolerance_kw[name]:
                judge.findings.failures["bump",] = f"{name} jumped by {bump_kw:.1f} kW when the controller restarted"

    async def _wait_for(self, condition: Condition, within_s: float | None) -> bool:
        """False if the scenario cannot go on."""
        plant, judge, since_s = self._plant, self._judge, self._plant.time_s
        within_s = allowed_s(self._site, condition) if within_s is None else within_s
        stillness = Stillness(plant, self._site.control.cycle_s)
        calm = condition in ("settled", "dispatched")
        window_s = stillness.window_s if calm else 0.0
        while True:
            await self._cycle()
            if not plant.live and condition not in ("energised", "connected"):
                return False  # the judge has already said whose fault that is
            missing = self._missing(condition, stillness.reached())
            taken_s = max(0.0, plant.time_s - since_s - window_s)
            if missing is None or taken_s >= within_s:
                break
        key = "settling_s" if calm else f"{condition}_after_s"
        self._measured[key] = max(self._measured.get(key, 0.0), taken_s)
        if condition == "dispatched" and (targets := self._bench.decision.targets):
            self._measured |= {"cost_per_h": plant.cost_per_h, "dispatch_cost_per_h": targets.cost_per_h}
            if (least := least_cost_per_h(self._bench)) is not None:
                self._measured["least_cost_per_h"] = least
        if calm and not missing:
            self._still_at_s = plant.time_s
        if missing:
            judge.findings.failures["timeout", condition] = f"not {condition} within {within_s:g} s: {missing}"
        return missing is None

    def _missing(self, condition: Condition, still: bool) -> str | None:
        plant, decision = self._plant, self._bench.decision
        if not switched(plant, condition):
            return self._refusal or f"the controller was in {decision.mode} ({decision.mode_reason})"
        if condition not in ("settled", "dispatched"):
            return None
        wrong = unsettled(plant, self._judge) or (None if still else "the units were still moving")
        return wrong or (off_dispatch(self._bench, self._judge) if condition == "dispatched" else None)

    async def _cycle(self) -> None:
        time_s = self._plant.time_s
        await self._rig.cycle()
        decision = self._bench.decision
        self._timeline += [Moment(time_s, "controller", f"{each.subject}: {each.message}") for each in decision.events]
        for reply in decision.replies:
            self._refusal = "" if reply.accepted else f"the controller refused: {reply.reason}"
        self._watch()

    def _watch(self) -> None:
        plant = self._plant
        self._judge.watch()
        if not self._trace or plant.time_s >= self._trace[-1].time_s + self._sample_every_s:
            self._trace.append(Sample(plant.time_s, plant.frequency_hz, plant.flow_kw, plant.power_kw))
        if len(self._trace) > MOST_SAMPLES:
            self._trace, self._sample_every_s = self._trace[::2], 2 * plant.time_s / MOST_SAMPLES

    def _cycles(self, seconds: float) -> int:
        return ceil(seconds / self._site.control.cycle_s - 1e-9)

    def _note(self, text: str) -> None:
        self._timeline.append(Moment(self._plant.time_s, "scenario", text))

    def _totals(self) -> dict[str, float]:
        truth, excess = self._plant.truth, self._judge.worst_excess

        def worst(*limits: str) -> float:
            return max((kw for (_, limit), kw in excess.items() if limit in limits), default=0.0)

        return {
            "simulated_s": self._plant.time_s,
            "frequency_deviation_hz": self._judge.worst_deviation_hz,
            "tie_excess_kw": worst("tie_max_kw", "import_max_kw", "export_max_kw"),
            "unit_excess_kw": worst("min_kw", "max_kw"),
            "critical_unserved_kwh": truth.critical_unserved_kwh,
            "shed_kwh": truth.shed_kwh,
            "blackout_s": truth.blackout_s,
            "references_outside_limits": truth.bad_references.count,
            "closes_out_of_sequence": truth.out_of_sequence.count,
        }
