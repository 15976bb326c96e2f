"""Everything that outlives a restart: last commands, notes and events. Every call blocks."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from bridge.core.storage.database import FILE_NAME
from bridge.core.storage.directory import InUse
from bridge.core.storage.reader import read_database
from bridge.core.storage.rows import Changes, Rows, note_changes, to_json
from bridge.core.storage.store import Store
from bridge.model import UserError, Value

__all__ = ["FILE_NAME", "InUse", "LastCommand", "Outgoing", "StateFile", "peek_notes"]


class LastCommand(NamedTuple):
    """The last command to an output."""

    identity: str
    raw: Value
    utc: float


class Outgoing(NamedTuple):
    """An event that waits for the broker."""

    number: int
    device: str
    """The device is named as `bus/device`."""
    payload: str


class StateFile(Store):
    """The stored commands, notes and events.

    Reads never fail. A write raises `sqlite3.Error` when the disk fails, and then has no effect.
    """

    def __init__(self, directory: Path) -> None:
        super().__init__(directory)
        self._last_number: int = max((key[1] for key in self.rows.table("outbox")), default=0)

    def commands(self) -> dict[tuple[str, str], LastCommand]:
        """Return the last commands, by `bus/device` and source."""
        rows = self.rows.table("commanded")
        return {
            (device, source): LastCommand(identity, msgspec.json.decode(raw), utc)
            for (_, device, source), (identity, raw, utc) in rows.items()
        }

    def set_commands(self, commands: Mapping[tuple[str, str], LastCommand | None]) -> None:
        changes: Changes = {("commanded", *key): None for key in commands}
        for key, command in commands.items():
            if command is not None:
                row = (command.identity, to_json(command.raw), float(command.utc))
                changes["commanded", *key] = row
        self.commit(changes)

    def notes(self, bus: str) -> dict[str, Any]:
        return self.rows.notes(bus)

    def store(
        self,
        bus: str,
        notes: Mapping[str, Any],
        event: tuple[str, str] | None = None,
    ) -> int | None:
        """Store notes, and an event's `bus/device` and payload: all of it or nothing.

        Returns the event's number in the outbox.
        """
        changes = note_changes(bus, notes)
        number = None
        if event:
            device, payload = event
            count, _ = self.rows.get(("last_events", device)) or (0, "")
            number = self.next_event_number()
            changes["outbox", number] = event
            changes["last_events", device] = (count + 1, payload)
        self.commit(changes)
        return number

    def next_event_number(self) -> int:
        """Return a number for the outbox that this run has not given before."""
        self._last_number += 1
        return self._last_number

    def last_events(self) -> dict[str, tuple[int, str]]:
        """Return how many events each `bus/device` has had, and its last event."""
        rows = self.rows.table("last_events")
        return {device: (count, payload) for (_, device), (count, payload) in rows.items()}

    def outbox_size(self) -> int:
        return len(self.rows.table("outbox"))

    def outbox(self, after: int, limit: int) -> list[Outgoing]:
        rows = self.rows.table("outbox").items()
        later = (Outgoing(number, *row) for (_, number), row in rows if number > after)
        return list(itertools.islice(later, limit))


def peek_notes(directory: Path, owner: str) -> dict[str, Any]:
    """Read the notes in another state directory, without its lock and without changing it."""
    try:
        return Rows(read_database(directory / FILE_NAME).rows).notes(owner)
    except (UserError, OSError):
        return {}
