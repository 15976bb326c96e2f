"""The one path by which anything is written to a bus."""

import asyncio
import json
import logging
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from bridge.core.commanded import Commanded
from bridge.core.disk import Disk
from bridge.core.feedback import Feedback
from bridge.core.live import Bus, Device, Point
from bridge.core.observers import WriteRecord
from bridge.core.results import Cause, Result, rejected
from bridge.core.supervisor import Supervisor
from bridge.core.table import Table
from bridge.core.values import to_raw
from bridge.model import Outcome, Value

audit = logging.getLogger("audit")

MAX_WAITING = 64
"""Requests that may wait for one bus."""
RECENT = 100
_NOT_TRIED = Result(Outcome.REJECTED, "not sent: another point of the request did not succeed")


@dataclass(frozen=True, slots=True)
class Request:
    commands: Sequence[tuple[Point, Value | None]]
    origin: str
    """Who sent it, for the audit log."""
    arrived: float
    """The deadline runs from here."""
    id: object = None


@dataclass(frozen=True, slots=True)
class _Part:
    point: Point
    value: Value
    raw: Value


class Writer:
    def __init__(self, table: Table, disk: Disk, supervisors: Mapping[str, Supervisor]) -> None:
        self.recent: deque[WriteRecord] = deque(maxlen=RECENT)
        self.feedback = Feedback(table)
        self._table = table
        self._commanded = Commanded(table, disk)
        self._supervisors = supervisors
        self._waiting: Counter[str] = Counter()
        self._tasks: set[asyncio.Task[Result]] = set()

    async def run(self) -> None:
        """Do the write path's background work until cancelled."""
        await self._commanded.run()

    def bus_added(self, bus: Bus) -> None:
        self._commanded.restore(bus)

    def bus_stopped(self, key: str) -> None:
        self.feedback.abandon(key)

    def device_restarted(self, device: Device) -> None:
        self._commanded.forget_device(device)

    def submit(self, request: Request) -> asyncio.Future[Result]:
        """Check a request whole, then send its points in turn until one does not succeed.

        Cancelling the future does not recall the write.
        """
        parts = []
        for point, value in request.commands:
            if isinstance(part := self._check(point, value), Result):
                answer = asyncio.get_running_loop().create_future()
                answer.set_result(self.reject(request, part, point))
                return answer
            parts.append(part)
        buses = Counter({part.point.device.bus.plan.key for part in parts})
        self._waiting.update(buses)
        task = asyncio.create_task(self._carry_out(request, parts))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: self._waiting.subtract(buses))
        return asyncio.shield(task)

    def reject(self, request: Request, result: Result, culprit: Point | None = None) -> Result:
        """Record that a request is refused, for what is wrong with it or with one point of it."""
        for point, value in request.commands:
            self._record(request, point, value, result if culprit in (None, point) else _NOT_TRIED)
        return result

    def reject_stray(self, origin: str, target: str, reason: str) -> None:
        """Record a write that was aimed at no point."""
        facts = {"origin": origin, "point": target, "outcome": "rejected", "reason": reason}
        audit.warning("%s by %s: rejected: %s", target, origin, reason, extra={"facts": facts})

    async def finish(self) -> None:
        """Wait until every write has its outcome."""
        if self._tasks:
            await asyncio.wait(self._tasks)

    def _check(self, point: Point, value: Value | None) -> _Part | Result:
        bus = point.device.bus.plan
        if not point.plan.writable:
            return rejected(Cause.NOT_WRITABLE, "the point is not writable")
        if bus.bus.settings.read_only:
            return rejected(Cause.NOT_WRITABLE, "the bus is read-only")
        if value is None:
            return rejected(Cause.BAD_VALUE, "there is no value")
        try:
            part = _Part(point, value, to_raw(point.plan, value))
        except ValueError as error:
            return rejected(Cause.BAD_VALUE, str(error))
        if self._waiting[bus.key] >= MAX_WAITING:
            return rejected(Cause.BUSY, f"{MAX_WAITING} writes are already waiting for the bus")
        return part

    async def _carry_out(self, request: Request, parts: list[_Part]) -> Result:
        groups: dict[object, list[_Part]] = {}
        for part in parts:
            group = part.point.plan.offered.group
            groups.setdefault((part.point.device, group) if group else part.point, []).append(part)
        result = Result(Outcome.CONFIRMED)
        for members in groups.values():
            own = _NOT_TRIED
            if result.succeeded:
                own = await self._send(members, request.arrived)
                result = result if own.outcome is Outcome.CONFIRMED else own
            for part in members:
                tell = partial(self._record, request, part.point, part.value)
                tell(own)
                if own.succeeded and part.point.plan.feedback:
                    self.feedback.expect(part.point, part.value, tell)
        return result

    async def _send(self, parts: list[_Part], arrived: float) -> Result:
        device = parts[0].point.device
        supervisor = self._supervisors.get(device.bus.plan.key)
        if supervisor is None or supervisor.bus is not device.bus:
            return Result(Outcome.FAILED, "not sent: the bus has been stopped", Cause.PORT_DOWN)
        values = {part.point.plan.source or "": part.raw for part in parts}
        self._commanded.begin(device, values)
        result = await supervisor.write(device, values, arrived + device.bus.plan.write_timeout)
        self._commanded.end(device, values, result)
        self._table.commit()
        return result

    def _record(self, request: Request, point: Point, value: Value | None, result: Result) -> None:
        outcome, reason, origin = result.outcome, result.reason, request.origin
        point.device.bus.counters.writes[point.device.plan.key, outcome] += 1
        record = WriteRecord(point, value, origin, request.id, outcome, reason, time.time())
        self.recent.append(record)
        facts = {"origin": origin, "point": point.path, "value": value, "outcome": outcome}
        audit.log(
            logging.INFO if result.succeeded else logging.WARNING,
            "%s = %s by %s: %s",
            point.path,
            json.dumps(value),
            origin,
            f"{outcome}: {reason}" if reason else outcome,
            extra={"facts": facts | {"reason": reason}},
        )
        for observer in self._table.observers:
            observer.write_finished(record)
