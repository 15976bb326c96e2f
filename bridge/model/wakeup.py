"""Waiting with a deadline, cheaply enough to simulate a day of traffic."""

import asyncio
import math


class Wakeup:
    """Wakes whoever is waiting at that moment. Check the condition first, then wait."""

    def __init__(self) -> None:
        self._waiters: list[asyncio.Future[bool]] = []

    def fire(self) -> None:
        for waiter in self._waiters:
            _settle(waiter, True)

    async def wait(self, deadline: float = math.inf) -> bool:
        """Return True when fired, or False once the event loop's clock reaches `deadline`."""
        loop = asyncio.get_running_loop()
        waiter: asyncio.Future[bool] = loop.create_future()
        timer = None if deadline == math.inf else loop.call_at(deadline, _settle, waiter, False)
        self._waiters.append(waiter)
        try:
            return await waiter
        finally:
            self._waiters.remove(waiter)
            if timer:
                timer.cancel()


def _settle(waiter: asyncio.Future[bool], fired: bool) -> None:
    if not waiter.done():
        waiter.set_result(fired)
