"""The core, as a running driver sees it."""

import asyncio
import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any

from bridge.model import messages, metrics
from bridge.model.commissioning import Direction
from bridge.model.history import EarlierSample
from bridge.model.metrics import Metric
from bridge.model.quality import Quality
from bridge.model.sources import Value
from bridge.model.wakeup import Wakeup
from bridge.model.writes import SUPERSEDED, Cause, Outcome, Write

MISSES_UNTIL_OFFLINE = 3
_EARLIER_SAMPLES_A_MESSAGE = 500

Send = Callable[[messages.FromAdapter], None]


class LinkError(StrEnum):
    """The ways in which an exchange can fail. Each is a label of the link error metric."""

    TIMEOUT = "timeout"
    CHECKSUM = "checksum"
    FRAMING = "framing"
    UNEXPECTED = "unexpected"


class Host:
    """Takes a driver's reports and hands it writes. Only `save` and `emit` wait for the core.

    Times are seconds on the event loop's clock, which is virtual in tests. The constructor and
    `deliver` are the core's side and not part of the contract.
    """

    def __init__(
        self,
        send: Send,
        *,
        notes: Mapping[str, Any],
        directory: Path,
        read_only: bool,
        utc: Callable[[], float] = time.time,
    ) -> None:
        self.notes: Mapping[str, Any] = dict(notes)
        """What had been saved for this bus when its process started."""
        self.directory = directory
        """Where this bus may keep files for the user. It may not exist yet."""
        self.utc = utc
        """Gives the wall clock, in seconds since 1970. Never use it for intervals."""
        self.wakeup = Wakeup()
        """Fires when a write arrives, a device returns or `has_room` changes."""
        self.has_room = True
        """False while the core cannot store events. Leave a device's queue unread until then."""
        self._send = send
        self._loop = asyncio.get_running_loop()
        self._read_only = read_only
        self._tracing = False
        self._port_fault: str | None = None
        self._misses: Counter[str] = Counter()
        self._causes: dict[str, str] = {}
        self._queued: dict[int, tuple[Write, asyncio.TimerHandle]] = {}
        self._taken: dict[int, Write] = {}
        self._storing: dict[int, asyncio.Future[bool]] = {}
        self._store_ids = itertools.count()

    def now(self) -> float:
        """Return the time on the event loop's clock, in seconds."""
        return self._loop.time()

    def intercept(self, take: Send) -> Send:
        """Give all later messages to `take`, and return the function that passes them on.

        This is for the kit, not for drivers.
        """
        pass_on = self._send
        self._send = take
        return pass_on

    # Readings and liveness

    def report(
        self,
        device: str,
        values: Mapping[str, Value | None],
        sampled: float | None = None,
        *,
        quality: Quality = Quality.GOOD,
    ) -> None:
        """Report raw values by source; None makes a point `invalid`. Age runs from `sampled`.

        `quality` is for a device that judges its own values, as another gateway does.
        """
        when = self.now() if sampled is None else sampled
        self._send(messages.Readings(device, dict(values), when, quality))

    def vouch(self, device: str, until: float) -> None:
        """Say that all of the device's values hold until then, even those that have not changed.

        From then on they are `stale`, until the next call. The core keeps this time itself, so it
        also holds if the driver hangs.
        """
        self._send(messages.Vouched(device, until))

    def report_earlier(self, device: str, samples: Iterable[EarlierSample]) -> None:
        """Report samples that arrive late, oldest first, with their times on the clock of `now`.

        They go to the history if the site keeps one, and never to a point's live value.
        """
        copies = [(each.time, each.lasts, dict(each.values)) for each in samples]
        for start in range(0, len(copies), _EARLIER_SAMPLES_A_MESSAGE):
            self._send(messages.Earlier(device, copies[start : start + _EARLIER_SAMPLES_A_MESSAGE]))

    def answered(self, device: str, when: float | None = None) -> None:
        """The device has shown that it is alive. Nothing else brings it online."""
        self._causes.pop(device, None)
        if self._misses.pop(device, 0) >= MISSES_UNTIL_OFFLINE:
            self.wakeup.fire()
        self._send(messages.Answered(device, self.now() if when is None else when))

    def missed(self, device: str) -> None:
        """A poll has failed, retries and all. The third in a row takes the device offline."""
        self._misses[device] += 1
        if self._misses[device] == MISSES_UNTIL_OFFLINE:
            self._send(messages.Offline(device, self._causes.get(device)))

    def explain(self, device: str, cause: str) -> None:
        """Say what was heard in place of an answer, and which setting would help.

        The log, the status page and `read` show it while the device is offline. Keep the text the
        same for as long as the cause is, because each new text is logged.
        """
        cause = _encodable(cause)
        if self._causes.get(device) != cause:
            self._causes[device] = cause
            if self.is_offline(device):
                self._send(messages.Offline(device, cause))

    def offline(self, device: str, cause: str) -> None:
        """Take the device offline at once, where it is known to be gone. See `explain`."""
        self.explain(device, cause)
        if not self.is_offline(device):
            self._misses[device] = MISSES_UNTIL_OFFLINE - 1
            self.missed(device)

    def is_offline(self, device: str) -> bool:
        """Say whether the device has missed enough polls in a row to be offline."""
        return self._misses.get(device, 0) >= MISSES_UNTIL_OFFLINE

    def restarted(self, device: str) -> None:
        """The device has lost what it was told, so its `assumed` values become `unknown`."""
        self._send(messages.Restarted(device))

    def port_up(self) -> None:
        """The port has been opened, so writes are taken again."""
        self._port_fault = None
        self._misses.clear()
        self._causes.clear()
        self._send(messages.PortState(True))

    def port_down(self, reason: str, *, keep_taken: bool = False) -> None:
        """Takes every device offline, and fails every write until `port_up`.

        With `keep_taken`, the driver finishes the writes that it has taken. That is for writes
        that a server holds, which may yet reach their device.
        """
        self._port_fault = reason
        self._send(messages.PortState(False, _encodable(reason)))
        while write := self.take_write():
            self.not_sent(write, f"the port is down: {reason}")
        if keep_taken:
            return
        for write in list(self._taken.values()):
            self.finish(write, Outcome.FAILED, f"the port is down: {reason}")

    # Link health

    def requested(self, device: str, seconds: float) -> None:
        """Count one request, and how long it held the line."""
        self.measure(metrics.REQUESTS, 1, device)
        self.measure(metrics.DURATION, seconds)
        self.busy(seconds)

    def retried(self, device: str) -> None:
        """Count one request that was sent again."""
        self.measure(metrics.RETRIES, 1, device)

    def busy(self, seconds: float) -> None:
        """Count time for which the line was occupied by something other than a request."""
        self.measure(metrics.BUSY, seconds)

    def link_error(self, device: str | None, kind: LinkError) -> None:
        """Count a fault; with None, one that no configured device can be blamed for."""
        self._send(messages.LinkFault(device or "", kind))

    def measure(self, metric: Metric, amount: float = 1, device: str = "") -> None:
        """Add to a counter, set a gauge or enter a histogram."""
        standard = any(metric is other for other in metrics.STANDARD)
        self._send(messages.Measured(metric.name, standard, device, amount))

    def trace(self, direction: Direction, data: bytes, when: float) -> None:
        """Show bytes to whoever is tracing the bus. The kit's `Line` does this."""
        if self._tracing:
            self._send(messages.Traffic(when, direction, data))

    # Writes

    @property
    def has_writes(self) -> bool:
        """True if `take_write` has a write waiting."""
        return bool(self._queued)

    def take_write(self) -> Write | None:
        """The oldest waiting write, which the caller must `finish`. Untaken ones expire."""
        while self._queued:
            write, expiry = next(iter(self._queued.values()))
            expiry.cancel()
            # After a freeze or a suspend, the driver may run before the timers that are due.
            if self.now() > write.deadline:
                self._expire(write)
                continue
            del self._queued[write.id]
            self._taken[write.id] = write
            return write
        return None

    def finish(
        self,
        write: Write,
        outcome: Outcome,
        reason: str | None = None,
        *,
        cause: Cause | None = None,
        unsent: bool = False,
    ) -> None:
        """Give a write its outcome. Each write that was taken gets exactly one.

        `cause` and `unsent` pass on what another gateway has said of a write that it did not send.
        """
        self._taken.pop(write.id, None)
        text = None if reason is None else _encodable(reason)
        self._send(messages.Finished(write.id, outcome, text, unsent, self.now(), cause))

    def not_sent(self, write: Write, reason: str) -> None:
        """Fail a write of which certainly no byte has left, so its output keeps its last value."""
        self._taken.pop(write.id, None)
        text = _encodable(f"not sent: {reason}")
        self._send(messages.Finished(write.id, Outcome.FAILED, text, unsent=True))

    # What outlives a restart

    async def save(self, notes: Mapping[str, Any]) -> bool:
        """Store JSON values by key, all or none; None deletes a key. True once they are on disk."""
        return await self._store(notes, None, can_wait=False)

    async def emit(
        self,
        device: str,
        event_type: str,
        fields: Mapping[str, Any],
        *,
        utc: float | None = None,
        notes: Mapping[str, Any] | None = None,
        can_wait: bool = False,
    ) -> bool:
        """Store an event, with `notes` in the same transaction. True once it is on disk.

        Without room the event is dropped, counted and logged. With `can_wait` it is not counted
        as dropped: the caller keeps it, and tries again when `has_room`.
        """
        event = messages.Event(device, event_type, self.utc() if utc is None else utc, dict(fields))
        return await self._store(notes or {}, event, can_wait)

    async def _store(
        self, notes: Mapping[str, Any], event: messages.Event | None, can_wait: bool
    ) -> bool:
        number = next(self._store_ids)
        answer: asyncio.Future[bool] = self._loop.create_future()
        self._storing[number] = answer
        self._send(messages.Store(number, dict(notes), event, can_wait))
        try:
            return await answer
        finally:
            del self._storing[number]

    # The core's side

    def deliver(self, message: messages.FromCore) -> None:
        match message:
            case Write():
                self._queue(message)
            case messages.Withdraw():
                self._withdraw(message.id)
            case messages.Stored():
                if (answer := self._storing.get(message.id)) and not answer.done():
                    answer.set_result(message.done)
            case messages.Room():
                self.has_room = message.free
                self.wakeup.fire()
            case messages.Tracing():
                self._tracing = message.on

    def _queue(self, write: Write) -> None:
        if self._read_only:
            self.finish(write, Outcome.REJECTED, "the bus is read-only")
        elif self._port_fault is not None:
            self.not_sent(write, f"the port is down: {self._port_fault}")
        else:
            expiry = self._loop.call_at(write.deadline, self._expire, write)
            self._queued[write.id] = write, expiry
            self.wakeup.fire()

    def _withdraw(self, number: int) -> None:
        """A write that the driver has taken is not withdrawn. It gets its own outcome."""
        if number in self._queued:
            _, expiry = self._queued.pop(number)
            expiry.cancel()
            self._send(messages.Finished(number, Outcome.REJECTED, SUPERSEDED, unsent=True))

    def _expire(self, write: Write) -> None:
        del self._queued[write.id]
        self.not_sent(write, "the bus was not free before the deadline")


def _encodable(text: str) -> str:
    """A port's path may hold bytes that are not UTF-8, which a message could not carry."""
    return text.encode(errors="backslashreplace").decode()
