"""The files that a command is to write, checked before the minutes that its work may take."""

import os
from collections.abc import Iterable
from pathlib import Path

from controller.site.problems import InputError, Problem, unwritable


def check_targets(targets: Iterable[Path | None], sources: Iterable[Path | str | None]) -> None:
    taken = {os.path.realpath(path) for path in sources if path}
    for path in filter(None, targets):
        if os.path.realpath(path) in taken:
            raise InputError(Problem("this command already reads or writes it", "choose another name", str(path)))
        if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise unwritable(path)
        taken.add(os.path.realpath(path))
