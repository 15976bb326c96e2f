"""What a client asks the write path to do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bridge.core.points.live import Point
from bridge.model import Value

WATCHDOG = "watchdog"
RESTORE = "restore"


class Presence:
    """When a client was last heard from. All connections of one Modbus host share one."""

    __slots__ = ("__weakref__", "heard", "host")

    def __init__(self, host: str | None, heard: float = -math.inf) -> None:
        self.host = host
        self.heard = heard


@dataclass(frozen=True, slots=True)
class Request:
    """Values for one or more points, from one client."""

    commands: Sequence[tuple[Point, Value | None]]
    origin: str
    """Who sent it, for the audit log. The requests of one origin keep their order on a bus."""
    arrived: float
    """The earliest time at which it can have reached the bridge. The deadline runs from here."""
    id: object = None
    expires: float | None = None
    """The UTC time after which it must not be sent."""
    presence: Presence | None = None
    """Set if any request of its sender keeps a safe value away, and not only a command."""
    in_turn: bool = False
    """It starts only when the earlier requests of its origin have ended, on every bus."""

    @property
    def automatic(self) -> bool:
        """The bridge itself has made it."""
        return self.origin in (WATCHDOG, RESTORE)
