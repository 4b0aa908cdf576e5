"""The scenario file: where a plant starts, what happens to it, and what must follow."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from controller.site.bundled import bundled_dir
from controller.site.document import Document, read_document
from controller.site.problems import InputError, Problem, suggest
from controller.site.section import NonNegative, Number, Percent, Section
from sim_devices.events import Action
from sim_devices.modbus.faults import Faults
from sim_devices.opcua.faults import OpcUaFaults

FORMAT = 1
LONGEST_S = 7 * 86_400

Order = Literal["island", "reconnect", "black_start", "set_exchange", "restart", "step_clock"]
Role = Literal[
    "largest_unit",
    "upc_unit",
    "ffc_unit",
    "battery",
    "engine",
    "master",
    "renewable",
    "tie_meter",
    "sheddable_load",
]
Condition = Literal["settled", "dispatched", "islanded", "connected", "energised"]
Function = Literal["dispatch", "transition", "fault"]

ORDERS: tuple[str, ...] = get_args(Order)
_RANGES = {
    "fail_starts": (0, 1000),
    "derate": (0, 1),
    "set_soc": (0, 100),
    "scale_load": (0, 100),
    "scale_renewable": (0, 100),
    "set_kw": (0, 1e9),
    "set_exchange": (-1e9, 1e9),
    "restart": (0, LONGEST_S),
    "step_clock": (-1e9, 1e9),
}


class Start(Section):
    load: Literal["light", "medium", "heavy"] | None = Field(
        None, description="Holds every load at its night, middle or peak level."
    )
    renewable_percent: Percent | None = Field(None, description="Holds what is available, as a share of rating.")
    soc_percent: Percent | None = Field(None, description="Charge of every battery.")
    exchange: Literal["highest_import", "highest_export"] | None = Field(
        None, description="Drives the controller to the furthest exchange that it would choose."
    )


class Step(Section):
    do: Literal[Action, Order, "misbehave"] | None = Field(None, description="What happens.")
    target: str | None = Field(None, description="To which asset, `pcc` or `tie:AREA`. Left out, to all that it can.")
    role: Role | None = Field(None, description="In place of a name, so that the scenario suits any site.")
    value: Number | None = Field(None, description="How much, for the actions that take a number.")
    modbus: Faults | None = Field(None, description="With `misbehave`: how the target's Modbus devices do.")
    opcua: OpcUaFaults | None = Field(None, description="With `misbehave`: how the target's OPC UA server does.")
    wait_s: NonNegative | None = Field(None, le=LONGEST_S, description="Let this much time pass.")
    until: Condition | None = Field(None, description="Wait for a state of the plant.")
    within_s: NonNegative | None = Field(
        None, le=LONGEST_S, description="Time allowed for it. Defaults to what the site's own delays and ramps need."
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.do, self.wait_s, self.until).count(None) != 2:
            raise ValueError("a step is exactly one of do, wait_s and until; write each as a step of its own")
        if self.within_s is not None and not self.until:
            raise ValueError("within_s goes with until; use wait_s to let time pass")
        if (self.target or self.role) and (not self.do or self.do in ORDERS):
            raise ValueError("this step takes no target or role; remove it")
        if self.target and self.role:
            raise ValueError("target and role both choose an asset; keep one")
        if (self.do == "misbehave") != (self.modbus is not None or self.opcua is not None):
            raise ValueError("misbehave and its faults go together; write do: misbehave with modbus or opcua")
        return self

    @model_validator(mode="after")
    def _value_in_range(self) -> Self:
        if self.do not in _RANGES:
            if self.value is not None:
                raise ValueError("this step takes no value; remove it")
            return self
        low, high = _RANGES[self.do]
        if self.value is None or not low <= self.value <= high:
            raise ValueError(f"{self.do} needs a value from {low:g} to {high:g}; give one")
        return self


class Scenario(Section):
    format: Literal[1] = Field(description="The version of this file's format.")
    name: str = Field("", description="Defaults to the file's name.")
    description: str = Field("", description="What it shows, for the report.")
    function: Function = Field("fault", description="The part of the report that it belongs to.")
    start: Start = Start()
    steps: tuple[Step, ...] = Field(min_length=1, max_length=10_000, description="Taken in order.")


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_dir("scenarios").glob("*.yaml"))}


def read_scenarios(sources: Iterable[str], names: Iterable[str]) -> list[Scenario]:
    """Each source is a file, a folder of them or a bundled scenario's name. `names` are what a step may target."""
    known, scenarios, problems = set(names), [], list[Problem]()
    for path in (path for source in sources for path in _paths(source)):
        try:
            scenarios.append(_read(path, known))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return scenarios


def _paths(source: str) -> list[Path]:
    path, bundled = Path(source), bundled_scenarios()
    if source in bundled and not path.is_file():
        return [bundled[source]]
    if path.is_dir():
        files = sorted(each for each in path.iterdir() if each.suffix.lower() in (".yaml", ".yml", ".json"))
        if not files:
            raise InputError(Problem("holds no scenario", "name a folder of .yaml or .json files", source))
        return files
    if not path.exists() and not path.suffix:
        raise InputError(Problem("is neither a file nor a bundled scenario", suggest(source, bundled), source))
    return [path]


def _read(path: Path, names: set[str]) -> Scenario:
    document = read_document(path, defer_repeats=True)
    version = document.data.get("format")
    if isinstance(version, int) and version > FORMAT:
        message = f"format {version} is newer than this mgcc's {FORMAT}"
        raise InputError(document.problem(("format",), message, "upgrade mgcc"))
    scenario = document.validate(Scenario, also=_unknown_targets(document, names))
    return scenario.model_copy(update={"name": scenario.name or path.stem})


def _unknown_targets(document: Document, names: set[str]) -> Iterator[Problem]:
    steps = document.data.get("steps")
    for index, step in enumerate(steps if isinstance(steps, list) else ()):
        if not isinstance(step, dict):
            continue
        target = step.get("target")
        # "pcc" is left to the run, which leaves the scenario out on a stand-alone site.
        if isinstance(target, str | int) and str(target) not in names | {"pcc"}:
            yield document.problem(
                ("steps", index, "target"), f"the site has no '{target}'", suggest(str(target), names)
            )
