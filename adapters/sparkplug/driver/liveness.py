"""What vouches for the unchanged values of an edge node.

For a bridge it is its heartbeat, dated by `EdgeClock`, so one that lay in the broker vouches only
for the time at which it was made. Another maker's node has no heartbeat. There it is the broker,
which would have passed on the node's death, for as long as the node is not silent for too long.
"""

import math
from collections.abc import Iterable

from adapters.sparkplug.driver.device import LEASE_S
from adapters.sparkplug.protocol.edge_clock import EdgeClock
from bridge.model import Value

PING_EVERY_S = 10.0
PING_AGAIN_S = 1.0
"""The pause between pings while the edge's clock is not well known."""
WELL_KNOWN_S = 0.25


class Heartbeats:
    """Follows the heartbeats of one run of a bridge."""

    def __init__(self, run: str, hub_id: str) -> None:
        self.run = run
        self.clock = EdgeClock()
        self.made = -math.inf
        """The last heartbeat was made at this time or later."""
        self.delay = math.inf
        """The most that it was under way."""
        self._prefix = f"{hub_id}@"
        self._pinged = -math.inf

    def heard(self, edge_time: float, pings: Iterable[Value | None], now: float) -> None:
        """Take a heartbeat, and the pings that it repeats, which may be those of other hosts."""
        times = [time for ping in pings if (time := self._time_of(ping)) is not None]
        self.clock.heard(edge_time, now, max(times, default=None))
        self.made = self.clock.earliest_hub_time(edge_time)
        self.delay = now - self.made

    def due_ping(self, now: float) -> str | None:
        """The text of a ping, if it is time for one."""
        is_sure = self.clock.uncertainty < WELL_KNOWN_S and self.delay < WELL_KNOWN_S
        if now - self._pinged < (PING_EVERY_S if is_sure else PING_AGAIN_S):
            return None
        self._pinged = now
        return f"{self._prefix}{now!r}"

    def fault(self) -> str:
        """Why the heartbeats do not vouch at present."""
        if self.clock.uncertainty == math.inf:
            return "does not answer the hub's ping: check that the hub may publish its NCMD"
        if self.delay >= LEASE_S:
            return "is heard too late: the broker or the network is behind"
        return "has sent no heartbeat in time"

    def _time_of(self, ping: Value | None) -> float | None:
        if not isinstance(ping, str) or not ping.startswith(self._prefix):
            return None
        try:
            time = float(ping.removeprefix(self._prefix))
        except ValueError:
            return None
        return time if time <= self._pinged else None
