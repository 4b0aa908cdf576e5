"""Units as headings write them, and whether a column of energy is a running counter."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from controller.series.table import Vector
from controller.site.series import Kind

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = ("c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "øre", "öre", "ore", "rp", "snt", "c€", "eurct")
_MONEY = r"eur|usd|gbp|nok|sek|dkk|chf|aud|cad|nzd|pln|czk|jpy|inr|zar|ct|cents?|pence|p|ore"
_OTHER = re.compile(
    r"%|[°º] ?[CF]?|deg(?:ree)?s? ?(?:[CF]|celsius)?|[CFKVA]|Hz|k?var|k?VA"
    r"|m/s|km/h|mph|kn|[kM]?W/m\^?[2²]|h?Pa|mm|L|kWp",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_SUFFIX = re.compile(
    rf"(?:^|[ _,/-]+|(?<=[a-z])(?=(?-i:[kKM]W)))(?:in[ _])?"
    rf"(?P<unit>(?:(?:{_MONEY}|[€$£])(?:[ _]per[ _]|[ _/])|(?<=price.)per[ _])?[kmg]?wh?)$",
    re.IGNORECASE,
)
_SPELLED = re.compile(r"(?<!\d[ -])\b(kilo|mega|giga)?watts?[ -]?(hours?)?\b", re.IGNORECASE)
_AMONG_WORDS = re.compile(r"(?<!\d[ -])\b((?i:[km]wh?)|Wh)\b")  # WH may be a warehouse, and GW a gateway
_COUNTER = re.compile(
    r"tot|cumul|kumul|counter|reading|register|meter|index|lifetime|z[aä]e?hler|stand\b|today|daily|yield",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Unit:
    quantity: Literal["power", "energy", "price"]
    factor: float  # to kW, to kWh, or to whole currency units per kWh


def known_unit(text: str | None) -> Unit | None:
    """None for anything that is not a power, an energy or a price of energy, such as W/m2 or kW/kWp."""
    text = re.sub(r"[ _]?\bper[ _]|_per_", "/", (text or "").strip().lower())
    if found := re.fullmatch(r"([kmg]?)w[ -]?(h?)(?: ?(?:ac|dc|el|e|th|avg|mean)|/interval|/ ?\d+ ?min)?", text):
        return Unit("energy" if found[2] else "power", _PREFIXES[found[1]])
    if re.fullmatch(r"([kmg]?)wh/h", text):
        return known_unit(text.removesuffix("h/h"))
    if (found := re.fullmatch(r"([^\d/]{0,8}?) ?[/_ ] ?([km])wh", text)) and not known_unit(found[1]):
        return Unit("price", (0.01 if found[1] in _CENTS else 1) / _PREFIXES[found[2]])
    return None


def _is_unit(text: str) -> bool:
    return bool((known_unit(text) and not re.fullmatch(r"\w+[ _]\w+", text)) or _OTHER.fullmatch(text))


def is_unit_cell(cell: str) -> bool:
    return bool(_BRACKETS.fullmatch(cell)) or (_is_unit(cell) and (len(cell) > 1 or cell in "W%°"))


def unit_of_cell(cell: str) -> str | None:
    return _tidy(cell.strip("[]() ")) if cell.strip("[]()- ") else None


def split_unit(heading: str) -> tuple[str, str | None]:
    """A heading without its unit, and the unit: Load [kW], load_kw, Price in EUR/MWh; but not wind_per_kw."""
    for found in reversed(list(_BRACKETS.finditer(heading))):
        inside = [found[1].strip().removeprefix("in "), *re.split(r"[,;] ?| ", found[1])]
        if unit := next((text for text in inside if _is_unit(text) or re.fullmatch(r"k?Wh?/\w+", text)), None):
            name = heading[: found.start()].strip(" _") or heading
            return name, (unit == "A" and unit_among_words(name)) or _tidy(unit)  # Energy Wh (A) is of phase A
    if suffix := _SUFFIX.search(heading):
        name = heading[: suffix.start()]
        if not re.search(r"(?:^|[ _])(?:per|[kmg]?wh?)$", name, re.IGNORECASE) and not _divides(heading, suffix):
            return name or heading, _tidy(suffix["unit"])
    return heading, None


def unit_among_words(heading: str) -> str | None:
    """As in KWH Usage or Energy in kilowatt-hours; but not a rating, as in PV 100 kW east, nor a ratio."""
    if re.search(r"/|\bper\b", text := heading.replace("_", " "), re.IGNORECASE):
        return None
    units = {_tidy(f"{prefix[:1]}w{hours[:1]}") for prefix, hours in _SPELLED.findall(text)}
    units |= set(map(_tidy, _AMONG_WORDS.findall(text)))
    return units.pop() if len(units) == 1 else None


def _divides(heading: str, suffix: re.Match[str]) -> bool:
    """In CO2/kWh the unit divides; in Power / kW it does not."""
    return heading[suffix.start() : suffix.start("unit")] == "/" and not re.search(
        "power|load|energy|^p/", heading.lower()
    )


def _tidy(unit: str) -> str:
    if found := re.fullmatch(r"([kmg]?)w(h?)", unit.lower()):
        return f"{found[1] if found[1] == 'k' else found[1].upper()}W{found[2]}"
    if found := re.fullmatch(r"([a-z]*?)[ _]?(?:per)?[ _]([km]wh)", unit.lower()):
        return f"{found[1].upper() if len(found[1]) == 3 else found[1]}/{_tidy(found[2])}"
    return unit.replace("€/", "EUR/") if unit.startswith("€") else unit


def kind_of(heading: str, unit: str | None, values: Vector) -> Kind | None:
    """A counter hardly ever falls, except back to zero. None if the values could be either kind of energy."""
    known, numbers = known_unit(unit), values[~np.isnan(values)]
    if unit and (not known or known.quantity != "energy"):
        return "mean"
    steps = np.diff(numbers)
    rises, falls, named = steps[steps > 0], steps < 0, bool(_COUNTER.search(heading))
    resets = falls & (numbers[1:] <= 0.1 * numbers[:-1])
    steady = len(rises) > 0 and falls.sum() <= 0.02 * len(rises)
    high = len(rises) > 0 and np.median(numbers) > 50 * np.median(rises)
    if not unit:
        return "counter" if steady and high and named and len(rises) >= 8 else "mean"
    one_slip = high and len(rises) >= 8 and falls.sum() == 1  # a new meter, or a corrected reading
    if one_slip or (steady and (high or named or len(rises) >= 100)):
        return "counter"
    if len(rises) >= max(8, 5 * falls.sum()) and (falls & ~resets).sum() <= 0.02 * len(rises):
        return "counter" if named or high else None
    return "energy"
