"""Decides whose turn it is on a polled bus."""

import logging
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from bridge.model import MISSES_UNTIL_OFFLINE, Backoff, Host, Write

log = logging.getLogger(__name__)

WRITES_PER_POLL = 4
"""After this many writes in a row, one poll that is due gets its turn."""
FIRST_BACK_OFF_S = 0.5
LONGEST_BACK_OFF_S = 5.0
DEAD_SHARE = 0.03
"""The share of the line's time that offline devices, or dead polls, may take from the others."""
MISSES_UNTIL_DEAD = 3
_DUE = attrgetter("_due")


def _new_backoff() -> Backoff:
    return Backoff(FIRST_BACK_OFF_S, LONGEST_BACK_OFF_S)


@dataclass(eq=False)
class Job:
    """Something to ask of a device now and then."""

    device: str
    period: float
    """Zero is as often as the line allows. With `math.inf`, once, and when the device returns."""
    attempt: Callable[[], Awaitable[bool | None]]
    """Make one attempt, report what it brought, and say whether the device answered.

    None means that it gave way before it asked anything. It then stays due.
    """
    retries: int = 0
    name: str = ""
    """What the log calls it, if the device answers other requests but not this one."""
    _cost: float = field(default=0.0, init=False)
    """How long its last attempt took."""
    _misses: int = field(default=0, init=False)
    """How many polls in a row have failed, retries and all."""
    _backoff: Backoff = field(default_factory=_new_backoff, init=False)
    """This is active while the poll is dead."""
    _due: float = field(default=-math.inf, init=False)
    _failures: int = field(default=0, init=False)
    """How many attempts of the present poll have failed."""


@dataclass
class _OfflineDevice:
    """When an offline device is probed next, and how long its last probe took."""

    backoff: Backoff
    due: float
    cost: float


class Scheduler:
    """Runs polls and writes one at a time.

    A write waits for the attempt in flight, not for its retries. An offline device gets no polls,
    only single probes at growing intervals. The scheduler tells the host who has answered and who
    has missed a poll.

    One poll alone cannot take a device offline: before the miss that would, the device is probed.
    A poll that keeps failing on a device that is online is dead. It gets single attempts at
    growing intervals, until it is answered again.
    """

    def __init__(
        self,
        host: Host,
        jobs: Sequence[Job],
        write: Callable[[Write], Awaitable[None]],
        probe: Callable[[str], Awaitable[bool | None]],
    ) -> None:
        self._host = host
        self._jobs = jobs
        self._write = write
        self._probe = probe
        self._offline: dict[str, _OfflineDevice] = {}
        self._misses: Counter[str] = Counter()
        self._pending_miss: tuple[Job, int] | None = None
        """The poll whose miss would take its device offline, and how many probes are left."""
        self._probes_rest_until = -math.inf
        self._urgent: set[Job] = set()
        self._last_was_urgent = False

    def hurry(self, job: Job, *, first: bool = False) -> None:
        """Make a job due now, for instance to see what a write did.

        With `first` it also passes overdue jobs, though such jobs get only every second turn.
        """
        if first:
            self._urgent.add(job)
        job._due = min(job._due, self._host.now())
        self._host.wakeup.fire()

    async def run(self) -> None:
        host = self._host
        writes_in_a_row = 0
        for each in self._jobs:
            each._due = host.now()
        while True:
            if self._offline:
                self._resume_returned_devices()
            now = host.now()
            job = self._next_job()
            poll_due = job._due if job else math.inf
            device, probe_due = self._next_probe(poll_due)
            starving = writes_in_a_row >= WRITES_PER_POLL and min(poll_due, probe_due) <= now
            if not starving and (write := host.take_write()):
                writes_in_a_row += 1
                await self._write(write)
                continue
            writes_in_a_row = 0
            if self._pending_miss:
                await self._probe_before_offline(*self._pending_miss)
            elif probe_due <= now:
                await self._run_probe(device)
            elif job and poll_due <= now:
                await self._run_job(job)
            else:
                await host.wakeup.wait(min(poll_due, probe_due))

    def _next_job(self) -> Job | None:
        """Return the job that is due first. Urgent jobs go ahead, but never twice in a row."""
        jobs = self._jobs
        if self._offline:
            jobs = [job for job in jobs if job.device not in self._offline]
        if self._urgent and not self._last_was_urgent:
            jobs = [job for job in jobs if job in self._urgent] or jobs
        return min(jobs, key=_DUE, default=None)

    def _resume_returned_devices(self) -> None:
        for device in [key for key in self._offline if not self._host.is_offline(key)]:
            del self._offline[device], self._misses[device]
            for job in self._jobs:
                if job.device == device:
                    job._due = self._host.now()
                    job._failures = 0
                    job._misses = 0
                    job._backoff.reset()

    def _next_probe(self, poll_due: float) -> tuple[str, float]:
        """Return the offline device that is probed next, and when."""
        if not self._offline:
            return "", math.inf
        device, offline = min(self._offline.items(), key=lambda item: item[1].due)
        if max(offline.due, self._host.now()) + offline.cost <= poll_due:
            return device, offline.due  # The line is idle, so the probe costs the others nothing.
        return device, max(offline.due, self._probes_rest_until)

    async def _run_job(self, job: Job) -> None:
        host = self._host
        started = host.now()
        answered = await job.attempt()
        if answered is None:
            return
        self._last_was_urgent = job in self._urgent
        if job._failures:
            host.retried(job.device)
        retries = 0 if job._backoff.active else job.retries
        if not answered and job._failures < retries:
            job._failures += 1
            return
        self._urgent.discard(job)
        job._failures = 0
        job._cost = host.now() - started
        job._due = max(job._due + job.period, host.now())
        if answered:
            job._misses = 0
            job._backoff.reset()
            self._answered(job.device)
            return
        job._misses += 1
        if job.period == math.inf:
            job._due = host.now() + FIRST_BACK_OFF_S
        if self._misses[job.device] + 1 < MISSES_UNTIL_OFFLINE:
            self._missed(job)
        else:
            # The single attempts of a dead poll are weak evidence, so the probe gets its retries.
            self._pending_miss = job, 1 + job.retries - retries

    async def _probe_before_offline(self, job: Job, probes_left: int) -> None:
        answered = await self._probe(job.device)
        if answered is None:
            return
        self._pending_miss = None
        if answered:
            self._answered(job.device)
            self._back_off_if_dead(job)
        elif probes_left > 1:
            self._pending_miss = job, probes_left - 1
        else:
            self._missed(job)

    def _answered(self, device: str) -> None:
        self._misses.pop(device, None)
        self._host.answered(device)

    def _missed(self, job: Job) -> None:
        host = self._host
        self._misses[job.device] += 1
        host.missed(job.device)
        if host.is_offline(job.device):
            backoff = _new_backoff()
            due = host.now() + backoff.next_pause()
            self._offline[job.device] = _OfflineDevice(backoff, due, job._cost)
        else:
            self._back_off_if_dead(job)

    def _back_off_if_dead(self, job: Job) -> None:
        if job._misses < MISSES_UNTIL_DEAD:
            return
        if not job._backoff.active:
            log.warning(
                "%s answers other requests, but %s gets no reply and is now asked less often",
                job.device,
                job.name or "one poll",
            )
        dead_time = sum(each._cost for each in self._jobs if each is job or each._backoff.active)
        job._backoff.longest = max(LONGEST_BACK_OFF_S, dead_time / DEAD_SHARE)
        job._due = max(job._due, self._host.now() + job._backoff.next_pause())

    async def _run_probe(self, device: str) -> None:
        host = self._host
        started = host.now()
        answered = await self._probe(device)
        if answered is None:
            return
        if answered:
            self._answered(device)
            return
        offline = self._offline[device]
        offline.cost = host.now() - started
        # Slow lines would otherwise do nothing but probe whenever they are idle.
        offline.due = host.now() + max(offline.backoff.next_pause(), 2 * offline.cost)
        self._probes_rest_until = started + offline.cost / DEAD_SHARE
