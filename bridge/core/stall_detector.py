"""Notices when this process has not been running: frozen, starved, or on a suspended host.

A command that lay in a buffer meanwhile must not get a new deadline when it is read at last.
"""

import math
import time

import anyio

from bridge.model import clock
from bridge.model.loop import on_next_tick

TICK_S = 0.25
STALL_S = 0.75
"""A process that has shown no sign of life for this long has been stalled."""
SETTLE_S = 0.2
"""For at least this long after a stall, whatever is read may have waited through it."""


class Stalls:
    """Knows when the last stall began and ended."""

    def __init__(self) -> None:
        self.began = self.ended = -math.inf
        self.settling = False
        """The event loop may not yet have read every socket since the stall."""
        self.woke = -math.inf
        """When the host last came back from a suspend."""
        self._alive: float | None = None
        self._suspended = clock.now() - time.monotonic()

    async def run(self) -> None:
        self._alive = clock.now()
        self._tick()
        try:
            await anyio.sleep_forever()
        finally:
            self._timer.cancel()
            self._alive = None

    def _tick(self) -> None:
        if self.now() - self.ended > SETTLE_S:
            self.settling = False
        self._timer = on_next_tick(TICK_S, self._tick)

    def now(self) -> float:
        """Read the clock, and notice a stall that has just ended."""
        now = clock.now()
        if self._alive is None:
            return now
        if now - self._alive > STALL_S:
            if not self.settling:
                self.began = self._alive
            self.ended, self.settling = now, True
            suspended = now - time.monotonic()
            if suspended - self._suspended > STALL_S:
                self.woke = now
            self._suspended = suspended
        self._alive = now
        return now

    def arrival(self, asked: float | None = None) -> float:
        """The earliest time at which a command that is read now can have arrived.

        `asked` is when its client began to ask, if that is known.
        """
        now = self.now()
        if asked is None:
            return self.began if self.settling else now
        return max(asked, self.began) if asked < self.ended else now


class Backlog:
    """Dates the commands of one connection, which may take long to read after a stall."""

    def __init__(self, stalls: Stalls) -> None:
        self.since: float | None = None
        """While there is a backlog: the time from which its commands may date."""
        self.seen = -math.inf
        """When there was last a sign of it."""
        self._stalls = stalls

    def hold(self, since: float) -> None:
        """Commands from as early as this time may still be unread."""
        self.since = since if self.since is None else min(self.since, since)
        self.seen = self._stalls.now()

    def arrival(self) -> float:
        now = self._stalls.now()
        if self._stalls.settling:
            self.hold(self._stalls.began)
        return now if self.since is None else self.since

    def drained(self) -> None:
        """Everything old has been read, unless a new stall has just ended."""
        self._stalls.now()
        if not self._stalls.settling:
            self.since = None
