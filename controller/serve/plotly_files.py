"""Where plotly keeps its script. Importing plotly would be slow, and cost the daemon tens of megabytes."""

from importlib.util import find_spec
from pathlib import Path


def plotly_folder() -> Path | None:
    spec = find_spec("plotly")
    return Path(spec.origin).with_name("package_data") if spec and spec.origin else None
