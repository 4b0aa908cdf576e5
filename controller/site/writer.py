"""Site files that mgcc writes."""

from collections.abc import Mapping
from pathlib import Path

from ruamel.yaml import YAML

from controller.site.problems import unwritable


def write_site_data(path: Path, data: Mapping[str, object], comment: str) -> None:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style, yaml.width = None, 120
    yaml.representer.sort_base_mapping_type_on_output = False
    try:
        with path.open("w", encoding="utf-8") as file:
            file.write(f"# {comment}\n")
            yaml.dump(data, file)
    except OSError as error:
        raise unwritable(path, error) from None
