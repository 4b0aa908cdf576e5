"""What every part of the site file has in common."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from drivers.point import not_a_switch

LARGEST_NUMBER = 1e12


def _not_huge(value: float) -> float:
    """Not a `Field(le=...)`, which in a shared type would silently override a key's own."""
    if abs(value) > LARGEST_NUMBER:
        raise ValueError(f"{value:g} is beyond the limit of {LARGEST_NUMBER:g}; check its unit")
    return value


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path


SitePath = Annotated[Path, AfterValidator(_beside_the_file)]
Number = Annotated[float, BeforeValidator(not_a_switch), AfterValidator(_not_huge)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(not_a_switch), AfterValidator(_not_huge)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(not_a_switch), AfterValidator(_not_huge)]
Percent = Annotated[float, Field(ge=0, le=100), BeforeValidator(not_a_switch)]
Efficiency = Annotated[float, Field(gt=0, le=100), BeforeValidator(not_a_switch)]


class Section(BaseModel):
    """A validator's `ValueError` reads "what is wrong; how to fix it", and the loader adds the file and line."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    def require_order(self, *keys: str) -> None:
        """Refuse the section unless those of `keys` that are set rise from first to last."""
        given = [(key, getattr(self, key)) for key in keys if getattr(self, key) is not None]
        for (low_key, low), (high_key, high) in pairwise(given):
            if low > high:
                raise ValueError(
                    f"{low_key} ({low:g}) is above {high_key} ({high:g}); lower the one or raise the other"
                )
