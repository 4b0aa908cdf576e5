"""Bad input, described so that its author can mend it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

MAX_PROBLEMS = 200  # of one input: nobody reads more, and each suggestion takes time


@dataclass(frozen=True)
class Problem:
    message: str
    fix: str = ""
    file: str = ""
    line: int | None = None
    place: str = ""  # a dotted key, a column or an option

    def __str__(self) -> str:
        source = f"{self.file}:{self.line}" if self.line else self.file
        text = ": ".join(part for part in (source, self.place, self.message) if part)
        return f"{text}\n    fix: {self.fix}" if self.fix else text


class InputError(ValueError):
    """Everything that is wrong with one input. The command line prints it and exits with 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InputWarning(UserWarning):
    """Input that was read on an assumption which its author should know of."""


class RunError(RuntimeError):
    """A failure at run time that its message explains. The command line prints it and exits with 1."""


def unwritable(path: object, error: OSError | None = None) -> InputError:
    message = f"cannot be written: {error.strerror}" if error else "cannot be written"
    return InputError(Problem(message, "name a file in a folder that exists and that you may write to", str(path)))


def listed(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def suggest(word: str, known: Iterable[str]) -> str:
    """The fix for a word that is not among `known`: the nearest one, or else the choices."""
    choices = sorted(known)
    same_letters = [choice for choice in choices if choice.casefold() == word.casefold()]
    if nearest := same_letters or get_close_matches(word, choices, n=1):
        return f"did you mean '{nearest[0]}'?"
    if not choices:
        return "remove it; there are none to choose from"
    return "use one of " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
