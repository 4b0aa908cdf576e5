"""What each event does to a plant."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from sim_devices.events import Action, Event
from sim_devices.spec import PCC

if TYPE_CHECKING:
    from sim_devices.plant import Plant

SOUND = {"fault": False, "jammed": False, "remote": True, "following": True, "capability": 1.0, "starts_to_fail": 0}


def targets(plant: "Plant", action: Action) -> list[str]:
    """The names that an action can befall."""
    breaker = [PCC] if plant.breaker else []
    machines = [*plant.sources, *plant.renewables, *plant.heaters]
    by_action: dict[Action, Iterable[str]] = {
        "blackout": ["bus"],
        "trip": machines,
        "local": machines,
        "stick": machines,
        "reset": machines + breaker,
        "fail_starts": plant.sources,
        "derate": plant.sources,
        "set_soc": [name for name in machines if getattr(plant.parts[name], "storage", None)],
        "scale_load": plant.loads,
        "scale_renewable": plant.renewables,
        "set_kw": [*plant.loads, *plant.renewables, *plant.heat_loads],
        "cut_link": plant.names,
        "restore_link": plant.names,
    }
    return list(by_action.get(action, breaker))


def befall(plant: "Plant", event: Event) -> None:
    names = targets(plant, event.action)
    if event.target is not None:
        if event.target not in names:
            raise ValueError(f"{event.action} cannot befall '{event.target}'")
        names = [event.target]
    if event.action == "cut_link":
        plant.cut_links.update(names)
    elif event.action == "restore_link":
        plant.cut_links.difference_update(names)
    elif event.action == "blackout":
        if plant.breaker:
            plant.breaker.set_grid(False)
        plant.black_out("blacked out by the scenario")
    else:
        for name in names:
            _EFFECTS[event.action](plant.parts[name], event.value)


def _trip(part: Any, value: float) -> None:
    part.fault = True
    if getattr(part, "running", False):
        part.stop()


def _reset(part: Any, value: float) -> None:
    vars(part).update({key: sound for key, sound in SOUND.items() if hasattr(part, key)})


_EFFECTS: dict[Action, Callable[[Any, float], None]] = {
    "lose_grid": lambda breaker, _: breaker.set_grid(False),
    "restore_grid": lambda breaker, _: breaker.set_grid(True),
    "open_breaker": lambda breaker, _: setattr(breaker, "closed", False),
    "jam_breaker": lambda breaker, _: setattr(breaker, "jammed", True),
    "trip": _trip,
    "reset": _reset,
    "fail_starts": lambda source, count: setattr(source, "starts_to_fail", int(count)),
    "local": lambda unit, _: setattr(unit, "remote", False),
    "stick": lambda unit, _: setattr(unit, "following", False),
    "derate": lambda source, share: setattr(source, "capability", min(1.0, max(0.0, share))),
    "set_soc": lambda unit, percent: setattr(unit.storage, "soc_percent", min(100.0, max(0.0, percent))),
    "scale_load": lambda load, factor: setattr(load.driven, "factor", factor),
    "scale_renewable": lambda unit, factor: setattr(unit.driven, "factor", factor),
    "set_kw": lambda part, kw: setattr(part.driven, "pinned_kw", kw),
}
