"""A price or a schedule: a number, a column of a series, or a time-of-use table."""

import re
from datetime import date, timedelta
from functools import cached_property
from typing import Annotated, Self

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, field_validator, model_validator

from controller.site.section import Number, Section

DAY_MINUTES = 24 * 60
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
HOLIDAY = len(WEEKDAYS)  # an eighth kind of day
_DAY_GROUPS = {"weekday": range(5), "weekend": range(5, 7), "holiday": (HOLIDAY,)}
_LEAP_YEAR = tuple(date(2024, 1, 1) + timedelta(days) for days in range(366))


def minute_of_day(clock: str) -> int:
    found = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(?::00)?", clock.strip())
    if not found or (minute := int(found[1]) * 60 + int(found[2])) > DAY_MINUTES:
        raise ValueError(f"'{clock}' is not a time of day; write it as \"13:00\", from 00:00 to 24:00")
    return minute


def _clock(value: object) -> str:
    return "{:02}:{:02}".format(*divmod(minute_of_day(str(value)), 60))


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else str(value).split(",")


def _cyclic_range(text: str, names: tuple[str, ...], example: str) -> list[int]:
    """The places in `names` of one name or of a range, which may wrap round: nov-feb."""
    ends = [
        next((place for place, name in enumerate(names) if len(word) >= 3 and name.startswith(word)), None)
        if names is WEEKDAYS or not word.isdecimal()
        else (int(word) - 1 if 1 <= int(word) <= len(names) else None)
        for word in re.split(r"\s*[-\N{EN DASH}]\s*", text.strip().lower())
    ]
    first, last = ends[0], ends[-1]
    if first is None or last is None or len(ends) > 2:
        raise ValueError(f"'{text}' is not understood; write {example}")
    return [(first + step) % len(names) for step in range((last - first) % len(names) + 1)]


def _day_kinds(text: str) -> list[int]:
    group = _DAY_GROUPS.get(text.strip().lower().removesuffix("s"))
    return list(group or _cyclic_range(text, WEEKDAYS, "mon, mon-fri, weekdays, weekends or holidays"))


def _months(text: str) -> list[int]:
    return [place + 1 for place in _cyclic_range(text, MONTHS, "jan, 1 or nov-feb")]


Clock = Annotated[str, BeforeValidator(_clock)]
Words = Annotated[tuple[str, ...], BeforeValidator(_listed)]
DayOfYear = Annotated[str, Field(description="MM-DD")]


class Spot(Section):
    column: str = Field(description="Its column in a series.")
    scale: Number = Field(1, description="Multiplies the column. With it, the file's unit is not converted.")
    add: Number = Field(0, description="Added after scaling: fees, taxes or a margin.")
    published_at: Clock | None = Field(
        None,
        description="Local time at which the next day's values become known. Left out, each is known as it starts.",
    )


class Period(Section):
    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    value: Number = Field(description="The price per kWh, or for a schedule the kW.")
    start: Clock = Field("00:00", alias="from", description="Local time at which it starts.")
    end: Clock = Field(
        "24:00", alias="to", description="Local time at which it ends. Before `from`, it spans midnight."
    )
    days: Words = Field((), description="Such as mon-fri, [sat, sun], weekdays, weekends or holidays. Default: all.")
    months: Words = Field((), description="Such as nov-feb or [6, 7, 8]. Default: all.")
    season: tuple[DayOfYear, DayOfYear] | None = Field(None, description='First and last day, as ["06-15", "09-30"].')

    @field_validator("days")
    @classmethod
    def _known_days(cls, words: tuple[str, ...]) -> tuple[str, ...]:
        for word in words:
            _day_kinds(word)
        return words

    @field_validator("months")
    @classmethod
    def _known_months(cls, words: tuple[str, ...]) -> tuple[str, ...]:
        for word in words:
            _months(word)
        return words

    @field_validator("season")
    @classmethod
    def _real_dates(cls, season: tuple[str, str] | None) -> tuple[str, str] | None:
        for text in season or ():
            if not any(text == day.isoformat()[5:] for day in _LEAP_YEAR):
                raise ValueError(f"'{text}' is not a day of the year; write the month and then the day, as \"06-15\"")
        return season

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if not self.spans:
            raise ValueError(f"from {self.start} to {self.end} is no time at all; leave both out for the whole day")
        return self

    @cached_property
    def spans(self) -> tuple[tuple[int, int], ...]:
        """The minutes of a day that it covers, each span without its end."""
        start, end = minute_of_day(self.start), minute_of_day(self.end)
        pieces = [(start, end)] if start <= end else [(0, end), (start, DAY_MINUTES)]
        return tuple((low, high) for low, high in pieces if low < high)

    @cached_property
    def day_kinds(self) -> frozenset[int]:
        return frozenset([kind for word in self.days for kind in _day_kinds(word)] or range(HOLIDAY + 1))

    @cached_property
    def month_numbers(self) -> frozenset[int]:
        return frozenset([month for word in self.months for month in _months(word)] or range(1, 13))

    def in_season(self, day: date) -> bool:
        first, last = self.season or ("01-01", "12-31")
        text = day.isoformat()[5:]
        within = first <= text <= last if first <= last else not last < text < first
        return within and day.month in self.month_numbers


class TimeOfUse(Section):
    periods: tuple[Period, ...] = Field(
        max_length=200, description="The first that covers a time applies. All times must be covered."
    )
    holidays: tuple[date, ...] = Field(
        (), description="Dates priced by the periods that name `holidays`, or as Sundays if none does."
    )

    @model_validator(mode="after")
    def _covers_every_time(self) -> Self:
        seasons = {tuple(period.in_season(day) for period in self.periods): day for day in reversed(_LEAP_YEAR)}
        used: set[int] = set()
        for day in sorted(seasons.values()):
            for kind in sorted({*range(HOLIDAY), self._holiday_kind}):
                free = set(range(DAY_MINUTES))
                for period in self._periods(day, kind):
                    taken = free.intersection(minute for span in period.spans for minute in range(*span))
                    free -= taken
                    used |= {id(period)} if taken else set()
                if free:
                    raise ValueError(
                        f"no period covers {min(free) // 60:02}:{min(free) % 60:02} on a "
                        f"{(*WEEKDAYS, 'holiday')[kind].title()} around {day.day} {MONTHS[day.month - 1].title()}; "
                        "add one, or end the list with a period that has only a value"
                    )
        for number, period in enumerate(self.periods, 1):
            if id(period) not in used and (
                period.days or period.months or period.season or period.spans[0] != _ALL_DAY
            ):
                raise ValueError(
                    f"period {number} never applies; the first match wins, so move it above the wider ones"
                )
        return self

    @cached_property
    def _holiday_kind(self) -> int:
        named = any(period.days and HOLIDAY in period.day_kinds for period in self.periods)
        return HOLIDAY if named else WEEKDAYS.index("sunday")

    def _periods(self, day: date, kind: int) -> list[Period]:
        return [period for period in self.periods if kind in period.day_kinds and period.in_season(day)]

    def periods_on(self, day: date) -> list[Period]:
        """Those that apply on a local date, the winning one first."""
        return self._periods(day, self._holiday_kind if day in self.holidays else day.weekday())


_ALL_DAY = (0, DAY_MINUTES)


def _form(value: object) -> str | None:
    if isinstance(value, dict):
        return "<table>" if value.keys() & TimeOfUse.model_fields.keys() else "<column>"
    if isinstance(value, TimeOfUse | list):
        return "<table>"
    return "<column>" if isinstance(value, Spot) else "<number>"


def _table(value: object) -> object:
    return {"periods": value} if isinstance(value, list) else value


Price = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[Spot, Tag("<column>")]
    | Annotated[TimeOfUse, BeforeValidator(_table), Tag("<table>")],
    Discriminator(_form),
]
