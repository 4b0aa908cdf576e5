"""The demo as it runs: a live screen on a terminal, and plain lines elsewhere. Both go to standard error."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from controller.control.decision import Decision, Mode, Ready
from controller.history.cycles import Cycle
from controller.site.schema import PCC, Site

REDRAW_S = 0.5
LINE_S = 2.0
_READINESS = {
    Ready.READY: ("ready to island", "green"),
    Ready.NOT_READY: ("NOT ready to island", "bold yellow"),
    Ready.UNKNOWN: ("readiness unknown", "bold yellow"),
    Ready.ISLANDED: ("off the grid", "bold cyan"),
}


@contextmanager
def watching(footer: str) -> Iterator[Callable[[Cycle], None]]:
    """Gives a listener for the daemon's cycles."""
    if not sys.stderr.isatty():
        print(footer, file=sys.stderr, flush=True)
        yield _Lines()
        return
    with Live(console=Console(stderr=True), auto_refresh=False, vertical_overflow="crop") as live:
        yield _Screen(live, footer)


class _Throttle:
    def __init__(self, every_s: float) -> None:
        self._every_s = every_s
        self._next_s = 0.0

    def due(self) -> bool:
        if (now_s := time.monotonic()) < self._next_s:
            return False
        self._next_s = now_s + 0.9 * self._every_s
        return True


class _Lines:
    def __init__(self) -> None:
        self._throttle = _Throttle(LINE_S)

    def __call__(self, cycle: Cycle) -> None:
        site, decision = cycle.site, cycle.decision
        lines = _events(site, decision)
        if self._throttle.due():
            flows = ", ".join(
                f"{_flow_name(site, area)} {_kw(flow.measured_kw)}/{_kw(flow.target_kw)}"
                for area, flow in decision.flows.items()
            )
            lines.append(f"{_headline(site, decision).plain}  flows measured/reference kW: {flows}")
        for line in lines:
            print(line, file=sys.stderr, flush=True)


class _Screen:
    def __init__(self, live: Live, footer: str) -> None:
        self._live = live
        self._footer = Text(footer)
        self._throttle = _Throttle(REDRAW_S)
        self._events: deque[str] = deque(maxlen=4)

    def __call__(self, cycle: Cycle) -> None:
        site, decision = cycle.site, cycle.decision
        self._events.extend(_events(site, decision))
        if not self._throttle.due():
            return
        notices = [Text(f"! {alarm.key}: {alarm.message}", "yellow") for alarm in decision.alarms[:3]]
        notices += [Text(line, "dim") for line in self._events]
        for notice in notices:
            notice.truncate(self._live.console.width, overflow="ellipsis")
        parts: list[RenderableType] = [_headline(site, decision), self._footer, _table(site, decision), *notices]
        self._live.update(Group(*parts), refresh=True)


def _headline(site: Site, decision: Decision) -> Text:
    parts: list[str | tuple[str, str]] = [
        f"{_local(site, decision.time_s):%Y-%m-%d %H:%M:%S}",
        (decision.mode.replace("_", " "), "bold" if decision.mode is Mode.GRID_CONNECTED else "bold reverse"),
        _READINESS[decision.readiness.state],
    ]
    if decision.frequency_hz is not None:
        parts.append(f"{decision.frequency_hz:.2f} Hz")
    if decision.cost_per_h is not None:
        parts.append(f"cost {decision.cost_per_h:,.2f}/h")
    return Text("  ").join(Text.assemble(part) for part in parts)


def _table(site: Site, decision: Decision) -> Table:
    table = Table(box=box.SIMPLE_HEAD, expand=True, show_edge=False, pad_edge=False)
    table.add_column("kW", no_wrap=True)
    table.add_column("Reference", justify="right")
    table.add_column("Measured", justify="right")
    table.add_column("Why", ratio=1, no_wrap=True)
    for area, flow in decision.flows.items():
        why = "" if flow.max_kw is None else f"limit {flow.max_kw:,.0f} kW"
        if area == site.root and PCC in decision.assets:
            why = decision.assets[PCC].reason
        table.add_row(Text(_flow_name(site, area), "bold"), _kw(flow.target_kw), _kw(flow.measured_kw), Text(why))
    for name, asset in decision.assets.items():
        if name == PCC:
            continue
        estimated = asset.measured_kw is None and name in decision.load_kw
        measured = f"~{_kw(decision.load_kw[name])}" if estimated else _kw(asset.measured_kw)
        label = name if asset.soc_percent is None else f"{name} ({asset.soc_percent:.0f}%)"
        table.add_row(Text(label), _kw(asset.target_kw), measured, Text(asset.reason or asset.state))
    return table


def _events(site: Site, decision: Decision) -> list[str]:
    return [
        f"{_local(site, event.time_s):%Y-%m-%d %H:%M:%S}  {event.kind}: {event.subject}: {event.message}"
        for event in decision.events
    ]


def _flow_name(site: Site, area: str) -> str:
    return f"{site.areas[area].parent or 'grid'} > {area}"


def _local(site: Site, time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, site.zone)


def _kw(value: float | None) -> str:
    return "-" if value is None else f"{value:z,.1f}"
