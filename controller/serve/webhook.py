"""Posts alarms to a webhook, in order, from a thread of its own. A dead receiver costs a bounded queue and an alarm."""

import html
import json
import threading
from collections import deque
from http.client import HTTPException
from typing import Self
from urllib import error, request
from uuid import uuid4

import structlog

from controller.control.decision import Event
from controller.history.cycles import Cycle
from controller.runtime.daemon import Daemon
from controller.serve.status import local_time
from controller.site.problems import InputError, Problem
from controller.site.serve import Webhook

log = structlog.get_logger()

FAILING = "webhook: not delivered"
MOST_QUEUED = 1000
LONGEST_PAUSE_S = 300.0
_WORTH_RETRYING = (408, 425, 429)  # and every 5xx


class Courier:
    """Use it as a context manager, and call it with each cycle."""

    def __init__(self, daemon: Daemon, settings: Webhook) -> None:
        self._daemon, self._settings = daemon, settings
        self._headers = {"Content-Type": "application/json", "User-Agent": "mgcc", **_authorisation(settings)}
        self._opener = request.build_opener(_NoRedirects)
        self._queue: deque[dict[str, object]] = deque(maxlen=MOST_QUEUED)
        self._changed = threading.Condition()
        self._closed = False
        self._lost = 0  # since the last message that arrived
        self._trouble: str | None = None

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, name="webhook", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def __call__(self, cycle: Cycle) -> None:
        for event in cycle.decision.events:
            if event.kind in ("alarm", "cleared") and event.subject != FAILING:
                with self._changed:
                    self._lost += len(self._queue) == MOST_QUEUED
                    self._queue.append(_message(cycle, event))
                    self._changed.notify()
        self._daemon.alarm(FAILING, self._trouble and f"Alarms are not reaching the webhook: {self._trouble}.")

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closed)
                if self._closed:
                    return
                message, lost, self._lost = self._queue.popleft(), self._lost, 0
            if not self._deliver(json.dumps(message | {"lost_before": lost}).encode()):
                log.warning("an alarm did not reach the webhook", key=message["key"], problem=self._trouble)
                with self._changed:
                    self._lost += lost + 1

    def _deliver(self, body: bytes) -> bool:
        """The URL often is a secret, so it appears in no log or alarm."""
        pause_s = self._settings.retry_s
        for attempt in range(self._settings.attempts):
            if attempt:
                with self._changed:
                    if self._changed.wait_for(lambda: self._closed, pause_s):
                        break
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
            try:
                posting = request.Request(self._settings.url, body, self._headers)
                self._opener.open(posting, timeout=self._settings.timeout_s).close()
            except error.HTTPError as refusal:
                refusal.close()
                self._trouble = f"it answered {refusal.code}"
                if refusal.code < 500 and refusal.code not in _WORTH_RETRYING:
                    break
            except OSError as failure:
                self._trouble = str(getattr(failure, "reason", None) or failure)
            except (HTTPException, ValueError):
                self._trouble = "it does not answer in HTTP"
            else:
                self._trouble = None
                return True
        return False


class _NoRedirects(request.HTTPRedirectHandler):
    """A redirect would turn the post into a get, and could carry the token elsewhere."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def _message(cycle: Cycle, event: Event) -> dict[str, object]:
    raised = event.kind == "alarm"
    alarms = (*cycle.decision.alarms, *cycle.memory.alarms)
    severity = next((alarm.severity for alarm in alarms if alarm.key == event.subject), None)
    # Chat services show `text`, and take these three characters for markup.
    text = f"{cycle.site.name}: {event.subject}: {event.message}"
    return {
        "format": 1,
        "id": uuid4().hex,
        "site": cycle.site.name,
        "time": local_time(cycle.site, event.time_s),
        "state": "raised" if raised else "cleared",
        "key": event.subject,
        "severity": severity,
        "message": event.message,
        "text": html.escape(text, quote=False),
    }


def _authorisation(settings: Webhook) -> dict[str, str]:
    if settings.token_file is None:
        return {}
    try:
        token = settings.token_file.read_text(encoding="utf-8-sig").strip()
    except (OSError, ValueError):
        token = ""
    if not (token and token.isascii() and token.isprintable()):
        message, fix = f"no token can be read from {settings.token_file}", "name a readable file that holds only it"
        raise InputError(Problem(message, fix, place="serve.webhook.token_file"))
    return {"Authorization": f"Bearer {token}"}
