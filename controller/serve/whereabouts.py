"""A running daemon leaves its address in its data directory, so that `mgcc status` and `mgcc ctl` need no URL."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

FILE_NAME = "address.json"
FORMAT = 1


@contextmanager
def announced(data_dir: Path, url: str) -> Iterator[None]:
    path = data_dir / FILE_NAME
    with suppress(OSError):  # a full or read-only disk has its own alarm, and --url still works
        path.write_text(json.dumps({"format": FORMAT, "url": url}), encoding="utf-8")
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()


def announced_url(data_dir: Path) -> str | None:
    try:
        note = json.loads((data_dir / FILE_NAME).read_bytes())
        return str(note["url"]) if note["format"] == FORMAT else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
