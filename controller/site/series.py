"""What a file of time series cannot say for itself."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from controller.site.section import NonNegative, Section

DateOrder = Literal["day_first", "month_first", "year_first"]
Kind = Literal["mean", "energy", "counter"]


def zone_named(name: str) -> tzinfo:
    """A name such as Europe/Oslo, or a fixed offset such as UTC+1 for a logger that ignores summer time."""
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([-+])([01]?[0-9])(?::?([0-5][0-9]))?", name, re.IGNORECASE):
        shift = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-shift if found[1] == "-" else shift)
    try:
        return ZoneInfo("UTC" if name.upper() in ("UTC", "Z") else name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone; use a name such as Europe/Oslo, UTC or UTC+1") from None


class FileFormat(Section):
    timezone: str | None = Field(None, description="Zone of times, where the file names none. Default: the site's.")
    date_order: DateOrder | None = Field(None, description="For dates such as 01/02/2024, if the sequence cannot tell.")
    stamps: Literal["start", "end"] | None = Field(None, description="Which end of its interval a row's time marks.")
    decimal: Literal["point", "comma"] | None = Field(None, description="For numbers such as 1,234.")
    sheet: str | None = Field(None, description="The sheet of a workbook. Default: whichever has the column.")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name


class ColumnFormat(Section):
    unit: str | None = Field(None, description="Such as W, kW, MW, Wh, kWh or EUR/MWh. Overrides the file's.")
    kind: Kind | None = Field(
        None, description="A mean over the interval, the energy in the interval, or a running counter of energy."
    )
    blank: Literal["gap", "zero"] | None = Field(None, description="What a cell without a number means.")


class SeriesFormat(FileFormat):
    max_gap_minutes: NonNegative = Field(180, description="Gaps up to this long are filled; longer ones are refused.")
    columns: dict[str, ColumnFormat] = Field({}, description="By the column's name, as the assets give it.")
    files: dict[str, FileFormat] = Field({}, description="Exceptions, by file name with or without its extension.")

    def of_file(self, name: str) -> FileFormat:
        own = self.files.get(name) or self.files.get(name.rpartition(".")[0]) or FileFormat()
        return FileFormat(**{key: getattr(own, key) or getattr(self, key) for key in FileFormat.model_fields})
