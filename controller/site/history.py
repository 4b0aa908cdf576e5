"""How much history the daemon keeps."""

from pydantic import Field

from controller.site.section import Positive, Section


class History(Section):
    """Days count only when something was recorded on them, so a wrong clock cannot age history away."""

    flush_s: Positive = Field(10, le=600, description="Time between writes to disk, and so the most a power cut loses.")
    cycle_days: int = Field(7, ge=1, description="Days of whole cycles to keep, for `mgcc replay`.")
    minute_days: int = Field(35, ge=1, description="Days of one-minute means to keep.")
    summary_days: int = Field(1830, ge=1, description="Days of quarter-hour means, and of events, to keep.")
    max_mb: Positive = Field(2000, ge=1, description="Past this size the oldest data goes, the most detailed first.")
