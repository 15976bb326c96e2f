"""Limits the rate of stored messages, so that a backlog does not overrun a subscriber's queue."""

import anyio

BURST = 500
"""Half of what Mosquitto queues for one subscriber by default."""


class Pacer:
    """A token bucket: `BURST` messages at once, and `rate` a second from then on."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._allowance = float(BURST)
        self._counted: float | None = None

    async def take(self, count: int) -> None:
        """Wait until `count` more messages may go."""
        now = anyio.current_time()
        if self._counted is not None:
            self._allowance = min(BURST, self._allowance + (now - self._counted) * self._rate)
        self._counted = now
        self._allowance -= count
        if self._allowance < 0:
            await anyio.sleep(-self._allowance / self._rate)
