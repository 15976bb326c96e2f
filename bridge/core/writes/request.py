"""What a client asks the write path to do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bridge.core.points.live import Point
from bridge.model import Value

WATCHDOG = "watchdog"
RESTORE = "restore"


class Presence:
    """When a client was last heard from. All connections of one Modbus host share one record."""

    __slots__ = ("__weakref__", "heard", "host")

    def __init__(self, host: str | None, heard: float = -math.inf) -> None:
        self.host = host
        self.heard = heard


@dataclass(frozen=True, slots=True)
class Request:
    """Values for one or more points, from one client."""

    commands: Sequence[tuple[Point, Value | None]]
    origin: str
    """This names the sender in the audit log. The requests of one origin keep their order."""
    arrived: float
    """The request cannot have reached the bridge before this time. Its deadline runs from here."""
    id: object = None
    """The sender may give any tag, which comes back in the result."""
    expires: float | None = None
    """The request must not be sent after this UTC time."""
    presence: Presence | None = None
    """If this is set, any request of the sender keeps a safe value away, even a read."""
    in_turn: bool = False
    """If true, the request waits until all earlier requests of its origin have ended."""
    deadline: float = math.inf
    """After this time, on `clock.now`, it must not begin, even if `write_timeout` would allow."""
    amends: bool = False
    """Its value was worked out from `Writer.coming_value`, so it falls with the write before it."""

    @property
    def automatic(self) -> bool:
        """Whether the bridge itself has made the request."""
        return self.origin in (WATCHDOG, RESTORE)
