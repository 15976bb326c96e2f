"""How a write ended, with what an output needs to choose its reply."""

from typing import NamedTuple

from bridge.model import Cause as Cause
from bridge.model import Outcome, writes


class Result(NamedTuple):
    """The outcome of a write, and what is known about it."""

    outcome: Outcome
    reason: str | None = None
    cause: Cause | None = None
    unsent: bool = False
    """It is certain that no byte of the write has left the host."""
    time: float | None = None
    """When the adapter finished it."""

    @property
    def succeeded(self) -> bool:
        return self.outcome in (Outcome.CONFIRMED, Outcome.SENT, Outcome.UNCHANGED)

    @property
    def uncertain(self) -> bool:
        """The write may or may not have taken effect."""
        return self.outcome is Outcome.FAILED and not self.unsent


def rejected(cause: Cause, reason: str) -> Result:
    return Result(Outcome.REJECTED, reason, cause, unsent=True)


def not_sent(reason: str) -> Result:
    return Result(Outcome.FAILED, f"not sent: {reason}", unsent=True)


def port_down(fault: str) -> Result:
    return not_sent(fault)._replace(cause=Cause.PORT_DOWN)


SUPERSEDED = rejected(Cause.BUSY, writes.SUPERSEDED)
UNCHANGED = Result(Outcome.UNCHANGED, unsent=True)
