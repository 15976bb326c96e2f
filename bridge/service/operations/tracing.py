"""A copy of one bus's traffic, which a slow reader can only lose, never delay."""

import time
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from typing import Any

import anyio

from bridge.config.load import find_bus
from bridge.core.core import Core
from bridge.core.points.observers import Observer
from bridge.model import Direction, clock, messages
from bridge.service.operations.bus_export import describe_bus

MAX_BACKLOG_BYTES = 1024 * 1024
"""Traffic that waits for one reader. Beyond this, new traffic is dropped and counted."""
BATCH_S = 0.05
IN_TRANSIT_S = 0.25
"""Traffic younger than this may still be on its way from the bus's process."""
_ENTRY_BYTES = 64
_BATCH_ENTRIES = 256

Reply = dict[str, Any]


class TraceBuffer:
    """Holds records as a capture has them, with times from its own start."""

    def __init__(self) -> None:
        self.started_utc = time.time()
        self._started = clock.now()
        self._records: deque[tuple[Reply, int]] = deque()
        self._bytes = 0

    def add(self, when: float, direction: Direction, data: bytes) -> None:
        when, size = round(when - self._started, 6), len(data) + _ENTRY_BYTES
        gap = self._records[-1][0] if self._records and "dropped" in self._records[-1][0] else None
        # Once full, it waits for half the room: one long gap spoils fewer frames than many.
        if self._bytes + size <= MAX_BACKLOG_BYTES // (2 if gap else 1):
            self._records.append(({"time": when, direction: data.hex(" ")}, size))
            self._bytes += size
        elif gap:
            gap["dropped"] += len(data)
        else:
            self._records.append(({"time": when, "dropped": len(data)}, 0))

    async def batches(self, goes_on: Callable[[], bool]) -> AsyncIterator[Reply]:
        """Also when there is no traffic. `now`, if given, is a time up to which none is missing."""
        while self._records or goes_on():
            await anyio.sleep(0 if len(self._records) >= _BATCH_ENTRIES else BATCH_S)
            count = min(len(self._records), _BATCH_ENTRIES)
            taken = [self._records.popleft() for _ in range(count)]
            self._bytes -= sum(size for _, size in taken)
            now = None if self._records else clock.now() - self._started - IN_TRANSIT_S
            yield {"records": [record for record, _ in taken], "now": now}


class _Tap(Observer):
    """Lets go of the bus at a reload, even while its reader is stuck."""

    def __init__(self, core: Core, key: str) -> None:
        self.backlog = TraceBuffer()
        self.attached = True
        self.supervisor = core.supervisors[key]
        self._core, self._key = core, key
        self.supervisor.add_tracer(self._take)

    def _take(self, traffic: messages.Traffic) -> None:
        self.backlog.add(traffic.time, traffic.direction, traffic.data)

    def replanned(self) -> None:
        if self._core.supervisors.get(self._key) is not self.supervisor:
            self.detach()

    def detach(self) -> None:
        if self.attached:
            self.attached = False
            self.supervisor.remove_tracer(self._take)


async def trace(core: Core, bus: str | None) -> AsyncGenerator[Reply, None]:
    """First the bus's description, then batches of records, until the bus is reloaded."""
    plan = find_bus(core.plan, bus)
    tap = _Tap(core, plan.key)
    core.table.observers.append(tap)
    try:
        described = await anyio.to_thread.run_sync(describe_bus, plan)  # it grows with the points
        yield {"key": plan.key, "bus": described, "started": tap.backlog.started_utc}
        live, fault = tap.supervisor.bus, None
        async for batch in tap.backlog.batches(lambda: tap.attached):
            yield batch
            if tap.attached and live.reported and fault != (None if live.up else live.fault):
                fault = None if live.up else live.fault
                yield {"note": fault or "the port is open"}
        yield {"ended": f"a reload has changed bus {plan.key}"}
    finally:
        tap.detach()
        core.table.observers.remove(tap)
