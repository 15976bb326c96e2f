"""Keeps what a network has held up from looking new.

While the way to a serial server is cut, TCP keeps the bytes, and then hands them all over at once.
A driver that only listens would date them by that moment. So a burst begins with the first bytes
after a silence, and lasts for half the time that its bytes would have taken on the wire. A reading
that is reported within a burst is dated no later than the start of that silence.
"""

import asyncio
import math

from msgspec.structs import replace

from bridge.model import Host, messages

SILENCE_S = 0.6
"""A shorter hold-up goes unnoticed, as does a shorter pause of the adapter's own process."""


class Bursts:
    """Knows the last burst on one line."""

    def __init__(self, char_time: float, opened: float) -> None:
        self._char_time = char_time
        self._last_traffic = opened
        self._silent_since = self._began = self._ends = -math.inf

    def sent(self, now: float) -> None:
        self._last_traffic = now

    def received(self, size: int, now: float) -> None:
        if now - self._last_traffic > SILENCE_S:
            self._silent_since = self._last_traffic
            self._began = self._ends = now
        if self.covers(now):
            self._ends += size * self._char_time / 2
        self._last_traffic = now

    def covers(self, time: float) -> bool:
        return self._began <= time <= self._ends

    def earliest(self, sampled: float, now: float) -> float:
        """Return the time to give a reading that is reported now."""
        return min(sampled, self._silent_since) if self.covers(now) else sampled


class ReadingDates:
    """Corrects a driver's readings on their way to the core."""

    def __init__(self, host: Host) -> None:
        self.bursts: Bursts | None = None
        """Those of the port that is open, if it is a serial server."""
        self._now = asyncio.get_running_loop().time
        self._send = host.intercept(self._take)

    def _take(self, message: messages.FromAdapter) -> None:
        if self.bursts and isinstance(message, messages.Readings):
            message = replace(message, sampled=self.bursts.earliest(message.sampled, self._now()))
        self._send(message)
