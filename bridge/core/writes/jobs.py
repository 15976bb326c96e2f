"""A request as jobs for the buses, and the rules by which a waiting job gives way to a newer."""

import asyncio
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.config.settings.point import WriteMode
from bridge.core.points.live import Device, Point
from bridge.core.writes.outputs import DeviceOutput
from bridge.core.writes.request import Request
from bridge.core.writes.write_result import SUPERSEDED, Result
from bridge.model import Outcome, Value

_STRICTEST_FIRST: tuple[WriteMode, ...] = ("each", "ordered", "latest", "changes")
_LEAST_CERTAIN_FIRST = (Outcome.SENT, Outcome.CONFIRMED, Outcome.UNCHANGED)
_SPARE_TURNS = 1.5
"""An outdated write may begin at the last moment, and a poll may follow it."""
_LARGEST_RESERVE = 0.9
"""No more than this share of `write_timeout` is kept free for the newest writes."""
_serials = itertools.count()


@dataclass(eq=False, frozen=True, slots=True)
class PointWrite:
    """One point's share of a request, after it has been checked."""

    point: Point
    output: DeviceOutput
    value: Value
    raw: Value


@dataclass(eq=False, slots=True)
class PendingRequest:
    """A request that has been accepted, and has not been answered yet."""

    request: Request
    answer: asyncio.Future[Result]
    open_jobs: dict["WriteJob", None] = field(default_factory=dict)
    """The jobs that have not ended stand here in the order in which they are sent."""
    results: list[Result] = field(default_factory=list)
    begun: bool = False
    """This is true once one of the jobs has been handed to an adapter."""
    serial: int = field(default_factory=_serials.__next__)

    def result(self) -> Result:
        """Return the result of the job that stopped the request, or else the least certain one."""
        unsuccessful = [result for result in self.results if not result.succeeded]
        for result in unsuccessful:
            if result != SUPERSEDED:
                return result
        if unsuccessful:
            return SUPERSEDED
        return min(self.results, key=lambda result: _LEAST_CERTAIN_FIRST.index(result.outcome))


@dataclass(eq=False, slots=True)
class WriteJob:
    """One write to a device: a single output, or the outputs of a group.

    A job is never split, because the outputs of a group may be the bytes of one message.
    """

    pending: PendingRequest
    parts: list[PointWrite]
    deadline: float
    device: Device
    values: dict[DeviceOutput, Value]
    mode: WriteMode
    waiting_since: float
    """The job arrived at this time, or the first of the jobs that it has replaced did."""
    recorded: asyncio.Future[Result | None] | None = None
    """This is set once the intent is being recorded. A result means: do not send the job."""
    offered: float | None = None
    """The job was handed to the adapter at this time."""
    number: int | None = None
    """The adapter knows the job by this number."""
    withdrawn: bool = False
    replaced: int = 0
    """This many jobs in a row have given way to this one."""

    @property
    def done(self) -> bool:
        return self not in self.pending.open_jobs

    @property
    def is_next_of_request(self) -> bool:
        return next(iter(self.pending.open_jobs)) is self

    @property
    def replaces(self) -> bool:
        """Whether the job takes the place of older ones that still wait."""
        return self.mode in ("latest", "changes")

    def repeats(self, other: "WriteJob") -> bool:
        """Whether the other job does all that this one would, so that both can share an outcome."""
        if "each" in (self.mode, other.mode):
            return False
        return all(other.values.get(output) == raw for output, raw in self.values.items())


def make_jobs(
    pending: PendingRequest, parts: Iterable[PointWrite], latest: float
) -> list[WriteJob]:
    """Split a request into jobs. No job may be sent after the time `latest`."""
    batches: list[list[PointWrite]] = []
    groups: dict[tuple[Device, str], list[PointWrite]] = {}
    for part in parts:
        group = part.point.plan.offered.group
        batch = groups.get((part.point.device, group)) if group else None
        # Two points of one source are two writes.
        if batch is None or any(each.output is part.output for each in batch):
            batch = []
            batches.append(batch)
            if group:
                groups[part.point.device, group] = batch
        batch.append(part)
    jobs = []
    for batch in batches:
        device = batch[0].point.device
        deadline = min(latest, pending.request.arrived + device.bus.plan.write_timeout)
        values = {part.output: part.raw for part in batch}
        mode = min((part.point.plan.write_mode for part in batch), key=_STRICTEST_FIRST.index)
        jobs.append(
            WriteJob(pending, batch, deadline, device, values, mode, pending.request.arrived)
        )
    return jobs


class Successors(NamedTuple):
    """The newest jobs for the outputs of an older one."""

    jobs: list[WriteJob]
    differ: bool
    """This is true if some job after the older one has another value."""


def find_successors(jobs: Sequence[WriteJob]) -> dict[WriteJob, Successors]:
    """Return the jobs that have a newer job for every output, oldest first, with those jobs."""
    newest: dict[DeviceOutput, WriteJob] = {}
    has_several_values: set[DeviceOutput] = set()
    found = []
    for job in reversed(jobs):
        successors = []
        for output, raw in job.values.items():
            successor = newest.setdefault(output, job)
            if successor.values[output] != raw:
                has_several_values.add(output)
            if successor.pending is not job.pending:
                successors.append(successor)
        if job.mode != "each" and len(successors) == len(job.values):
            found.append(
                (job, Successors(successors, not has_several_values.isdisjoint(job.values)))
            )
    return dict(reversed(found))


def gives_way_at_once(job: WriteJob, successors: Successors) -> bool:
    """Whether an outdated job is dropped even though the bus would have time for it."""
    if job.pending.request.automatic:
        return True
    # A stream of requests for several points would otherwise never get past its first point.
    if job.pending.begun and not all(successor.is_next_of_request for successor in successors.jobs):
        return False
    return all(successor.replaces for successor in successors.jobs)


def time_to_give_way(
    jobs: Sequence[WriteJob], outdated: set[WriteJob], turn: float | None
) -> float:
    """Return when the outdated jobs of a bus must go, so that those behind them are in time.

    `turn` is how long a write has lately taken on that bus, with its wait for the line.
    """
    soonest = math.inf
    needed = 0
    outdated_ahead = False
    previous: dict[DeviceOutput, WriteJob] = {}
    for job in jobs:
        before = previous.get(job.parts[0].output)
        previous.update(dict.fromkeys(job.values, job))
        if job in outdated:
            outdated_ahead = True
        elif before is None or before in outdated or not job.repeats(before):
            needed += 1
            if outdated_ahead:
                reserve = _reserve(job.device.bus.plan.write_timeout, needed, turn)
                soonest = min(soonest, job.deadline - reserve)
    return soonest


def _reserve(timeout: float, writes: int, turn: float | None) -> float:
    """Return how many seconds before a deadline the bus must be left to this many writes."""
    if turn is None:
        return timeout / 2
    reserve = max(timeout / 4, (writes + _SPARE_TURNS) * turn)
    return min(reserve, _LARGEST_RESERVE * timeout)
