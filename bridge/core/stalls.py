"""Notices when this process has not been running."""

import time

import anyio

TICK_S = 0.5
STALL_S = 1.0


class Stalls:
    def __init__(self) -> None:
        self._ticks = (time.monotonic(), time.monotonic())

    async def run(self) -> None:
        while True:
            self._ticks = self._ticks[1], time.monotonic()
            await anyio.sleep(TICK_S)

    def arrival(self) -> float:
        """The earliest time at which what is read from a socket now can have arrived.

        A command that lay in a buffer while the bridge was frozen must not get a new deadline.
        """
        now, (earlier, last) = time.monotonic(), self._ticks
        if now - last > TICK_S + STALL_S:
            return last
        return earlier if last - earlier > TICK_S + STALL_S else now
