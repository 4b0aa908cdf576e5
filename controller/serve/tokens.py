"""Access tokens. Only their hashes are stored; a token is 256 random bits, so a slow hash would add nothing."""

import fcntl
import hashlib
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Literal, NamedTuple

import structlog
from pydantic import BaseModel, ValidationError

from controller.site.problems import InputError, Problem, suggest

log = structlog.get_logger()

FILE_NAME = "tokens.json"
_NAME = re.compile(r"\w[\w.@ -]{0,63}")


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"


class Holder(NamedTuple):
    name: str  # recorded with each command
    role: Role


class Entry(BaseModel, frozen=True):
    role: Role
    sha256: str
    created: str


class _File(BaseModel):
    format: Literal[1]
    tokens: dict[str, Entry]


def read_tokens(data_dir: Path) -> dict[str, Entry]:
    path = data_dir / FILE_NAME
    try:
        return _File.model_validate_json(path.read_bytes()).tokens
    except FileNotFoundError:
        return {}
    except ValidationError:
        fix = "upgrade mgcc if a newer one wrote it; otherwise delete it and make new tokens"
        raise InputError(Problem("is not a token file of format 1, and was left untouched", fix, str(path))) from None


def create_token(data_dir: Path, name: str, role: Role) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(Problem(f"{name!r:.70} cannot name a token", "use up to 64 letters, digits, spaces and .@_-"))
    token = _new_token()
    data_dir.mkdir(parents=True, exist_ok=True)
    with _editing(data_dir) as entries:
        if name in entries:
            raise InputError(Problem(f"there is already a token '{name}'", "revoke it first, or use another name"))
        entries[name] = Entry(role=role, sha256=_digest(token), created=datetime.now(UTC).isoformat("T", "seconds"))
    return token


def revoke_token(data_dir: Path, name: str) -> None:
    if name not in (known := read_tokens(data_dir)):
        fix = suggest(name, known) if known else "give the --data-dir that the daemon uses"
        raise InputError(Problem(f"there is no token {name!r:.70}", fix, str(data_dir / FILE_NAME)))
    with _editing(data_dir) as entries:
        entries.pop(name, None)


class Tokens:
    """The daemon's view. It follows the file, and admits none of its tokens while that cannot be read."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self._stamp: object = None
        self._stored: Mapping[str, Holder] = {}
        self._lent: dict[str, Holder] = {}

    def lend(self, holder: Holder) -> str:
        """A token that is stored nowhere, and ends with this process."""
        token = _new_token()
        self._lent[_digest(token)] = holder
        return token

    def holder_of(self, token: str) -> Holder | None:
        digest = _digest(token)
        return self._lent.get(digest) or self._current().get(digest)

    def __len__(self) -> int:
        return len(self._lent) + len(self._current())

    def _current(self) -> Mapping[str, Holder]:
        try:
            stat = (self._data_dir / FILE_NAME).stat()
        except OSError:
            return {}
        if (stamp := (stat.st_ino, stat.st_ctime_ns, stat.st_size)) != self._stamp:
            self._stamp, self._stored = stamp, {}
            try:
                entries = read_tokens(self._data_dir)
                self._stored = {entry.sha256: Holder(name, entry.role) for name, entry in entries.items()}
            except (InputError, OSError) as error:
                log.error("no token is accepted until their file is mended", problem=str(error))
        return self._stored


def _new_token() -> str:
    return f"mgcc_{secrets.token_urlsafe(32)}"


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


@contextmanager
def _editing(data_dir: Path) -> Iterator[dict[str, Entry]]:
    """One editor at a time. The lock has a file of its own, since the daemon holds the directory's."""
    with os.fdopen(os.open(data_dir / ".tokens.lock", os.O_RDONLY | os.O_CREAT, 0o644)) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        entries = read_tokens(data_dir)
        yield entries
        write_privately(data_dir / FILE_NAME, _File(format=1, tokens=entries).model_dump_json(indent=1))


def write_privately(path: Path, text: str) -> None:
    """Replaces the file whole, so that no reader sees half of it, and for good: a power cut must revive no token."""
    with NamedTemporaryFile("w", encoding="utf-8", dir=path.parent, prefix=".draft-", delete=False) as draft:
        if os.geteuid() == 0:  # under sudo, the folder's owner must still be able to read it
            owner = path.parent.stat()
            os.fchown(draft.fileno(), owner.st_uid, owner.st_gid)
        draft.write(text)
        draft.flush()
        os.fsync(draft.fileno())
    Path(draft.name).replace(path)
    folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
