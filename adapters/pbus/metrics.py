"""A node's wrapping counters, made monotonic."""

from typing import NamedTuple

from adapters.pbus.protocol.codec import Statistics
from bridge.model import Metric

ALL = (
    Metric("node_checksum_errors_total", "counter", "Bad checksums that the node counted.", True),
    Metric("node_headers_total", "counter", "Requests to any node that the node saw.", True),
    Metric("node_packets_total", "counter", "Good requests that the node received.", True),
)


class Growth(NamedTuple):
    """How much a node's counters have grown since they were last read."""

    amounts: tuple[int, ...]
    """The growth of each counter, in the order of `ALL`."""
    restarted: bool


class NodeCounters:
    """Tells a wrap from a restart.

    There is one master, so a node's count of good packets must grow by at least the requests
    that it answered, and at most those that were sent to it. Anything else is a restart.
    """

    def __init__(self) -> None:
        self._last: Statistics | None = None
        self._sent = self._answered = 0
        self._at_reading = (0, 0)

    def note(self, answered: bool, reads_counters: bool = False) -> None:
        """Count one request that was sent to the node."""
        self._sent += 1
        if answered:
            self._answered += 1
        if reads_counters:
            # More requests may go out before this reading is believed, and it cannot count those.
            self._at_reading = (self._sent, self._answered)

    def advance(self, now: Statistics) -> Growth:
        """Take a new reading of the counters, and return their growth."""
        last = self._last
        self._last = now
        sent, answered = self._at_reading
        self._sent -= sent
        self._answered -= answered
        if last is None:
            return Growth((0, 0, 0), restarted=False)
        errors, headers, packets = ((now[n] - last[n]) % now.modulus for n in range(3))
        # Eight-bit counters can wrap several times between two readings.
        packets = answered + (packets - answered) % now.modulus
        if packets > sent:
            return Growth(now[:3], restarted=True)
        headers = packets + (headers - packets) % now.modulus
        return Growth((errors, headers, packets), restarted=False)
