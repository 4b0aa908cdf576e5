"""What the dashboard's demo buttons may do to the simulated plant."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast
from urllib.parse import urlsplit

from controller.site.schema import Site
from controller.site.serve import LOOPBACK, Address, is_loopback
from controller.studies.plant_servers import ServedPlant
from sim_devices.events import Action, Event
from sim_devices.happenings import targets

ACTIONS: tuple[Action, ...] = ("lose_grid", "restore_grid", "trip", "reset", "cut_link", "restore_link", "scale_load")


@dataclass(frozen=True, eq=False)
class Controls:
    served: ServedPlant

    @property
    def targets(self) -> Mapping[str, Sequence[str]]:
        possible = {action: targets(self.served.plant, action) for action in ACTIONS}
        for action in ("cut_link", "restore_link"):
            possible[action] = list(dict.fromkeys(each.asset for each in self.served.placed))
        return {action: names for action, names in possible.items() if names}

    def apply(self, action: str, target: str | None, value: float) -> str:
        event = Event(cast(Action, action), target, value)
        self.served.apply(event)
        return f"simulated: {event}"


def served_on_loopback(site: Site) -> Site:
    """A demo must not call the real site's webhook, nor answer at an address where its DMS would take it for real."""

    def local(listen: str | None) -> bool:
        return listen is not None and Address.parse(listen).is_loopback

    serve, hook = site.serve, site.serve.webhook
    moved = {
        protocol: type(server)(listen=f"{LOOPBACK}:0", writable=server.writable)
        for protocol in ("modbus", "opcua")
        if (server := getattr(serve.upward, protocol)) and not local(server.listen)
    }
    changes = {
        "listen": serve.listen if local(serve.listen) else None,
        "tls": serve.tls if serve.tls and os.access(serve.tls.private_key, os.R_OK) else None,
        "webhook": hook if hook and is_loopback(urlsplit(hook.url).hostname or "") else None,
        "upward": serve.upward.model_copy(update=moved),
    }
    return site.changed(serve=serve.model_copy(update=changes))
