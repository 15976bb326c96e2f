"""How an edge node's steady clock relates to the hub's. Neither time of day plays a part.

The offset is the hub's time less the edge's. It is never known exactly, but it is bounded:

- A heartbeat arrives after it was made, so each one gives an upper bound.
- A heartbeat that repeats the hub's ping was made after that ping, which gives a lower bound.

No delay in the broker can make a bound wrong. It can only make it loose. Both bounds widen as time
passes, because the two clocks may run at different rates.
"""

import math

DRIFT = 0.001
"""NTP changes the rate of each clock by 500 parts in a million at most."""


class EdgeClock:
    """Turns times of one clock into the other's, and errs on the safe side."""

    def __init__(self) -> None:
        self._lowest = -math.inf
        self._highest = math.inf
        self._updated: float | None = None

    @property
    def uncertainty(self) -> float:
        """In seconds. It is infinite until a ping has come back."""
        return self._highest - self._lowest

    def heard(self, edge_time: float, now: float, pinged: float | None = None) -> None:
        """Take a heartbeat. `pinged` is when the hub sent the ping that it repeats."""
        widening = self._widening(now)
        self._updated = now
        self._lowest -= widening
        self._highest = min(self._highest + widening, now - edge_time)
        if self._lowest > self._highest:
            # One of the clocks has jumped or stood still, as that of a paused virtual machine may.
            self._lowest = -math.inf
        if pinged is None:
            return
        pinged = min(pinged, now)
        self._lowest = max(self._lowest, pinged - edge_time - DRIFT * (now - pinged))
        if self._lowest > self._highest:
            self._highest = now - edge_time

    def earliest_hub_time(self, edge_time: float) -> float:
        """What happened at this time of the edge did not happen before the result."""
        time = edge_time + self._lowest
        return time - self._widening(time)

    def edge_deadline(self, deadline: float) -> float:
        """The edge's clock reaches the result no later than the hub's reaches `deadline`."""
        return deadline - self._highest - self._widening(deadline)

    def _widening(self, now: float) -> float:
        return 0.0 if self._updated is None else DRIFT * abs(now - self._updated)
