"""What came of a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.studies.verify.judge import Findings
from controller.studies.verify.scenario import Scenario


class Sample(NamedTuple):
    time_s: float
    frequency_hz: float
    flow_kw: Mapping[str, float]
    power_kw: Mapping[str, float]


class Moment(NamedTuple):
    time_s: float
    source: str  # scenario, plant or controller
    text: str


@dataclass(frozen=True)
class LeftOut:
    scenario: Scenario
    reason: str

    def as_json(self) -> dict[str, object]:
        return {"name": self.scenario.name, "reason": self.reason}


@dataclass(frozen=True)
class Outcome:
    scenario: Scenario
    findings: Findings
    measured: Mapping[str, float]
    timeline: list[Moment] = field(repr=False)
    trace: list[Sample] = field(repr=False)

    @property
    def passed(self) -> bool:
        return not self.findings.failures

    @property
    def failures(self) -> list[str]:
        return list(self.findings.failures.values())

    @property
    def losses(self) -> list[str]:
        return list(self.findings.losses.values())

    def as_json(self) -> dict[str, object]:
        head = {"name": self.scenario.name, "function": self.scenario.function, "passed": self.passed}
        measured = {key: round(value, 4) for key, value in self.measured.items()}
        return head | {"failures": self.failures, "losses": self.losses} | measured
