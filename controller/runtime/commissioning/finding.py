"""What commissioning has to say about one asset."""

from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    UNREACHABLE = "unreachable"
    UNREADABLE = "unreadable"
    NOT_WRITABLE = "not_writable"
    SIGN = "sign"
    SCALE = "scale"
    WORD_ORDER = "word_order"
    TYPE = "type"
    IMPLAUSIBLE = "implausible"
    BALANCE = "balance"
    NO_VALUE = "no_value"
    NO_REVERT_TIMER = "no_revert_timer"
    SECURITY = "security"
    DEVICE = "device"


@dataclass(frozen=True)
class Finding:
    kind: Kind
    asset: str
    point: str
    message: str
    fix: str = ""
    is_problem: bool = True  # otherwise a note, which does not fail the check

    def as_json(self) -> dict[str, object]:
        return {
            "severity": "problem" if self.is_problem else "note",
            "kind": self.kind.value,
            "asset": self.asset,
            "point": self.point or None,
            "message": self.message,
            "fix": self.fix or None,
        }
