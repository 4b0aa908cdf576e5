"""Weather and spot prices for the live site, from the files and addresses in `planning.feeds`.

A feed holds only the days around now, but the models learn from past weather and prices. So each reading is laid over
the earlier ones in a small file, which also carries the site through a restart and through a day without a network.
Nothing here stops a plan: a failure becomes a note, and the forecast does without.
"""

import json
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from urllib import request
from urllib.parse import urlsplit

import numpy as np

from controller.planning.forecast.known import Published, Track
from controller.series.clock import DAY_S
from controller.series.site import PRICES
from controller.series.sources import Source, open_files, read_sources, sources_of
from controller.site.planning import Feed
from controller.site.problems import InputError
from controller.site.schema import Site

FORMAT = 1
MOST_BYTES = 10_000_000
RETRY_S = 300


@dataclass
class _Store:
    settings: str = ""  # the site's keys that the rest was read under
    tracks: dict[str, Track] = field(default_factory=dict)  # by `_identity`
    tried_s: dict[str, float] = field(default_factory=dict)  # by the feed's place in the list
    failures: dict[str, str] = field(default_factory=dict)


def read_feeds(site: Site, store_path: Path, now_s: float) -> Published:
    """Read the feeds that are due. It blocks for at most the sum of their `timeout_s`, and the time to parse them."""
    sources = [source for source in sources_of(site) if source.group in ("weather", *PRICES)]
    if not sources:
        return Published()
    store, notes = _load(store_path)
    settings = repr((_names(site), [_identity(source) for source in sources]))
    if store.settings != settings:
        store = _Store(settings, store.tracks)
    due = {
        str(place): feed for place, feed in enumerate(site.planning.feeds) if _is_due(store, str(place), feed, now_s)
    }
    for place, feed in due.items():
        _refresh(site, store, place, feed, sources, now_s)
    if due:
        notes += _save(store_path, store)
    tracks = {source.name: store.tracks[_identity(source)] for source in sources if _identity(source) in store.tracks}
    published = Published(tracks)
    notes += store.failures.values()
    notes += [
        f"no feed gives '{source.column}' for this time, so {source.key} is estimated without it; see planning.feeds"
        for source in sources
        if published.value_at(source.name, now_s) is None
    ]
    return Published(tracks, tuple(notes))


def _identity(source: Source) -> str:
    return f"{source.key} = {source.column} * {source.scale} + {source.add}"


def _names(site: Site) -> list[str]:
    return [_name(feed) for feed in site.planning.feeds]


def _name(feed: Feed) -> str:
    """Only the host of an address, since the rest often holds a key."""
    return str(urlsplit(feed.url).hostname if feed.url else feed.file)


def _is_due(store: _Store, place: str, feed: Feed, now_s: float) -> bool:
    wait_s = min(60 * feed.refresh_minutes, RETRY_S if place in store.failures else np.inf)
    return feed.file is not None or not 0 <= now_s - store.tried_s.get(place, -np.inf) < wait_s


def _refresh(site: Site, store: _Store, place: str, feed: Feed, sources: list[Source], now_s: float) -> None:
    store.tried_s[place] = now_s
    try:
        with _local_copy(feed) as path:
            fresh, refusals = _read(site, feed, path, sources)
    except (OSError, HTTPException, ValueError) as error:
        fresh, refusals = {}, [_reason(error)]
    keep_from_s = now_s - site.planning.history_days * DAY_S
    for key, track in fresh.items():
        store.tracks[key] = track.laid_over(store.tracks.get(key)).since(keep_from_s)
    store.failures.pop(place, None)
    if not fresh:
        store.failures[place] = f"the feed {_name(feed)} could not be read: {refusals[0]}"


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return "; ".join(filter(None, (error.problems[0].place, error.problems[0].message, error.problems[0].fix)))
    # The text of these may repeat the address.
    return type(error).__name__ if isinstance(error, HTTPException | ValueError) else str(error)


def _read(site: Site, feed: Feed, path: Path, sources: list[Source]) -> tuple[dict[str, Track], list[str]]:
    """Each column by itself, since weather and prices rarely share a feed, or a span of time."""
    files, tracks, refusals = open_files(site, [path], feed.timezone), {}, []
    for source in sources:
        try:
            read = read_sources(site, files, [source], causal=False)
        except InputError as error:
            refusals.append(_reason(error))
            continue
        guessed = read.filled.get(source.name, False) if source.group in PRICES else False
        tracks[_identity(source)] = Track(read.edges, np.where(guessed, np.nan, read.values[source]))
    return tracks, refusals


@contextmanager
def _local_copy(feed: Feed) -> Iterator[Path]:
    if feed.file is not None:
        if not feed.file.is_file():  # opening a pipe would wait for ever
            raise OSError("there is no such file")
        _check_size(feed.file.stat().st_size)
        yield feed.file
        return
    content = _download(str(feed.url), feed.timeout_s)
    with TemporaryDirectory() as folder:
        path = Path(folder, "feed.xlsx" if content.startswith(b"PK") else "feed.csv")
        path.write_bytes(content)
        yield path


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise OSError(f"it is larger than {MOST_BYTES // 1_000_000} MB")


def _download(url: str, timeout_s: float) -> bytes:
    """In a thread, since a socket's timeout covers neither a name look-up nor a server that answers byte by byte."""
    result: Future[bytes] = Future()

    def fetch() -> None:
        try:
            result.set_result(_fetch(url, timeout_s))
        except (OSError, HTTPException, ValueError) as error:
            result.set_exception(error)

    Thread(target=fetch, daemon=True).start()
    try:
        return result.result(timeout_s)
    except TimeoutError:
        raise TimeoutError(f"no whole answer within {timeout_s:g} s") from None


def _fetch(url: str, timeout_s: float) -> bytes:
    opener, deadline, content = request.OpenerDirector(), time.monotonic() + timeout_s, bytearray()
    for handler in (  # the usual ones, less those for other schemes, to which a redirect could lead
        request.ProxyHandler,
        request.UnknownHandler,
        request.HTTPHandler,
        request.HTTPSHandler,
        request.HTTPDefaultErrorHandler,
        request.HTTPRedirectHandler,
        request.HTTPErrorProcessor,
    ):
        opener.add_handler(handler())
    with opener.open(request.Request(url, headers={"User-Agent": "mgcc"}), timeout=timeout_s) as response:
        while chunk := response.read1(65536):
            content += chunk
            _check_size(len(content))
            if time.monotonic() > deadline:
                raise TimeoutError
        if response.length:  # its last number may be cut short
            raise OSError("the answer broke off")
    return bytes(content)


def _load(path: Path) -> tuple[_Store, list[str]]:
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        if data["format"] != FORMAT:
            raise ValueError(f"it has format {data['format']}, and this version reads {FORMAT}")
        tracks = {key: Track(np.array(e, float), np.array(v, float)) for key, (e, v) in data["tracks"].items()}
        if any(len(track.edges) != len(track.values) + 1 for track in tracks.values()):
            raise ValueError("its times and values do not match")
        tried_s = {place: float(moment) for place, moment in data["tried_s"].items()}
        return _Store(data["settings"], tracks, tried_s, dict(data["failures"])), []
    except FileNotFoundError:
        return _Store(), []
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        return _Store(), [f"{path} cannot be read, so past weather and prices are gathered anew: {error}"]


def _save(path: Path, store: _Store) -> list[str]:
    tracks = {
        key: [track.edges.tolist(), [None if np.isnan(value) else value for value in track.values.tolist()]]
        for key, track in store.tracks.items()
    }
    draft = path.with_name(path.name + ".new")
    try:
        draft.write_text(json.dumps({"format": FORMAT, **vars(store), "tracks": tracks}), encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        return [f"{path} cannot be written, so past weather and prices are not kept: {error.strerror}"]
    return []
