"""What an operator can ask for, and the answer. `CommandAdapter` reads and writes commands as JSON."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

LONGEST_S = 7 * 86_400  # whatever outlasts a week belongs in the site file


@dataclass(frozen=True)
class Island:
    """Bring the exchange to zero and open the PCC. The site stays off the grid until told to reconnect."""

    kind: Literal["island"] = "island"


@dataclass(frozen=True)
class Reconnect:
    """Ask the sync-check relay to close once the grid has been healthy long enough. Also calls off an islanding."""

    kind: Literal["reconnect"] = "reconnect"


@dataclass(frozen=True)
class BlackStart:
    kind: Literal["black_start"] = "black_start"


@dataclass(frozen=True)
class SetExchange:
    kw: float
    for_s: float
    kind: Literal["set_exchange"] = "set_exchange"


@dataclass(frozen=True)
class ReleaseExchange:
    kind: Literal["release_exchange"] = "release_exchange"


@dataclass(frozen=True)
class Override:
    """Hold a generator or a battery at a power."""

    unit: str
    kw: float
    for_s: float
    kind: Literal["override"] = "override"


@dataclass(frozen=True)
class Withdraw:
    """Take a generator or a battery out of service."""

    unit: str
    for_s: float
    kind: Literal["withdraw"] = "withdraw"


@dataclass(frozen=True)
class Release:
    """End a unit's override or withdrawal."""

    unit: str
    kind: Literal["release"] = "release"


@dataclass(frozen=True)
class ResetLockOut:
    unit: str
    kind: Literal["reset_lock_out"] = "reset_lock_out"


@dataclass(frozen=True)
class SetLive:
    live: bool
    kind: Literal["set_live"] = "set_live"


@dataclass(frozen=True)
class Acknowledge:
    alarm: str  # its key
    kind: Literal["acknowledge"] = "acknowledge"


Action = Annotated[
    Island
    | Reconnect
    | BlackStart
    | SetExchange
    | ReleaseExchange
    | Override
    | Withdraw
    | Release
    | ResetLockOut
    | SetLive
    | Acknowledge,
    Field(discriminator="kind"),
]


@dataclass(frozen=True)
class Command:
    action: Action
    who: str = "operator"
    id: str = ""  # the sender's own, to find the reply by


@dataclass(frozen=True)
class Reply:
    command: Command
    accepted: bool
    reason: str  # what will now happen, or why not


CommandAdapter = TypeAdapter(Command)
