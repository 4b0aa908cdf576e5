"""A YAML or JSON file that remembers where each key stands, so that every problem can name its line."""

import json
import re
import warnings
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from controller.site.explain import explain, known_keys, nearest_key
from controller.site.problems import MAX_PROBLEMS, InputError, InputWarning, Problem
from controller.site.text import decode_text, is_code_page, read_bytes
from controller.site.yaml_tree import Keys, parse

MAX_BYTES = 4 * 2**20
_NOT_ASCII = re.compile(r'\w{0,20}[^\x00-\x7f][^"]{0,20}')

Model = TypeVar("Model", bound=BaseModel)


@dataclass
class Document:
    data: Any
    file: str = ""
    lines: dict[Keys, int] = field(default_factory=dict)
    overridden: set[Keys] = field(default_factory=set)  # by --set, so that no line of the file is to blame
    repeats: Sequence[Problem] = ()

    @property
    def folder(self) -> Path:
        """What a relative path in the file is relative to."""
        return Path(self.file).absolute().parent if self.file else Path.cwd()

    def problem(self, keys: Iterable[str | int], message: str, fix: str = "") -> Problem:
        path = tuple(keys)
        place = ".".join(map(str, path))
        heads = [path[:length] for length in range(len(path), 0, -1)]
        if any(head in self.overridden for head in heads):
            return Problem(message, fix, "--set", None, place)
        line = next((self.lines[head] for head in heads if head in self.lines), 1 if self.lines else None)
        return Problem(message, fix, self.file, line, place)

    def located(self, problem: Problem) -> Problem:
        """A problem that names only a dotted key, with its file and line."""
        return self.problem(problem.place.split(".") if problem.place else (), problem.message, problem.fix)

    def validate(self, model: type[Model], also: Iterable[Problem] = ()) -> Model:
        """The data as `model`, or else every problem at once, with those in `also`, in the order of the file."""
        problems = [*self.repeats, *islice(also, MAX_PROBLEMS)]
        try:
            valid = model.model_validate(self.data, context={"folder": self.folder})
        except ValidationError as error:
            problems += self._problems(model, error)
        if problems:
            raise self._refusal(problems)
        return valid

    def _refusal(self, problems: Iterable[Problem]) -> InputError:
        ordered = sorted(dict.fromkeys(problems), key=lambda problem: problem.line or 0)
        if len(ordered) >= MAX_PROBLEMS:
            ordered[MAX_PROBLEMS:] = [Problem("may have more problems", "mend these and check it again", self.file)]
        return InputError(*ordered)

    def _problems(self, model: type[BaseModel], error: ValidationError) -> list[Problem]:
        """An unknown key hides the other checks of its block, so mend those in a copy and look again."""
        data, problems = deepcopy(self.data), []
        while unknown := [each["loc"] for each in error.errors() if each["type"] == "extra_forbidden"]:
            missing = {each["loc"] for each in error.errors() if each["type"] == "missing"}
            for location in unknown[:MAX_PROBLEMS]:
                keys, block = _follow(data, location[:-1])
                key = str(location[-1])
                meant, fix = nearest_key(key, known_keys(model, location[:-1]))
                problems.append(self.problem((*keys, key), "unknown key", fix))
                if not isinstance(block, dict) or key not in block or len(problems) >= MAX_PROBLEMS:
                    return problems
                value = block.pop(key)
                if meant and meant not in block and (*location[:-1], meant) in missing:
                    block[meant] = value
            try:
                model.model_validate(data, context={"folder": self.folder})
            except ValidationError as remaining:
                error = remaining
            else:
                return problems
        for each in error.errors()[:MAX_PROBLEMS]:
            location = each["loc"][:-1] if each["type"] == "missing" else each["loc"]
            problems.append(self.problem(_follow(data, location)[0], *explain(each, model)))
        return problems


def read_document(path: Path | str, *, defer_repeats: bool = False) -> Document:
    """A repeated key is refused here, or with `defer_repeats` by `validate`, beside the file's other problems."""
    file, content = str(path), read_bytes(Path(path), MAX_BYTES)
    tree = parse(decode_text(content, file), file)
    if is_code_page(content) and (word := _NOT_ASCII.search(json.dumps(tree.data, ensure_ascii=False))):
        message = f"is not Unicode, and was read as Windows-1252, which gives '{word[0]}'"
        warnings.warn(str(Problem(message, "if that is wrong, save it as UTF-8", file)), InputWarning, stacklevel=2)
    if not isinstance(tree.data, dict):
        message = "is empty" if tree.data is None else "is not a block of keys"
        raise InputError(Problem(message, "write it as 'key: value' lines, or as a JSON object", file, 1))
    if tree.repeats and not defer_repeats:
        raise InputError(*tree.repeats[:MAX_PROBLEMS])
    return Document(tree.data, file, tree.lines, repeats=tree.repeats)


def _follow(data: Any, location: Keys) -> tuple[Keys, Any]:
    """Pydantic's location as keys of the data, without the steps that only name a union's branch."""
    keys: Keys = ()
    for step in location:
        in_mapping = isinstance(data, dict) and step in data
        if in_mapping or (isinstance(data, list) and isinstance(step, int) and step < len(data)):
            keys, data = (*keys, step), data[step]
    return keys, data
