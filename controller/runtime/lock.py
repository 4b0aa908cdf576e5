"""One daemon for each data directory: two would fight over the plant."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.site.problems import RunError


@contextmanager
def sole_use(data_dir: Path) -> Iterator[None]:
    """The lock is on the directory itself, so it works on a full or read-only disk, and ends with the process."""
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        handle = os.open(data_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise RunError(
            f"{data_dir} cannot be the data directory ({error.strerror}); choose another --data-dir"
        ) from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(f"another daemon is already running on {data_dir}; stop it first") from None
        yield
    finally:
        os.close(handle)
