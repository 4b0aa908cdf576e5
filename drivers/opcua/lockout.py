"""Servers lock an account after a few wrong passwords, so a refused one is not tried on the usual back-off."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drivers.opcua.failures import LOGIN_REFUSALS, OpcUaError

WAITS_S = (60, 300, 1800)  # it is still tried, since a PLC may refuse every login while it starts


class LoginAttempts:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._password: str | None = None
        self._refusals: list[tuple[float, OpcUaError]] = []

    @contextmanager
    def attempt(self, password: str | None) -> Iterator[None]:
        """Raises the last refusal again if it is too soon. A changed password is tried at once."""
        if password != self._password:
            self._password, self._refusals = password, []
        if self._refusals:
            refused_s, refusal = self._refusals[-1]
            if self._clock() < refused_s + WAITS_S[len(self._refusals) - 1]:
                raise OpcUaError(str(refusal), refusal.status)
        try:
            yield
        except OpcUaError as error:
            if password is not None and error.status in LOGIN_REFUSALS:
                self._refusals = [*self._refusals, (self._clock(), error)][-len(WAITS_S) :]
            raise
        self._refusals = []
