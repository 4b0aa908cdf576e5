"""A set of scenarios on one site."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import get_args

from controller.site.schema import Site
from controller.studies.verify.outcome import LeftOut, Outcome
from controller.studies.verify.scenario import Function, Scenario, bundled_scenarios, read_scenarios
from controller.studies.verify.trial import run_scenario


@dataclass(frozen=True)
class Verification:
    site: Site
    wire: bool
    outcomes: Sequence[Outcome]
    left_out: Sequence[LeftOut]

    @property
    def passed(self) -> bool:
        return all(outcome.passed for outcome in self.outcomes)

    @property
    def summary(self) -> str:
        failed = sum(not outcome.passed for outcome in self.outcomes)
        return f"{len(self.outcomes) - failed} passed, {failed} failed, {len(self.left_out)} left out"

    def as_json(self) -> dict[str, object]:
        return {
            "site": self.site.name,
            "passed": self.passed,
            "wire": self.wire,
            "scenarios": [outcome.as_json() for outcome in self.outcomes],
            "left_out": [each.as_json() for each in self.left_out],
        }


def chosen_scenarios(site: Site, sources: Sequence[str] = ()) -> list[Scenario]:
    """Those named, in that order; or else all the bundled ones, by function."""
    scenarios = read_scenarios(sources or map(str, bundled_scenarios().values()), site.wired)
    return scenarios if sources else sorted(scenarios, key=lambda each: get_args(Function).index(each.function))


def verify(
    site: Site,
    scenarios: Sequence[Scenario],
    *,
    wire: bool = False,
    seed: int = 0,
    starting: Callable[[Scenario], None] = lambda scenario: None,
) -> Verification:
    results = []
    for scenario in scenarios:
        starting(scenario)
        results.append(run_scenario(site, scenario, wire=wire, seed=seed))
    outcomes = [each for each in results if isinstance(each, Outcome)]
    return Verification(site, wire, outcomes, [each for each in results if isinstance(each, LeftOut)])
