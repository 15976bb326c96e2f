"""How a write ended, with what an output needs to choose its reply."""

from enum import Enum, auto
from typing import NamedTuple

from bridge.model import Outcome


class Cause(Enum):
    FORBIDDEN = auto()
    NOT_WRITABLE = auto()
    BAD_VALUE = auto()
    BUSY = auto()
    PORT_DOWN = auto()


class Result(NamedTuple):
    outcome: Outcome
    reason: str | None = None
    cause: Cause | None = None

    @property
    def succeeded(self) -> bool:
        return self.outcome in (Outcome.CONFIRMED, Outcome.SENT)


def rejected(cause: Cause, reason: str) -> Result:
    return Result(Outcome.REJECTED, reason, cause)
