"""The writes that wait for one bus, and the order in which its adapter gets them.

A job waits, has its intent recorded, is offered to the adapter, and ends. It is offered when

- no earlier job for one of its outputs is left (pulses may follow each other into the adapter),
- the earlier jobs of its request have ended, and
- the earlier jobs of its origin have been offered, or for a request `in_turn`, have ended.

It ends without being offered if it repeats the job before it and shares that one's outcome, if
its output shows its value already, if its deadline passes, or if it gives way to a newer job. A
job that the adapter has not yet taken gives way too: it is withdrawn.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Protocol

from bridge.core.points.live import Bus
from bridge.core.processes.bus_supervisor import Supervisor
from bridge.core.writes.jobs import (
    Successors,
    WriteJob,
    find_successors,
    gives_way_at_once,
    time_to_give_way,
)
from bridge.core.writes.outputs import DeviceOutput
from bridge.core.writes.write_result import SUPERSEDED, UNCHANGED, Result, not_sent, port_down

MAX_WAITING = 256
"""Beyond this many jobs on one bus, the oldest that have a successor give way at once."""
MAX_REPLACEABLE_OFFERS = 2
"""The adapter gets one job to send and one to follow. The others wait, and can be replaced."""
TOO_LATE = not_sent("the bus was not free before the deadline")
_TURNS_REMEMBERED = 4
_REPLACED_UNTIL_STARVED = 3


class QueueOwner(Protocol):
    """What a queue needs from the rest of the write path."""

    def changes_nothing(self, job: WriteJob) -> bool: ...

    def has_its_turn(self, job: WriteJob) -> bool: ...

    def record_intent(self, job: WriteJob) -> asyncio.Future[Result | None]: ...

    def job_ended(self, job: WriteJob, result: Result) -> None: ...


class BusQueue:
    """The jobs of one bus. For each output, they stand in the order in which they arrived."""

    def __init__(
        self,
        bus: Bus,
        supervisor: Callable[[], Supervisor],
        owner: QueueOwner,
        now: Callable[[], float],
    ) -> None:
        self.bus = bus
        self.jobs: list[WriteJob] = []
        self._supervisor = supervisor
        self._owner = owner
        self._now = now
        self._turns: deque[float] = deque(maxlen=_TURNS_REMEMBERED)
        self._last_answer = -math.inf
        # Beyond a broker there are many lines, and a slow one must not hold up the others.
        self._most_offers = MAX_WAITING if bus.plan.through_broker else MAX_REPLACEABLE_OFFERS

    def advance(self) -> float:
        """Do all that can be done now, and return the time at which to look again."""
        next_look = self._give_way()
        under_way: dict[DeviceOutput, WriteJob] = {}
        blocked: set[DeviceOutput] = set()
        held_origins: set[str] = set()
        offers = len([job for job in self.jobs if _is_replaceable_offer(job)])
        for job in list(self.jobs):
            origin = job.pending.request.origin
            if not job.done and job.offered is None:
                before = {under_way.get(output) for output in job.values}
                is_clear = blocked.isdisjoint(job.values)
                leader = next(iter(before))
                has_one_leader = is_clear and len(before) == 1
                if has_one_leader and leader and job.repeats(leader):
                    continue  # It shares the outcome of the leader, even after its own deadline.
                is_first = is_clear and before == {None}
                follows_pulse = is_clear and all(_both_pulses(job, each) for each in before)
                has_room = not job.replaces or offers < self._most_offers
                may_start = follows_pulse and has_room and origin not in held_origins
                self._step(job, is_first, may_start)
                if _is_replaceable_offer(job):
                    offers += 1
            if job.done:
                continue
            if job.offered is None:
                blocked.update(job.values)
                held_origins.add(origin)
                next_look = min(next_look, job.deadline)
            else:
                under_way.update(dict.fromkeys(job.values, job))
        return next_look

    def end(self, job: WriteJob, result: Result) -> None:
        if not job.done:
            self.jobs.remove(job)
            self._owner.job_ended(job, result)

    def _step(self, job: WriteJob, is_first: bool, may_start: bool) -> None:
        """End the job, or take it one step towards the adapter.

        `is_first` says that no earlier job for any of its outputs is left.
        """
        if not self.bus.up:
            self.end(job, port_down(self.bus.fault))
        elif self._now() >= job.deadline:
            self.end(job, TOO_LATE)
        elif is_first and job.mode == "changes" and self._owner.changes_nothing(job):
            self.end(job, UNCHANGED)
        elif may_start and self._owner.has_its_turn(job):
            if job.recorded is None:
                job.recorded = self._owner.record_intent(job)
            if not job.recorded.done():
                return
            refusal = job.recorded.result()
            if refusal:
                self.end(job, refusal)
            else:
                self._offer(job)

    def _offer(self, job: WriteJob) -> None:
        job.offered = self._now()
        job.pending.begun = True
        values = {output.source: raw for output, raw in job.values.items()}
        answered = partial(self._answered, job, job.offered)
        job.number = self._supervisor().write(job.device, values, job.deadline, answered)

    def _answered(self, job: WriteJob, offered: float, result: Result) -> None:
        """Take the adapter's result for a job, and give it to the jobs that repeat that one."""
        if job.done:
            return
        sharing = []
        if result.unsent and job.withdrawn and result.reason == SUPERSEDED.reason:
            result = SUPERSEDED
            self._pass_place_on(job, find_successors(self.jobs).get(job))
        elif not result.unsent:
            now = self._now()
            self._turns.append(now - max(offered, self._last_answer))
            self._last_answer = now
            sharing = self._repeats_of(job)
        self.end(job, result)
        for each in sharing:
            self.end(each, result)

    def _repeats_of(self, leader: WriteJob) -> list[WriteJob]:
        """Return the jobs that repeat this one, with no other value between."""
        repeats = []
        interrupted: set[DeviceOutput] = set()
        for job in self.jobs[self.jobs.index(leader) + 1 :]:
            if job.repeats(leader) and interrupted.isdisjoint(job.values):
                repeats.append(job)
            else:
                interrupted.update(job.values)
        return repeats

    def _give_way(self) -> float:
        """Drop the jobs that must make room, and return when more of them will have to."""
        if len(self.jobs) < 2:
            return math.inf
        now = self._now()
        candidates = find_successors(self.jobs)
        outdated = {job for job, successors in candidates.items() if successors.differ}
        due = time_to_give_way(self.jobs, outdated, max(self._turns, default=None))
        for job, successors in candidates.items():
            if job.done:
                continue
            is_due = now >= min(due, job.deadline)
            must_go = job in outdated and (is_due or gives_way_at_once(job, successors))
            if job.offered is None and (must_go or len(self.jobs) > MAX_WAITING):
                self._pass_place_on(job, successors)
                self.end(job, SUPERSEDED)
            elif must_go and job.number is not None and not job.withdrawn:
                job.withdrawn = True
                self._supervisor().withdraw(job.number)
        return due if due > now else math.inf

    def _pass_place_on(self, job: WriteJob, successors: Successors | None) -> None:
        """Move the successor of a dropped job forward, if its output is being starved.

        A successor joins the end of the queue, so "stop, setpoint, start" keeps its sequence. An
        output that is rewritten all the time would then never be sent. So a successor moves up once
        its output has been passed over again and again, for a quarter of `write_timeout`.
        """
        if successors is None or len(set(successors.jobs)) != 1:
            return
        successor = successors.jobs[0]
        if successor.done or not successor.replaces or not successor.is_next_of_request:
            return
        successor.waiting_since = min(successor.waiting_since, job.waiting_since)
        successor.replaced = max(successor.replaced, job.replaced + 1)
        waited = self._now() - successor.waiting_since
        if successor.replaced < _REPLACED_UNTIL_STARVED or waited < self.bus.plan.write_timeout / 4:
            return
        place = self.jobs.index(successor)
        del self.jobs[place]
        while place > 0:
            ahead = self.jobs[place - 1]
            shares_output = not ahead.values.keys().isdisjoint(successor.values)
            if ahead is not job and (
                shares_output or ahead.waiting_since <= successor.waiting_since
            ):
                break
            place -= 1
        self.jobs.insert(place, successor)


def _is_replaceable_offer(job: WriteJob) -> bool:
    return job.replaces and job.offered is not None and not job.done


def _both_pulses(job: WriteJob, before: WriteJob | None) -> bool:
    """Whether the job need not wait for the one under way, as neither can give way or be joined."""
    return before is None or job.mode == before.mode == "each"
