"""Numbers to and from OPC UA variants."""

import math
import struct

from asyncua import ua

from drivers.readings import Quality

_Type = ua.VariantType
INTEGER_RANGES: dict[ua.VariantType, tuple[int, int]] = {
    _Type.Boolean: (0, 1),
    _Type.SByte: (-(2**7), 2**7 - 1),
    _Type.Byte: (0, 2**8 - 1),
    _Type.Int16: (-(2**15), 2**15 - 1),
    _Type.UInt16: (0, 2**16 - 1),
    _Type.Int32: (-(2**31), 2**31 - 1),
    _Type.UInt32: (0, 2**32 - 1),
    _Type.Int64: (-(2**63), 2**63 - 1),
    _Type.UInt64: (0, 2**64 - 1),
}
NUMERIC_TYPES = frozenset({*INTEGER_RANGES, _Type.Float, _Type.Double})
LARGEST_FLOAT32 = struct.unpack(">f", b"\x7f\x7f\xff\xff")[0]


def is_good(answer: ua.DataValue) -> bool:
    return answer.StatusCode is None or bool(answer.StatusCode.is_good())


def at_least(answer: ua.DataValue, least: int) -> bool:
    return is_good(answer) and isinstance(answer.Value.Value, int) and answer.Value.Value >= least


def scalar_type(variant: ua.Variant) -> ua.VariantType | None:
    """The type of a variant that holds one number or boolean."""
    return (
        variant.VariantType if isinstance(variant.Value, int | float) and variant.VariantType in NUMERIC_TYPES else None
    )


def number_in(answer: ua.DataValue) -> tuple[float | None, Quality, str]:
    """An answer's number, its quality, and why that is not good. Text is never parsed: "1,234" has two readings."""
    status, variant = answer.StatusCode or ua.StatusCode(), answer.Value
    if status.is_bad():
        return None, Quality.BAD, status.name
    if variant.Value is None:
        return None, Quality.NO_VALUE, "the node is empty"
    if scalar_type(variant) is None:
        held = "an array" if isinstance(variant.Value, list) else f"a {variant.VariantType.name}"
        return None, Quality.BAD, f"the node holds {held}, not a number"
    if not math.isfinite(variant.Value):
        return None, Quality.NO_VALUE, f"the node holds {variant.Value}"
    if status.is_uncertain():
        return variant.Value, Quality.UNCERTAIN, status.name
    return variant.Value, Quality.GOOD, ""


def variant_of(number: float, kind: ua.VariantType) -> ua.Variant:
    """Raises ValueError for a number that the type cannot hold: a wrapped or clipped reference is a wrong one."""
    if kind in INTEGER_RANGES:
        low, high = INTEGER_RANGES[kind]
        exact_enough = number in (0, 1) if kind == _Type.Boolean else math.isfinite(number)
        if exact_enough and low <= round(number) <= high:
            return ua.Variant(bool(number) if kind == _Type.Boolean else round(number), kind)
    elif math.isfinite(number) and (kind == _Type.Double or abs(number) <= LARGEST_FLOAT32):
        return ua.Variant(float(number) if kind == _Type.Double else _single(number), kind)
    raise ValueError(f"{number:g} does not fit the node's type, {kind.name}")


def _single(number: float) -> float:
    return float(struct.unpack("f", struct.pack("f", number))[0])
