"""The sites, profiles, scenarios and units that ship with the package."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries these inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

CONFIG_DIR = _ROOT / "config"
SYSTEMD_DIR = _ROOT / "systemd"


def bundled_dir(kind: Literal["sites", "profiles", "scenarios"]) -> Path:
    return CONFIG_DIR / kind


def bundled_sites() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_dir("sites").glob("*.yaml"))}
