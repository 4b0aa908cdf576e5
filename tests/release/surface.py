"""Every public name that the product has now, as flat lists to hold the released ones against."""

import json

from controller.cli.main import COMMANDS, load_command
from controller.site.explain import models_in
from controller.site.schema import Site


def commands():
    for name in COMMANDS:
        yield from _command(name, load_command(name))


def _command(path, command):
    yield path
    for parameter in command.params:
        yield from (f"{path} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-"))
    for name, below in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", below)


def site_keys(model=Site, path=""):
    """A device block stands in many places, so it is listed once."""
    for key, info in model.model_fields.items():
        name = info.alias or key
        yield f"{path}{name}"
        for inner in set(models_in(info.annotation)):
            yield from site_keys(inner, "device." if name == "device" else f"{path}{name}.")


def routes(openapi):
    return [f"{method.upper()} {path}" for path, methods in openapi["paths"].items() for method in methods]


def fields(path, value):
    """The dotted path of each field of a JSON result. A list's items are `[]`."""
    yield path
    if isinstance(value, dict) and not path.endswith("doubtful_points"):  # whose keys vary from cycle to cycle
        for key, item in value.items():
            yield from fields(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in {json.dumps(item): item for item in value if isinstance(item, dict)}.values():
            yield from fields(f"{path}[]", item)
