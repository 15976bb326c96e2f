"""The one path by which anything is written to a bus. docs/commands.md states its rules."""

import asyncio
import math
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from functools import partial

import anyio

from bridge.core.points.live import Bus, Device, Point
from bridge.core.points.replanning import DeviceEdit
from bridge.core.points.scaling import from_raw, to_raw
from bridge.core.points.table import LONGEST_SLEEP_S, Table
from bridge.core.processes.bus_supervisor import Supervisor
from bridge.core.storage.async_store import Disk
from bridge.core.writes.audit import Audit
from bridge.core.writes.automatic import AutomaticWrites
from bridge.core.writes.command_ids import CommandIds
from bridge.core.writes.command_store import CommandStore
from bridge.core.writes.feedback import Feedback
from bridge.core.writes.intents import Intents
from bridge.core.writes.jobs import PendingRequest, PointWrite, WriteJob, make_jobs
from bridge.core.writes.outputs import DeviceOutput, DeviceOutputs
from bridge.core.writes.queue import BusQueue
from bridge.core.writes.request import RESTORE, Request
from bridge.core.writes.write_result import SUPERSEDED, Cause, Result, not_sent, port_down, rejected
from bridge.model import Outcome, Value

__all__ = ["Request", "Writer"]

MAX_PULSES = 64
"""This many writes with `write_mode: each` may wait for one bus. They never give way."""
ATTEND_S = 0.1
"""Safe values and restores are looked at this often, if a site has any."""
_IDLE_S = 2.0
_FROZEN_S = 1.0
_TIMER_RESOLUTION_S = 0.001
_NOT_TRIED = Result(
    Outcome.REJECTED, "not sent: another point of the request did not succeed", unsent=True
)
_BASE_FAILED = not_sent("the write of which it would change some bits did not succeed")
_STOPPED = port_down("the bus has been stopped")
_RELOADING = rejected(Cause.BUSY, "a reload is changing the points of this output")
_WAITED_TOO_LONG = not_sent("it had waited beyond write_timeout before the bridge could read it")
_OVERTAKEN = rejected(Cause.BUSY, "a later write was taken while this one lay unread")


def _was_missed(refusal: Result) -> bool:
    """Whether a refused request was sound, and may be the last that its outputs were asked."""
    if refusal.outcome is Outcome.FAILED:
        return True
    return refusal.cause in (Cause.BUSY, Cause.EXPIRED) and refusal != SUPERSEDED


class Writer:
    """Checks requests, queues them for their buses, and records how they end."""

    def __init__(self, table: Table, disk: Disk, supervisors: Mapping[str, Supervisor]) -> None:
        self._table = table
        self._supervisors = supervisors
        self._store = CommandStore(disk)
        self._audit = Audit(table)
        self._outputs = DeviceOutputs(table, self._store)
        self._ids = CommandIds(self._store)
        self._intents = Intents(self._audit, self._store)
        self._feedback = Feedback(table)
        self.automatic = AutomaticWrites(table, self._store, self._outputs, self.submit)
        self.recent = self._audit.recent
        self._queues: dict[str, BusQueue] = {}
        self._pending: set[PendingRequest] = set()
        self._timer: asyncio.Handle | None = None
        self._advancing_soon = False
        table.observers.append(self.automatic)

    async def run(self) -> None:
        """Do the write path's background work until cancelled."""
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._store.run)
                while True:
                    pause = ATTEND_S if self.automatic.has_duties else _IDLE_S
                    slept = self._table.now()
                    await anyio.sleep(pause)
                    self._audit.summarize()
                    # After a freeze, what the masters have sent meanwhile must be read first.
                    overslept = self._table.now() - slept - pause
                    if self.automatic.has_duties and overslept < _FROZEN_S:
                        self.automatic.attend()
        finally:
            self._audit.summarize(everything=True)

    def bus_added(self, bus: Bus) -> None:
        key = bus.plan.key
        if key in self._queues:  # A reload has failed halfway, and goes back to the old plan.
            self.bus_stopped(key)
        self._queues[key] = BusQueue(
            bus, lambda: self._supervisors[key], self, lambda: self._table.now()
        )
        for device in bus.devices.values():
            self._outputs.add(device)
            for output in self._outputs.of_device(device):
                self.automatic.add(output)

    def bus_stopped(self, key: str) -> None:
        """Fail the writes that are open on a bus, and forget its outputs."""
        queue = self._queues.pop(key)
        for job in list(queue.jobs):
            lost = Result(Outcome.FAILED, "the bus has been stopped", Cause.PORT_DOWN)
            queue.end(job, _STOPPED if job.offered is None else lost)
        self._feedback.abandon(key)
        self.automatic.remove_bus(key)
        self._outputs.remove_bus(key)

    @asynccontextmanager
    async def holding(self, edits: list[DeviceEdit]) -> AsyncIterator[None]:
        """Let the writes to the outputs that are to be edited end, and take no more meanwhile."""
        held = {output for edit in edits for output in self._edited_outputs(edit)}
        for output in held:
            output.is_held = True
        try:
            jobs = (job for queue in self._queues.values() for job in queue.jobs)
            answers = {job.pending.answer for job in jobs if not held.isdisjoint(job.values)}
            if answers:
                await asyncio.wait(answers)
            yield
        finally:
            for output in held:
                output.is_held = False

    def device_edited(self, edit: DeviceEdit) -> None:
        """Follow an edit that the table has taken, within `holding`."""
        before = self._edited_outputs(edit)
        self._outputs.add(edit.device)
        after = self._edited_outputs(edit)
        for output in before - after:
            self.automatic.remove(output)
        for output in after:
            self.automatic.renew(output)
        for point in edit.gone:
            self._feedback.point_gone(point)
        for point in edit.new:
            own = self._outputs.of_point(point)
            if own:
                self._outputs.bar_older_samples(point, own)
                self._feedback.point_added(point, own)
        self._advance_soon()

    def _edited_outputs(self, edit: DeviceEdit) -> set[DeviceOutput]:
        outputs = self._outputs.of_device(edit.device)
        return {output for output in outputs if output.source in edit.sources}

    def device_restarted(self, device: Device) -> None:
        for output in self._outputs.of_device(device):
            self._outputs.forget(output)
            self._feedback.forget(output)
            self.automatic.restarted(output)

    async def finish(self) -> None:
        """Wait until every write has its outcome."""
        if self._pending:
            await asyncio.wait([pending.answer for pending in self._pending])

    def submit(self, request: Request) -> asyncio.Future[Result]:
        """Check a request whole, then send its points in turn until one does not succeed.

        The request has its place among all others when this returns. Cancelling the future does
        not recall it.
        """
        pending = PendingRequest(request, asyncio.get_running_loop().create_future())
        parts = []
        for point, value in request.commands:
            part = self._check(request, point, value)
            if isinstance(part, Result):
                pending.answer.set_result(self.reject(request, part, point))
                return pending.answer
            parts.append(part)
        now = self._table.now()
        utc = self._table.utc()
        latest = math.inf if request.expires is None else now + request.expires - utc
        jobs = make_jobs(pending, parts, min(latest, request.deadline))
        refusal = self._refusal(request, jobs, latest) or self._ids.claim(request, utc)
        if refusal or not jobs:
            pending.answer.set_result(self.reject(request, refusal or Result(Outcome.CONFIRMED)))
            return pending.answer
        self._pending.add(pending)
        for job in jobs:
            pending.open_jobs[job] = None
            self._queues[job.device.bus.plan.key].jobs.append(job)
        for part in parts:
            if not request.automatic and request.arrived >= part.output.last_arrival:
                part.output.last_arrival = request.arrived
                part.output.last_origin = request.origin
            self.automatic.accepted(request, part)
        self._advance_soon()
        return asyncio.shield(pending.answer)

    def coming_value(self, point: Point) -> Value | None:
        """Return the value of the newest pending write to a point's output, or else its own."""
        output = self._outputs.of_point(point)
        if output is not None:
            for job in reversed(self._queues[point.device.bus.plan.key].jobs):
                if output in job.values:
                    return from_raw(point.plan, job.values[output])
        return point.value

    def reject(self, request: Request, result: Result, culprit: Point | None = None) -> Result:
        """Record that a request is refused, for what is wrong with it or with one point of it."""
        for point, value in request.commands:
            own = result if culprit in (None, point) else _NOT_TRIED
            self._audit.record(request, point, value, own)
            if _was_missed(result) and not request.automatic:
                self.automatic.missed(point, value)
        return result

    def reject_stray(self, origin: str, target: str, reason: str) -> None:
        """Record a write that was aimed at no point."""
        self._audit.stray(origin, target, reason)

    def _check(self, request: Request, point: Point, value: Value | None) -> PointWrite | Result:
        """Return one point's share of a request, or the result that refuses it."""
        if not point.plan.writable:
            return rejected(Cause.NOT_WRITABLE, "the point is not writable")
        if point.device.bus.plan.bus.settings.read_only:
            return rejected(Cause.NOT_WRITABLE, "the bus is read-only")
        if value is None:
            return rejected(Cause.BAD_VALUE, "there is no value")
        try:
            raw = to_raw(point.plan, value)
        except ValueError as error:
            return rejected(Cause.BAD_VALUE, str(error))
        output = self._outputs.of_point(point)
        if output is None:
            return _STOPPED
        if output.is_held or point.retired:
            return _RELOADING
        if request.origin == RESTORE and raw != self.automatic.raw_to_restore(output):
            return rejected(Cause.BAD_VALUE, "the point's scaling has changed since that command")
        if request.arrived < output.last_arrival and request.origin != output.last_origin:
            # It lay unread in a buffer, and may be older than a write that has been queued.
            return _OVERTAKEN if point.plan.write_mode == "each" else SUPERSEDED
        return PointWrite(point, output, value, raw)

    def _refusal(self, request: Request, jobs: list[WriteJob], latest: float) -> Result | None:
        """Say why a request cannot be sent. In a queue, it would displace others."""
        now = self._table.now()
        if latest <= now:
            return rejected(Cause.EXPIRED, f"it expired {now - latest:.1f} s ago")
        if any(job.deadline <= now for job in jobs):
            return _WAITED_TOO_LONG
        for key in {job.device.bus.plan.key for job in jobs if job.mode == "each"}:
            pulses = [job for job in self._queues[key].jobs if job.mode == "each"]
            if len(pulses) >= MAX_PULSES:
                return rejected(Cause.BUSY, f"{MAX_PULSES} writes are already waiting for the bus")
        return None

    def _advance_soon(self) -> None:
        if not self._advancing_soon:
            self._advancing_soon = True
            asyncio.get_running_loop().call_soon(self._advance)

    def _advance(self) -> None:
        """Let every queue do what it can, and set the timer for the next thing that is due."""
        self._advancing_soon = False
        if self._table.now() >= self._table.next_expiry:
            self._table.expire()
        self._feedback.time_out()
        due = math.inf
        for queue in list(self._queues.values()):
            due = min(due, queue.advance())
        due = min(due, self._feedback.next_timeout())
        if self._timer:
            self._timer.cancel()
        if due != math.inf:
            delay = min(LONGEST_SLEEP_S, due - self._table.now() + _TIMER_RESOLUTION_S)
            self._timer = asyncio.get_running_loop().call_later(delay, self._advance_soon)

    # The queues call the following methods, which make up `QueueOwner`.

    def changes_nothing(self, job: WriteJob) -> bool:
        """Whether every output of the job shows its value already."""
        if job.pending.request.automatic:
            return False
        return all(self._outputs.already_shows(p.point, p.output, p.raw) for p in job.parts)

    def has_its_turn(self, job: WriteJob) -> bool:
        """Whether the job need not wait for others of its request or of its origin."""
        request = job.pending.request
        if not job.is_next_of_request:
            return False
        if not request.in_turn:
            return True
        # On its own bus the queue's order counts, in which a newer write may have moved up.
        for queue in self._queues.values():
            for other in queue.jobs:
                if other is job:
                    break
                if other.pending is job.pending or other.pending.request.origin != request.origin:
                    continue
                if queue.bus is job.device.bus or other.pending.serial < job.pending.serial:
                    return False
        return True

    def record_intent(self, job: WriteJob) -> asyncio.Future[Result | None]:
        """Return a future that gives None when the job may be sent, or the result that ends it."""
        for part in job.parts:
            self._outputs.begin(part.output, part.raw)
        recorded = self._intents.record(job)
        if not recorded.done():
            recorded.add_done_callback(lambda _: self._advance_soon())
        return recorded

    def job_ended(self, job: WriteJob, result: Result) -> None:
        """Record the result of a job, and answer its request or stop the rest of it."""
        pending = job.pending
        del pending.open_jobs[job]
        pending.results.append(result)
        for part in job.parts:
            self._part_ended(job, part, result)
        self._table.commit()
        if not pending.open_jobs:
            self._pending.remove(pending)
            pending.answer.set_result(pending.result())
        elif not result.succeeded and result not in (SUPERSEDED, _NOT_TRIED):
            for other in list(pending.open_jobs):
                queue = self._queues.get(other.device.bus.plan.key)
                if queue and other.offered is None:
                    queue.end(other, _NOT_TRIED)
        if not result.succeeded and result != SUPERSEDED:
            self._drop_amendments(job)
        self._advance_soon()

    def _drop_amendments(self, failed: WriteJob) -> None:
        """A write that builds on a failed one would carry that one's bits to the device."""
        queue = self._queues.get(failed.device.bus.plan.key)
        if queue is None:
            return
        for output in failed.values:
            later = (job for job in queue.jobs if job.pending.serial > failed.pending.serial)
            following = next((job for job in later if output in job.values), None)
            if following and following.pending.request.amends and following.offered is None:
                queue.end(following, _BASE_FAILED)

    def _part_ended(self, job: WriteJob, part: PointWrite, result: Result) -> None:
        request = job.pending.request
        output = part.output
        repeated = result.succeeded and output.commanded == part.raw
        if job.recorded:
            self._outputs.end(output, part.raw, result, job.offered or math.inf)
        if result.may_have_landed:
            self._feedback.written(output, repeated)
        self.automatic.ended(request, part, result)
        tell = partial(self._audit.record, request, part.point, part.value)
        if result.succeeded and not result.unsent and part.point.plan.feedback:
            tell(result, final=False)
            self._feedback.expect(part.point, output.written, result, tell)
        else:
            tell(result)
