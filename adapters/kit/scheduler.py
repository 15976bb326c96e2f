"""Whose turn it is on a polled bus."""

import logging
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

from bridge.model import Host, Write
from bridge.model.host import MISSES_UNTIL_OFFLINE

log = logging.getLogger(__name__)

WRITES_PER_POLL = 4
"""After this many writes in a row, one poll that is due gets its turn."""
FIRST_BACK_OFF_S = 0.5
LONGEST_BACK_OFF_S = 5.0
DEAD_SHARE = 0.03
"""The share of the line's time that offline devices, or dead polls, may take from the others."""
MISSES_UNTIL_DEAD = 3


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
    _back_off: float = field(default=0.0, init=False)
    """Above zero while the poll is dead."""
    _due: float = field(default=-math.inf, init=False)
    _failures: int = field(default=0, init=False)
    _first: bool = field(default=False, init=False)


@dataclass
class _OfflineDevice:
    back_off: float
    due: float
    cost: float = 0.0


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
        self._last_was_urgent = False

    def hurry(self, job: Job, *, first: bool = False) -> None:
        """Make a job due now, for instance to see what a write did.

        With `first` it also passes overdue jobs, though such jobs get only every second turn.
        """
        job._first |= first
        job._due = min(job._due, self._host.now())
        self._host.wakeup.fire()

    async def run(self) -> None:
        host = self._host
        writes_in_a_row = 0
        for each in self._jobs:
            each._due = host.now()
        while True:
            self._resume_returned_devices()
            now = host.now()
            present = [job for job in self._jobs if job.device not in self._offline]
            urgent = [] if self._last_was_urgent else [job for job in present if job._first]
            job = min(urgent or present, key=lambda job: job._due, default=None)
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

    def _resume_returned_devices(self) -> None:
        for device in [key for key in self._offline if not self._host.is_offline(key)]:
            del self._offline[device], self._misses[device]
            for job in self._jobs:
                if job.device == device:
                    job._due, job._failures = self._host.now(), 0
                    job._misses, job._back_off = 0, 0.0

    def _next_probe(self, poll_due: float) -> tuple[str, float]:
        if not self._offline:
            return "", math.inf
        device, offline = min(self._offline.items(), key=lambda item: item[1].due)
        if max(offline.due, self._host.now()) + offline.cost <= poll_due:
            return device, offline.due  # the line is idle, so it costs the others nothing
        return device, max(offline.due, self._probes_rest_until)

    async def _run_job(self, job: Job) -> None:
        host = self._host
        started = host.now()
        if (answered := await job.attempt()) is None:
            return
        self._last_was_urgent = job._first
        if job._failures:
            host.retried(job.device)
        retries = 0 if job._back_off else job.retries
        job._first &= not answered and job._failures < retries
        if not answered and job._failures < retries:
            job._failures += 1
            return
        job._failures, job._cost = 0, host.now() - started
        job._due = max(job._due + job.period, host.now())
        if answered:
            job._misses, job._back_off = 0, 0.0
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
        del self._misses[device]
        self._host.answered(device)

    def _missed(self, job: Job) -> None:
        host = self._host
        self._misses[job.device] += 1
        host.missed(job.device)
        if host.is_offline(job.device):
            due = host.now() + FIRST_BACK_OFF_S
            self._offline[job.device] = _OfflineDevice(FIRST_BACK_OFF_S, due, job._cost)
        else:
            self._back_off_if_dead(job)

    def _back_off_if_dead(self, job: Job) -> None:
        if job._misses < MISSES_UNTIL_DEAD:
            return
        if not job._back_off:
            log.warning(
                "%s answers other requests, but %s gets no reply and is now asked less often",
                job.device,
                job.name or "one poll",
            )
        job._back_off = max(2 * job._back_off, FIRST_BACK_OFF_S)
        dead_time = sum(each._cost for each in self._jobs if each._back_off)
        job._back_off = min(job._back_off, max(LONGEST_BACK_OFF_S, dead_time / DEAD_SHARE))
        job._due = max(job._due, self._host.now() + job._back_off)

    async def _run_probe(self, device: str) -> None:
        host = self._host
        started = host.now()
        if (answered := await self._probe(device)) is None:
            return
        if answered:
            self._answered(device)
            return
        offline = self._offline[device]
        offline.cost = host.now() - started
        offline.back_off = min(2 * offline.back_off, LONGEST_BACK_OFF_S)
        # Slow lines would otherwise do nothing but probe whenever they are idle.
        offline.due = host.now() + max(offline.back_off, 2 * offline.cost)
        self._probes_rest_until = started + offline.cost / DEAD_SHARE
