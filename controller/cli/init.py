from pathlib import Path
from typing import Annotated

import typer

from controller.site.bundled import SCHEMA_FILE, bundled_sites
from controller.site.problems import InputError, Problem


def command(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it.")] = Path("site.yaml"),
) -> None:
    """Write a commented starter site, and beside it the JSON Schema that editors check it against."""
    if path.is_dir():
        path /= "site.yaml"
    if path.exists():
        raise InputError(Problem("already exists, and was left as it is", "name another file", str(path)))
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"# yaml-language-server: $schema={SCHEMA_FILE.name}\n"
    path.write_text(header + bundled_sites()["starter"].read_text(encoding="utf-8"), encoding="utf-8")
    path.with_name(SCHEMA_FILE.name).write_bytes(SCHEMA_FILE.read_bytes())
    print(f"Wrote {path}. Edit it, then run `mgcc check {path}`, or try it as it is with `mgcc demo {path}`.")
