"""From a file, or a bundled site's name, to a checked `Site`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller.site.bundled import bundled_dir, bundled_sites
from controller.site.checks import Block, cross_problems, size_problems, wired_blocks
from controller.site.document import Document, read_document
from controller.site.overrides import apply_overrides
from controller.site.problems import InputError, Problem, suggest
from controller.site.schema import ASSET_SECTIONS, FORMAT, Site
from drivers.device import Device, Profile, with_profile


def load_site(
    source: Path | str, overrides: Iterable[str] | None = None, also: Callable[[Site], Iterable[Problem]] | None = None
) -> Site:
    """`also` finds what one command cannot accept in a valid site. Its problems get their file and line here."""
    document = site_document(source)
    site = checked_site(document, overrides or ())
    if also and (problems := [document.located(problem) for problem in also(site)]):
        raise InputError(*problems)
    return site


def site_from(mapping: Mapping[str, Any], overrides: Iterable[str] | None = None) -> Site:
    """A site from the data that a file would hold. `format` and `name` may be left out."""
    return checked_site(Document({"format": FORMAT, "name": "site", **deepcopy(dict(mapping))}), overrides or ())


def site_path(source: Path | str) -> Path:
    path, bundled = Path(source), bundled_sites()
    if not path.is_file() and str(source) in bundled:
        return bundled[str(source)]
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise InputError(Problem("is neither a file nor a bundled site", suggest(str(source), bundled), str(source)))
    return path


def site_document(source: Path | str) -> Document:
    return read_document(site_path(source), defer_repeats=True)


def checked_site(document: Document, overrides: Iterable[str] = ()) -> Site:
    """The document is changed on the way, so read it afresh for each call."""
    problems = apply_overrides(document, overrides)
    _fill_empty_blocks(document.data)
    if refusals := [*_format_problems(document), *size_problems(document)]:
        raise InputError(*refusals)
    problems += _resolve_devices(document)
    return document.validate(Site, also=chain(problems, cross_problems(document)))


def _format_problems(document: Document) -> Iterator[Problem]:
    if (version := document.data.get("format")) == str(FORMAT):
        document.data["format"] = FORMAT  # quoted, as every other number may be
    if isinstance(version, int) and version > FORMAT:
        yield document.problem(("format",), f"format {version} is newer than this mgcc's {FORMAT}", "upgrade mgcc")


def _fill_empty_blocks(data: Block) -> None:
    """YAML reads a key with nothing after it as null, where its author means an empty block."""
    for section in [key for key, value in data.items() if value is None and key in Site.model_fields]:
        del data[section]
    if data.get("areas") == {}:
        del data["areas"]
    for section in ("areas", *ASSET_SECTIONS):
        if isinstance(named := data.get(section), dict):
            named |= {name: {} for name, block in named.items() if block is None}


def _resolve_devices(document: Document) -> list[Problem]:
    """Replace each well-formed `device` block by a list of devices with their profiles merged in."""
    folders = [document.folder, bundled_dir("profiles")]
    read_profile = cache(lambda path: read_document(path).validate(Profile))
    problems: list[Problem] = []
    for keys, block in wired_blocks(document.data):
        if (given := block.get("device")) is None:
            block.pop("device", None)
            continue
        try:
            devices = [
                Device.model_validate(each, context={"folder": document.folder})
                for each in (given if isinstance(given, list | tuple) else [given])
            ]
        except ValidationError:
            continue  # left as it is, for the schema to report with its lines
        try:
            block["device"] = [with_profile(device, folders, read_profile) for device in devices]
        except InputError as error:
            problems += error.problems
        except ValueError as error:
            message, _, fix = str(error).partition("; ")
            problems.append(document.problem((*keys, "device", "profile"), message, fix))
    return problems
