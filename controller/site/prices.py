"""A price or a schedule: a number, a column of a series, or a time-of-use table."""

from controller.site.section import Number, Section


class Spot(Section):
    column: str
    scale: Number = 1
    add: Number = 0
    published_at: str | None = None


Price = Number | Spot
