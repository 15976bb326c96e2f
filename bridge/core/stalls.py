"""Notices when this process has not been running."""

import anyio

from bridge.model import clock
from bridge.model.loop import on_next_tick

TICK_S = 0.5
STALL_S = 1.0


class Stalls:
    def __init__(self) -> None:
        self._ticks = (clock.now(), clock.now())

    async def run(self) -> None:
        self._tick()
        try:
            await anyio.sleep_forever()
        finally:
            self._timer.cancel()

    def _tick(self) -> None:
        self._ticks = self._ticks[1], clock.now()
        self._timer = on_next_tick(TICK_S, self._tick)

    def arrival(self) -> float:
        """The earliest time at which what is read from a socket now can have arrived.

        A command that lay in a buffer while the bridge was frozen must not get a new deadline.
        """
        now, (earlier, last) = clock.now(), self._ticks
        if now - last > TICK_S + STALL_S:
            return last
        return earlier if last - earlier > TICK_S + STALL_S else now
