"""The points that the controller knows, in engineering units. Switches are 0 or 1."""

from collections.abc import Iterable
from difflib import get_close_matches

MEASUREMENTS = frozenset(
    {"power_kw", "reactive_kvar", "flow_kw", "available_kw", "heat_kw", "frequency_hz", "voltage_v"}
    | {"soc_percent", "charge_limit_kw", "discharge_limit_kw"}
)
STATES = frozenset({"running", "remote", "fault", "asleep", "master", "breaker_closed", "grid_healthy", "connected"})
POWER_REFERENCES = frozenset({"power_ref_kw", "flow_ref_kw"})
REFERENCES = POWER_REFERENCES | {
    "reactive_ref_kvar",
    "heat_ref_kw",
    "frequency_ref_hz",
    "droop_kw_per_hz",
    "flow_droop_kw_per_hz",
}
COMMANDS = frozenset(
    {"run_command", "master_command", "open_command", "close_request", "connect_command", "shed_armed"}
)
SWITCHES = STATES | COMMANDS
WRITTEN = REFERENCES | COMMANDS
KNOWN = MEASUREMENTS | STATES | WRITTEN

SUNSPEC_WRITTEN = frozenset({"power_ref_kw", "reactive_ref_kvar", "droop_kw_per_hz", "run_command"})
SUNSPEC_READ = SUNSPEC_WRITTEN | {
    *("power_kw", "reactive_kvar", "frequency_hz", "voltage_v", "soc_percent", "charge_limit_kw"),
    *("discharge_limit_kw", "running", "remote", "fault", "asleep", "master"),
}


def nearest(word: str, known: Iterable[str]) -> str | None:
    return next(iter(get_close_matches(word, sorted(known), n=1)), None)
