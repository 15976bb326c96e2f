"""How a write ended, with all that a client needs to choose its reply."""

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
    """The adapter finished the write at this time, on `clock.now`."""

    @property
    def succeeded(self) -> bool:
        return self.outcome in (Outcome.CONFIRMED, Outcome.SENT, Outcome.UNCHANGED)

    @property
    def may_have_landed(self) -> bool:
        """Whether the write was sent, and the device has taken it or may have."""
        return not self.unsent and (self.succeeded or self.uncertain)

    @property
    def uncertain(self) -> bool:
        """Whether it is unknown if the write has taken effect."""
        return self.outcome is Outcome.FAILED and not self.unsent


def rejected(cause: Cause, reason: str) -> Result:
    """Return the result of a write that the bridge refuses."""
    return Result(Outcome.REJECTED, reason, cause, unsent=True)


def not_sent(reason: str) -> Result:
    """Return the result of a write that has failed, and has certainly not left the host."""
    return Result(Outcome.FAILED, f"not sent: {reason}", unsent=True)


def port_down(fault: str) -> Result:
    return not_sent(fault)._replace(cause=Cause.PORT_DOWN)


SUPERSEDED = rejected(Cause.BUSY, writes.SUPERSEDED)
UNCHANGED = Result(Outcome.UNCHANGED, unsent=True)
