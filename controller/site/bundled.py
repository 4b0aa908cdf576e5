"""The sites, profiles and scenarios that ship with the package."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries these inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

SCHEMA_FILE = _ROOT / "config" / "site.schema.json"


def bundled_dir(kind: Literal["sites", "profiles", "scenarios"]) -> Path:
    return _ROOT / "config" / kind


def bundled_sites() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_dir("sites").glob("*.yaml"))}
