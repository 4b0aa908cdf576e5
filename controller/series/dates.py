"""The grammar of one written date or time of day."""

import re
import unicodedata
from typing import NamedTuple

from controller.series.clock import DAY_S, HOUR_S

# How each month starts in English, German, French, Spanish, Italian, Portuguese, Dutch and the Nordic languages.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt|mae", "apr|avr|abr", "may|mai|mag|mei|maj", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic|des"),
)
_ZONES_BY_HOUR = {
    -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "MDT", -5: "EST CDT", -4: "EDT", 0: "Z UTC GMT WET",
    1: "WEST BST CET MEZ", 2: "CEST MESZ EET SAST", 3: "EEST", 8: "AWST", 9: "JST KST", 9.5: "ACST", 10: "AEST",
    10.5: "ACDT", 11: "AEDT", 12: "NZST", 13: "NZDT",
}  # fmt: skip
ZONE_HOURS = {name: hours for hours, names in _ZONES_BY_HOUR.items() for name in names.split()}
_WORD = r"[^\W\d_]{3,10}\.?"
_WEEKDAY = r"(?:[^\W\d_]{2,12}\.?,? )??"
_YEAR = r"(?:19|2[01])\d\d"
_DATES = [
    re.compile(_WEEKDAY + pattern + r"(?:\.?,? +(?:at |um |- )?|[T_:,-]|$|(?<=\d{8})|(?<=日))")
    for pattern in (
        rf"(?P<y>{_YEAR})(?:[-/.年]|\. )(?P<m>\d\d?|{_WORD})(?:[-/.月]|\. )(?P<d>\d\d?)日?",
        rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<y>{_YEAR}|\d\d)",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?(?P<m>{_WORD})[-/, ]{{0,2}}(?:de )?(?P<y>{_YEAR}|\d\d)",
        rf"(?P<m>{_WORD})[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]{{1,2}}(?P<y>{_YEAR}|\d\d(?!:))",
        rf"(?P<y>{_YEAR})(?P<m>0\d|1[0-2])(?P<d>[0-3]\d)",
    )
]
# 2A:00, DST and a star mark the hour that comes twice, which the order of the rows tells apart anyway.
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?:[ab](?=:))?(?:[:.h]?(?P<m>[0-5]\d)(?:[:.]?(?P<s>[0-5]\d(?:[.,]\d{1,9})?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)?"
    r" ?(?:\(?(?P<zone>[a-z]{1,4})??(?: ?(?P<sign>[-+])(?P<oh>[01]?\d|2[0-4])(?::?(?P<om>[0-5]\d))?)?\)?)"
    r"(?: UTC| ?\*|\[[\w/+-]+\]| \([a-z ]{8,60}\))?",
    re.IGNORECASE,
)
_CLOCK_FIRST = re.compile(
    rf"(?P<day>{_WORD} {_WORD} +\d\d? )?(?P<clock>\d\d?:\d\d(?::\d\d)?(?: [A-Z]{{2,4}})?),? "
    rf"(?P<rest>(?(day){_YEAR}|\d+[-/.]\w+[-/.]\d+))"
)
_RANGE = re.compile(r" (?:-|to|bis) | ?~ ?|(?<=[\dZ])/(?=\d{4}-)")


class Date(NamedTuple):
    """In written order if `mark` is set, since the order is then unknown; otherwise day, month, year."""

    first: int
    second: int
    year: int
    mark: str = ""


class Clock(NamedTuple):
    seconds: float
    offset_s: float | None = None
    end_s: float | None = None  # where the cell gives an interval


def date_first(text: str) -> str:
    """12:00 13/06/2024, or Thu Jun 13 12:00:00 2024, with the time of day last."""
    found = _CLOCK_FIRST.fullmatch(text)
    return " ".join(f"{found['day'] or ''} {found['rest']} {found['clock']}".split()) if found else text


def split_date(text: str) -> tuple[Date, int] | None:
    """The date with which `text` starts, and where the time of day begins."""
    for pattern in _DATES if len(text) < 120 else ():
        if found := pattern.match(text):
            parts = found.groupdict()
            if "mark" in parts:
                return Date(int(parts["a"]), int(parts["b"]), int(parts["y"]), parts["mark"]), found.end()
            if month := _month(parts["m"]):
                return Date(int(parts["d"]), month, int(parts["y"])), found.end()
    return None


def _month(text: str) -> int | None:
    if text.isdecimal():
        return int(text)
    letters = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "ignore").decode()
    return next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, letters)), None)


def read_clock(text: str) -> Clock | None:
    """A time of day or an interval. 00:00-01:00 comes back with both readings: an offset, and an end."""
    start, *rest = _RANGE.split(text, maxsplit=1)
    clock = _one_clock(start) if start else Clock(0)
    if not clock or not rest:
        return clock
    date = split_date(rest[0])
    end = _one_clock(rest[0][date[1] :] or "0" if date else rest[0])
    if not end:
        return None
    # A zone after the end only is left out: across a clock change it need not be the start's.
    return Clock(clock.seconds, clock.offset_s, end.seconds)


def _one_clock(text: str) -> Clock | None:
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hour, zone = int(found["h"]), (found["zone"] or "").upper().removesuffix("DST")
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if found["half"] in "pP" else 0)
    seconds = hour * HOUR_S + int(found["m"] or 0) * 60 + float((found["s"] or "0").replace(",", "."))
    if seconds > DAY_S or (zone and zone not in ZONE_HOURS):
        return None
    if not found["sign"]:
        return Clock(seconds, ZONE_HOURS[zone] * HOUR_S if zone else None)
    shift = int(found["oh"]) * HOUR_S + int(found["om"] or 0) * 60
    if found["sign"] == "+":
        return Clock(seconds, shift)
    return Clock(seconds, -shift, None if zone or found["s"] else shift)


def read_stamp(text: str) -> tuple[Date, Clock] | None:
    text = date_first(text)
    date = split_date(text)
    clock = date and read_clock(text[date[1] :])
    return (date[0], clock) if date and clock else None
