"""Listening sockets, or a clear reason why there is none."""

import os
import socket

from controller.site.problems import RunError
from controller.site.serve import Address


def listening(address: Address, setting: str) -> socket.socket:
    """`setting` names the option or key with which a user can choose another address."""
    try:
        return socket.create_server(address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET)
    except (OSError, TypeError) as error:  # TypeError: a host name that cannot be encoded
        raise cannot_listen(address, error, setting) from None


def cannot_listen(address: Address, error: Exception, setting: str) -> RunError:
    number = getattr(error, "errno", None) or 0
    why = os.strerror(number).lower() if number > 0 else "that host is not known"
    return RunError(f"cannot listen on {address}: {why}; choose another address with {setting}")


def bound_address(listener: socket.socket) -> Address:
    return Address(*listener.getsockname()[:2])
