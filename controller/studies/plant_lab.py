"""The lab bench: a served plant that plays a scenario to a controller that is somewhere else."""

import asyncio
from collections.abc import Callable, Iterator
from math import inf
from pathlib import Path
from typing import Any, cast

from controller.runtime.notify import notify, watchdog_s
from controller.site.problems import InputError, Problem
from controller.site.schema import ASSET_SECTIONS, Site
from controller.site.writer import write_site_data
from controller.studies.plant_servers import TICK_S, ServedPlant, serve_plant
from controller.studies.verify.conditions import Stillness, switched
from controller.studies.verify.scenario import ORDERS, Scenario, Step
from controller.studies.verify.staging import Cast, plant_obstacle
from sim_devices.events import Action
from sim_devices.plant import Plant

Say = Callable[[str], None]


def check_playable(scenario: Scenario, site: Site, plant: Plant) -> None:
    def problems() -> Iterator[Problem]:
        for index, step in enumerate(scenario.steps):
            if obstacle := plant_obstacle(step, site, plant):
                yield Problem(obstacle, "remove the step, or use another site", scenario.name, place=f"steps.{index}")

    if found := list(problems()):
        raise InputError(*found)


async def run_lab(
    site: Site,
    plant: Plant,
    scenario: Scenario | None,
    *,
    speed: float,
    seconds: float | None,
    host: str | None,
    ready: Callable[[ServedPlant], None],
    say: Say,
) -> None:
    """Serve until `seconds` of real time have passed, or until cancelled."""
    async with serve_plant(site, plant, speed=speed, host=host) as served:
        ready(served)
        notify("READY=1", f"STATUS=Serving {len(served.placed)} devices")
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(_watch(plant, say))]
            tasks += [group.create_task(_play(scenario, served, say))] if scenario else []
            await asyncio.sleep(inf if seconds is None else seconds)
            for task in tasks:
                task.cancel()


def write_site(site: Site, path: Path) -> None:
    """The site as it is served, for `mgcc run`. Profiles are merged in, so the file stands alone.

    `serve` is left out: a bench must not call the real site's webhook, nor answer its DMS.
    """
    data = site.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude={"serve"})
    blocks: list[dict[str, Any]] = [data.get("grid") or {}]
    blocks += [block for section in ("areas", *ASSET_SECTIONS) for block in data.get(section, {}).values()]
    for device in (device for block in blocks for device in block.get("device", ())):
        if device.get("profile") != "sunspec":
            device.pop("profile", None)
            device.pop("omit", None)
    write_site_data(path, data, "Written by `mgcc simulate`. Every device here is a simulated one.")


def misbehave(served: ServedPlant, target: str | None, step: Step) -> None:
    for name in [target] if target else served.site.wired:
        for faults in (step.modbus, step.opcua):
            if faults is not None:
                served.misbehave(name, faults)


async def _play(scenario: Scenario, served: ServedPlant, say: Say) -> None:
    plant, roles = served.plant, Cast(served.site, served.plant)
    for step in scenario.steps:
        if step.do in ORDERS:
            say(f"{plant.time_s:.0f} s: your turn, at the controller: {step.do}")
        elif step.do == "misbehave":
            misbehave(served, roles.target(step), step)
            say(f"{plant.time_s:.0f} s: misbehave {roles.target(step) or ''}")
        elif step.do:
            event = roles.event(cast(Action, step.do), step)
            served.apply(event)
            say(f"{plant.time_s:.0f} s: {event}")
        else:
            await _wait(step, served)
    say(f"{plant.time_s:.0f} s: the scenario has ended, and the plant runs on")


async def _wait(step: Step, served: ServedPlant) -> None:
    plant, limit_s = served.plant, step.within_s if step.until else step.wait_s
    begun_s, stillness = plant.time_s, Stillness(plant, served.site.control.cycle_s)
    while limit_s is None or plant.time_s - begun_s < limit_s:
        still = stillness.reached() or step.until not in ("settled", "dispatched")
        if step.until and still and switched(plant, step.until):
            return
        await asyncio.sleep(TICK_S)


async def _watch(plant: Plant, say: Say) -> None:
    """Tell what happens at the plant, and feed systemd's watchdog for as long as the plant's time runs."""
    truth = plant.truth
    logs = [truth.switching, truth.blackouts, truth.bad_references, truth.out_of_sequence]
    told, seen_s = [0] * len(logs), -1.0
    while True:
        for index, log in enumerate(logs):
            if new := log.count - told[index]:
                say(f"{log.latest[-1]}" + (f" (and {new - 1} more)" if new > 1 else ""))
            told[index] = log.count
        if watchdog_s() and plant.time_s > seen_s:
            notify("WATCHDOG=1")
        seen_s = plant.time_s
        await asyncio.sleep(min(1.0, (watchdog_s() or 4.0) / 4))
