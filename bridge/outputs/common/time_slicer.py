"""Shares the event loop with the buses and the Modbus masters while long work is done."""

import itertools
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

import anyio.lowlevel

from bridge.core.output_host import OutputHost
from bridge.core.points.snapshot import Snapshot

T = TypeVar("T")

TURN_US = 500
"""Work is estimated, not timed, so that it is divided the same way on a busy machine."""


class TimeSlicer:
    """Divides one piece of work into turns. Every point is up to date at the start of each."""

    def __init__(self, host: OutputHost) -> None:
        self._host = host
        self._spent_us = 0.0

    async def before(self, work_us: float) -> Snapshot:
        """Call this before a step of that length. It gives way if the turn is used up."""
        if self._spent_us + work_us > TURN_US:
            self._spent_us = 0.0
            await anyio.lowlevel.checkpoint()
        self._spent_us += work_us
        return self._host.snapshot()

    async def slices(self, items: Iterable[T], item_us: float) -> AsyncIterator[list[T]]:
        """Give the items in lists that each take one turn at most."""
        remaining, size = iter(items), max(1, int(TURN_US / item_us))
        while some := list(itertools.islice(remaining, size)):
            await self.before(len(some) * item_us)
            yield some
