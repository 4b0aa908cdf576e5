"""Writing certificate and key files: private from the first byte, and never over another without leave."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

CERTIFICATE_FILE, KEY_FILE, SERVER_FILE = "client.der", "client-key.pem", "server.der"


def save(folder: Path, contents: Mapping[str, bytes], *, replace: bool) -> None:
    """Raises FileExistsError, having written nothing, if a file is there and `replace` is not given."""
    if not replace and (taken := [folder / name for name in contents if os.path.lexists(folder / name)]):
        raise FileExistsError(str(taken[0]))
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as staging:  # only its owner can look inside
        for name, content in contents.items():
            Path(staging, name).write_bytes(content)
            Path(staging, name).chmod(0o600 if name == KEY_FILE else 0o644)
        for name in contents:
            Path(staging, name).replace(folder / name)
