"""Shares the event loop with the buses and Modbus clients while one answer is put together."""

import anyio

from bridge.core.points.table import Table

TURN_US = 500
"""Work is estimated, not timed, so that it is divided the same way on a busy machine."""


class Pace:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._spent_us = 0.0

    async def before(self, work_us: float) -> float:
        """Give way if this turn is used up. Returns the time, up to which qualities are right."""
        if self._spent_us + work_us > TURN_US:
            self._spent_us = 0.0
            await anyio.lowlevel.checkpoint()
        self._spent_us += work_us
        now = self._table.now()
        if now >= self._table.next_expiry:
            self._table.expire()
        return now
