"""A `device` block of the site file."""

from typing import Any

from pydantic import BaseModel


class Device(BaseModel):
    url: str
    profile: str | None = None
    points: dict[str, Any] = {}
