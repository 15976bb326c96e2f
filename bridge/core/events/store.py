"""What adapters store: their notes, and events, which wait in the outbox for the outputs."""

import itertools
import logging
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, TypeVar

import msgspec

from bridge.config.planning import builtin_sources
from bridge.core.events.outbox import Outbox, Summary, Undelivered
from bridge.core.points.live import Bus, Device, iso_time
from bridge.core.points.table import Table
from bridge.core.storage.async_store import Disk, DiskError
from bridge.core.storage.state_file import Outgoing, StateFile
from bridge.model import clock, messages

log = logging.getLogger("events")

Numbers = TypeVar("Numbers", bound=Collection[int])

MAX_STORE_BYTES = 256 * 1024
UNDELIVERED_LIMIT = 100_000
"""If no output delivers events, the outbox keeps this many of the newest."""
RECENT = 100
MAX_TIMED = 10_000
"""For this many waiting events the time of storing is known. Others count from their own time."""
_LAST_YEAR_9999 = 253_402_300_799


class Events:
    """Stores events and notes, and knows how many events wait and for how long.

    A full outbox refuses new events, so that devices keep them. It drops its oldest instead if no
    output delivers events, or if one has delivered that event: an output that is down must not
    hold back the others.
    """

    def __init__(self, table: Table, disk: Disk, limits: Mapping[str, int]) -> None:
        """`limits` has, for each output that delivers events, how many may wait."""
        self.waiting = disk.file.outbox_size()
        self.dropped = 0
        """How many events were refused, and could not wait in their devices."""
        self.overtaken: Counter[str] = Counter()
        """By output, how many events had to leave a full outbox before it had delivered them."""
        self.generation = 0
        """Rises when the outbox has been replaced, so that its numbers may mean other events."""
        self.recent: deque[tuple[str, dict[str, Any]]] = deque(maxlen=RECENT)
        """The latest since the bridge started, each with its `bus/device`."""
        self.collecting = True
        """While False, devices that have a queue of their own keep their events in it."""
        self.on_room: Callable[[], None] = lambda: None
        self._table = table
        self._disk = disk
        self._limits = limits
        self._outbox = Outbox(disk.file, limits)
        self._summary = self._outbox.summary()
        self._last = disk.file.last_events()
        self._started = clock.now()
        self._stored_at: dict[int, float] = {}
        self._had_room = self.has_room
        disk.on_change = self._check_room

    @property
    def limit(self) -> int:
        return max(self._limits.values(), default=UNDELIVERED_LIMIT)

    @property
    def has_room(self) -> bool:
        return self.collecting and self._disk.fault is None and not self._is_blocked

    @property
    def _is_blocked(self) -> bool:
        may_drop_oldest = not self._limits or self._summary.oldest_was_delivered
        return self.waiting >= self.limit and not may_drop_oldest

    def backlog(self, output: str) -> Undelivered:
        return self._summary.backlogs.get(output, Undelivered())

    def age(self, event: Outgoing) -> float:
        """For how many seconds an event has been in the outbox."""
        if event.number in self._stored_at:
            return clock.now() - self._stored_at[event.number]
        # It is from before the start, so it has waited for at least as long as the bridge has run.
        age = clock.now() - self._started
        with suppress(KeyError, TypeError, ValueError):
            happened = datetime.fromisoformat(msgspec.json.decode(event.payload)["time"])
            age = max(age, time.time() - happened.timestamp())
        return age

    async def set_limits(self, limits: Mapping[str, int]) -> None:
        """Change which outputs deliver events."""

        def set_outputs(file: StateFile) -> Summary:
            self._outbox.set_outputs(limits)
            return self._outbox.summary()

        self._limits = limits
        # If the disk fails, the events that nobody waits for are removed at the next start.
        with suppress(DiskError):
            self._summary = await self._disk.read(set_outputs)
            if self._summary.oldest_was_delivered:
                await self._remove(self._outbox.remove_finished)
        self._check_room()

    async def reread(self) -> None:
        """Take up what `fieldbridge state` has changed in the file."""

        def read(file: StateFile) -> tuple[int, dict[str, tuple[int, str]], Summary]:
            self._outbox.reread()
            return file.outbox_size(), file.last_events(), self._outbox.summary()

        self.waiting, self._last, self._summary = await self._disk.read(read)
        self._stored_at.clear()
        self.generation += 1
        self._check_room()
        for observer in self._table.observers:
            observer.event_stored()

    def restore(self, bus: Bus) -> None:
        for device in bus.devices.values():
            self.show_last(device)

    async def notes(self, bus: str) -> dict[str, Any]:
        return await self._disk.read(lambda file: file.notes(bus))

    async def store(self, bus: Bus, store: messages.Store) -> bool:
        """True once it is on disk."""
        try:
            device = bus.devices[store.event.device] if store.event else None
            payload = _payload(store.event) if store.event else ""
            if len(payload) + len(msgspec.json.encode(store.notes)) > MAX_STORE_BYTES:
                raise ValueError(f"it is larger than {MAX_STORE_BYTES >> 10} KiB")
        except (KeyError, TypeError, ValueError) as error:
            log.error("%s: cannot store what the adapter sent: %s", bus.plan.key, error)
            self.refuse(bus, store, "it cannot be stored")
            return False
        event = (device.path, payload) if device else None
        if event and self._is_blocked:
            self.refuse(bus, store, "the outbox is full")
            return False
        make_room = event is not None and self.waiting >= self.limit

        def write(file: StateFile) -> tuple[int | None, Summary]:
            return file.store(bus.plan.key, store.notes, event), self._outbox.summary()

        growth = 1 if event else 0
        self.waiting += growth
        try:
            if make_room:
                await self._drop_oldest()
            number, self._summary = await self._disk.write(write)
        except DiskError as error:
            self.waiting -= growth
            self.refuse(bus, store, error.strerror or "")
            return False
        finally:
            self._check_room()
        if number is not None and len(self._stored_at) < MAX_TIMED:
            self._stored_at[number] = clock.now()
        if device:
            self._announce(device, payload)
        return True

    def refuse(self, bus: Bus, store: messages.Store, reason: str) -> None:
        if (event := store.event) and not store.can_wait:
            self.dropped += 1
            path = f"{bus.plan.key}/{event.device}"
            log.warning("%s: dropped a %s event: %s", path, event.event_type, reason)

    async def waiting_for(self, output: str, after: int, limit: int) -> list[Outgoing]:
        """Raises `DiskError`."""
        return await self._disk.read(lambda file: self._outbox.waiting_for(output, after, limit))

    async def mark_delivered(self, output: str, numbers: Sequence[int]) -> None:
        """Raises `DiskError`."""
        await self._remove(lambda: self._outbox.mark_delivered(output, numbers))

    async def _remove(self, remove: Callable[[], Numbers]) -> Numbers:
        """Run a change of the outbox that returns the numbers of the events that have left it."""
        gone, self._summary = await self._disk.write(
            lambda file: (remove(), self._outbox.summary())
        )
        self.waiting -= len(gone)
        for number in gone:
            self._stored_at.pop(number, None)
        self._check_room()
        return gone

    async def _drop_oldest(self) -> None:
        dropped = await self._remove(self._outbox.drop_oldest)
        for output in itertools.chain(*dropped.values()):
            if not self.overtaken[output]:
                log.warning("the outbox is full, so the %s output misses its oldest events", output)
            self.overtaken[output] += 1

    def _announce(self, device: Device, payload: str) -> None:
        self._last[device.path] = self._last.get(device.path, (0, ""))[0] + 1, payload
        device.bus.counters.events[device.plan.key] += 1
        self.recent.append((device.path, msgspec.json.decode(payload)))
        log.log(logging.DEBUG if self._limits else logging.INFO, "%s: %s", device.path, payload)
        if self._table.buses.get(device.bus.plan.key) is device.bus:
            self.show_last(device)
            self._table.commit()
        for observer in self._table.observers:
            observer.event_stored()

    def show_last(self, device: Device) -> None:
        """Give the points that count a device's events, or show the last, their values."""
        count, payload = self._last.get(device.path, (0, ""))
        now = self._table.now()
        self._table.report(device, {builtin_sources.EVENT_COUNT: count}, now)
        if not payload or not device.last_event_sources:
            return
        fields = msgspec.json.decode(payload)
        utc = datetime.fromisoformat(fields["time"]).timestamp()
        for source in device.last_event_sources:
            value = fields.get(source.removeprefix(builtin_sources.LAST_EVENT))
            values = {source: None if isinstance(value, list | dict) else value}
            self._table.report(device, values, now - (time.time() - utc))
            for point in device.by_source[source]:
                point.utc = utc

    def _check_room(self) -> None:
        if self.has_room != self._had_room:
            self._had_room = self.has_room
            if self.collecting and self._disk.fault is None and not self.has_room:
                log.warning("the outbox is full: devices keep their events until it drains")
            self.on_room()


def _payload(event: messages.Event) -> str:
    if not 0 <= event.utc <= _LAST_YEAR_9999:
        raise ValueError(f"{event.utc} is no time")
    head = {"event_type": event.event_type, "time": iso_time(event.utc), "id": str(uuid.uuid4())}
    # An adapter cannot replace the header with fields of the same names.
    own = {name: value for name, value in event.fields.items() if name not in head}
    return msgspec.json.encode(head | own).decode()
