"""The `mgcc` command. Only the chosen command's module is imported, which keeps start-up short."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

COMMANDS = {
    "demo": "Run simulated devices and the daemon together, on loopback",
    "init": "Write a commented starter site file",
    "check": "Validate a site file; with --connect, read every device once",
    "scan": "Identify a Modbus device, or browse an OPC UA server",
    "certificate": "Make an OPC UA client certificate",
    "verify": "Run fault and transition scenarios on a simulated copy of a site",
    "run": "Run the daemon",
    "simulate": "Run the device servers alone, for a lab bench",
    "status": "Show what a running daemon is doing",
    "ctl": "Command a running daemon",
    "token": "Make, list and revoke access tokens",
    "export": "Write recorded history as CSV",
    "replay": "Run a recorded period through the control step again",
    "dispatch": "Solve one interval",
    "powerflow": "Compute voltages, currents and losses",
    "plan": "Plan commitment, storage and exchange over a series",
    "backtest": "Compare strategies in closed loop on past data",
    "sweep": "Vary site or state keys over a grid",
    "partition": "Split a site's assets into microgrids",
    "series": "Show how a file of time series is read",
}
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main() -> None:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in ("--help", "-h"):
        print(usage())
    elif name == "--version":
        print("mgcc", import_module("importlib.metadata").version("mgcc"))
    else:
        gc.disable()
        if name == "run":
            import_module("controller.runtime.signals").cover_start_up()
        # Our matrices are small: BLAS threads cost start-up time and memory, and win nothing back.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        warnings.formatwarning = lambda message, *_, **__: f"note: {message}\n"
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a name must not crash a command in an ASCII locale
        sys.exit(run_command(name, arguments, _resume_collecting))


def usage() -> str:
    rows = "\n".join(f"  {name:<12} {job}" for name, job in COMMANDS.items())
    return (
        "Usage: mgcc COMMAND [ARGS]...\n\n"
        "  A microgrid central controller. Start with `mgcc demo`; `mgcc COMMAND --help` lists the options.\n\n"
        f"Commands:\n{rows}\n\nOptions:\n  --version    Show the version\n  --help       Show this message"
    )


def _resume_collecting() -> None:
    """What imports made lives for ever, so looking through it for garbage would only slow start-up and every cycle."""
    gc.freeze()
    gc.enable()


def load_command(name: str) -> Any:
    """A module's `command` is a function, or a Typer group of them."""
    import typer

    app = import_module(f"controller.cli.{name}").command
    if not isinstance(app, typer.Typer):
        function, app = app, typer.Typer(add_completion=False, rich_markup_mode=None)
        app.command()(function)
    return typer.main.get_command(app)


def run_command(name: str, arguments: list[str], imported: Callable[[], None] = lambda: None) -> int:
    from controller.site.problems import InputError, Problem, RunError, suggest

    try:
        if name not in COMMANDS:
            raise InputError(Problem(f"there is no command '{name}'", suggest(name, COMMANDS)))
        command = load_command(name)
        imported()
        command.main(arguments, f"mgcc {name}", help_option_names=["--help", "-h"])
    except InputError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    except (RunError, OSError) as error:
        print(f"mgcc {name}: {error}", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0
