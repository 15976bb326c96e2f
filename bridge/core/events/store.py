"""What adapters store: their notes, and events, which wait in the outbox for the broker."""

import logging
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec

from bridge.config.planning import builtin_sources
from bridge.core.points.live import Bus, Device, iso_time
from bridge.core.points.table import Table
from bridge.core.storage.async_store import Disk, DiskError
from bridge.core.storage.state_file import Outgoing, StateFile
from bridge.model import clock, messages

log = logging.getLogger("events")

MAX_STORE_BYTES = 256 * 1024
RECENT = 100
MAX_TIMED = 10_000
"""For this many waiting events the time of storing is known. Others count from their own time."""
_LAST_YEAR_9999 = 253_402_300_799


class Events:
    """Stores events and notes, and knows how many events wait and for how long."""

    def __init__(self, table: Table, disk: Disk, limit: int, delivering: bool) -> None:
        """If nobody is `delivering`, the outbox keeps the newest `limit` events."""
        self.limit = limit
        self.waiting = disk.file.outbox_size()
        self.dropped = 0
        self.generation = 0
        """Rises when the outbox has been replaced, so that its numbers may mean other events."""
        self.recent: deque[tuple[str, dict[str, Any]]] = deque(maxlen=RECENT)
        """The latest since the bridge started, each with its `bus/device`."""
        self.collecting = True
        """While False, devices that have a queue of their own keep their events in it."""
        self.on_room: Callable[[], None] = lambda: None
        self._table = table
        self._disk = disk
        self._delivering = delivering
        self._last = disk.file.last_events()
        self._started = clock.now()
        self._stored_at: dict[int, float] = {}
        self._oldest = _oldest(disk.file)
        self._had_room = self.has_room
        disk.on_change = self._check_room

    @property
    def has_room(self) -> bool:
        full = self._delivering and self.waiting >= self.limit
        return self.collecting and self._disk.fault is None and not full

    def oldest_age(self) -> float:
        """For how many seconds the oldest event in the outbox has waited. 0 if there is none."""
        if self._oldest is None:
            return 0.0
        if self._oldest.number in self._stored_at:
            return clock.now() - self._stored_at[self._oldest.number]
        # It is from before the start, so it has waited for at least as long as the bridge has run.
        age = clock.now() - self._started
        with suppress(KeyError, TypeError, ValueError):
            happened = datetime.fromisoformat(msgspec.json.decode(self._oldest.payload)["time"])
            age = max(age, time.time() - happened.timestamp())
        return age

    async def reread(self) -> None:
        """Take up what `fieldbridge state` has changed in the file."""
        self.waiting, self._last, self._oldest = await self._disk.read(
            lambda file: (file.outbox_size(), file.last_events(), _oldest(file))
        )
        self._stored_at.clear()
        self.generation += 1
        self._check_room()
        for observer in self._table.observers:
            observer.event_stored()

    def restore(self, bus: Bus) -> None:
        for device in bus.devices.values():
            self._show(device)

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
        full = event is not None and self.waiting >= self.limit
        if full and self._delivering:
            self.refuse(bus, store, "the outbox is full")
            return False
        growth = int(event is not None and not full)
        self.waiting += growth
        try:
            number, self._oldest = await self._disk.write(
                lambda file: (file.store(bus.plan.key, store.notes, event, full), _oldest(file))
            )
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

    async def outgoing(self, after: int, limit: int) -> list[Outgoing]:
        """Raises `DiskError`."""
        return await self._disk.read(lambda file: file.outbox(after, limit))

    async def delivered(self, up_to: int) -> None:
        """Remove every event up to this number. Raises `DiskError`."""
        earliest = await self.outgoing(0, self.waiting)
        await self.remove([event.number for event in earliest if event.number <= up_to])

    async def remove(self, numbers: Sequence[int]) -> None:
        """Take delivered events out of the outbox. Raises `DiskError`."""
        gone, self._oldest = await self._disk.write(
            lambda file: (file.remove_events(numbers), _oldest(file))
        )
        self.waiting -= gone
        for number in numbers:
            self._stored_at.pop(number, None)
        self._check_room()

    def _announce(self, device: Device, payload: str) -> None:
        self._last[device.path] = self._last.get(device.path, (0, ""))[0] + 1, payload
        device.bus.counters.events[device.plan.key] += 1
        self.recent.append((device.path, msgspec.json.decode(payload)))
        log.log(logging.DEBUG if self._delivering else logging.INFO, "%s: %s", device.path, payload)
        if self._table.buses.get(device.bus.plan.key) is device.bus:
            self._show(device)
            self._table.commit()
        for observer in self._table.observers:
            observer.event_stored()

    def _show(self, device: Device) -> None:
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


def _oldest(file: StateFile) -> Outgoing | None:
    return next(iter(file.outbox(0, 1)), None)


def _payload(event: messages.Event) -> str:
    if not 0 <= event.utc <= _LAST_YEAR_9999:
        raise ValueError(f"{event.utc} is no time")
    head = {"event_type": event.event_type, "time": iso_time(event.utc), "id": str(uuid.uuid4())}
    # An adapter cannot replace the header with fields of the same names.
    own = {name: value for name, value in event.fields.items() if name not in head}
    return msgspec.json.encode(head | own).decode()
