"""systemd's notification protocol: one datagram to `$NOTIFY_SOCKET`. Without systemd it does nothing."""

import os
import socket

import structlog

log = structlog.get_logger()


def notify(*assignments: str) -> None:
    """Send, for example, `READY=1`. Never blocks: a manager too busy to listen must not stall the cycle."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    message = "\n".join(line.replace("\n", " ") for line in assignments).encode()
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message, "\0" + address[1:] if address.startswith("@") else address)
    except OSError as error:
        log.warning("systemd did not take a notification", error=str(error))


def watchdog_s() -> float | None:
    """How long systemd waits for `WATCHDOG=1` from this process, if it does."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 1e6 if ours and microseconds.isdecimal() and int(microseconds) else None
