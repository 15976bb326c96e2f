"""A copy of one bus's traffic, which a slow reader can only lose, never delay."""

import time
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from typing import Any

import anyio

from bridge.config.load import find_bus
from bridge.core.core import Core
from bridge.core.points.observers import Observer
from bridge.core.points.replanning import Replanning
from bridge.model import Direction, clock, messages
from bridge.service.operations.bus_export import describe_bus

MAX_BACKLOG_BYTES = 1024 * 1024
"""This much traffic may wait for one reader. Beyond it, new traffic is dropped and counted."""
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
        when = round(when - self._started, 6)
        size = len(data) + _ENTRY_BYTES
        gap = None
        room = MAX_BACKLOG_BYTES
        if self._records and "dropped" in self._records[-1][0]:
            gap = self._records[-1][0]
            # A full buffer waits for half its room: one long gap spoils fewer frames than many.
            room //= 2
        if self._bytes + size <= room:
            self._records.append(({"time": when, direction: data.hex(" ")}, size))
            self._bytes += size
        elif gap:
            gap["dropped"] += len(data)
        else:
            self._records.append(({"time": when, "dropped": len(data)}, 0))

    async def batches(self, goes_on: Callable[[], bool]) -> AsyncIterator[Reply]:
        """Yield batches, even empty ones. No traffic from before their time `now` is missing."""
        while self._records or goes_on():
            await anyio.sleep(0 if len(self._records) >= _BATCH_ENTRIES else BATCH_S)
            count = min(len(self._records), _BATCH_ENTRIES)
            taken = [self._records.popleft() for _ in range(count)]
            self._bytes -= sum(size for _, size in taken)
            now = None if self._records else clock.now() - self._started - IN_TRANSIT_S
            yield {"records": [record for record, _ in taken], "now": now}


class _Tap(Observer):
    """Copies the traffic of a bus, and lets go of it at a reload even if its reader is stuck."""

    def __init__(self, core: Core, key: str) -> None:
        self.backlog = TraceBuffer()
        self.attached = True
        self.supervisor = core.supervisors[key]
        self._core = core
        self._key = key
        self.supervisor.add_tracer(self._take)

    def _take(self, traffic: messages.Traffic) -> None:
        self.backlog.add(traffic.time, traffic.direction, traffic.data)

    def replanned(self, change: Replanning) -> None:
        # A capture holds the bus's points as they were when it began.
        is_edited = any(device.bus is self.supervisor.bus for device in change.edited_devices)
        if is_edited or self._core.supervisors.get(self._key) is not self.supervisor:
            self.detach()

    def detach(self) -> None:
        if self.attached:
            self.attached = False
            self.supervisor.remove_tracer(self._take)


async def trace(core: Core, bus: str | None) -> AsyncGenerator[Reply, None]:
    """Yield the bus's description, and then batches of records until the bus is reloaded."""
    plan = find_bus(core.plan, bus)
    tap = _Tap(core, plan.key)
    core.table.observers.append(tap)
    try:
        # The description takes long on a bus with many points.
        described = await anyio.to_thread.run_sync(describe_bus, plan)
        yield {"key": plan.key, "bus": described, "started": tap.backlog.started_utc}
        live = tap.supervisor.bus
        told_fault = None
        async for batch in tap.backlog.batches(lambda: tap.attached):
            yield batch
            fault = None if live.up else live.fault
            if tap.attached and live.reported and fault != told_fault:
                told_fault = fault
                yield {"note": fault or "the port is open"}
        yield {"ended": f"a reload has changed bus {plan.key}"}
    finally:
        tap.detach()
        core.table.observers.remove(tap)
