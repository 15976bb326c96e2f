"""Which output has delivered which event. Every call blocks, and runs on the disk's thread.

An event leaves the state file when every output that delivers events has delivered it. Until then
a note names the outputs that have. The note's key is a digest of the event, because a restore can
renumber events. A site with one such output never writes a note.
"""

import hashlib
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from bridge.core.storage.rows import Changes, note_changes
from bridge.core.storage.state_file import Outgoing, StateFile

OWNER = "@delivered"
VERSION = 1


class Undelivered(NamedTuple):
    """The events that wait for one output."""

    size: int = 0
    oldest: Outgoing | None = None


class Summary(NamedTuple):
    """The outbox at one moment, for the event loop to look at."""

    backlogs: Mapping[str, Undelivered]
    """By output."""
    oldest_was_delivered: bool
    """An output has delivered the oldest event, which waits only for another."""


class Outbox:
    """The events in the state file, and the outputs that are yet to deliver them."""

    def __init__(self, file: StateFile, outputs: Collection[str]) -> None:
        self._file = file
        self._outputs = frozenset(outputs)
        self._delivered_by: dict[int, frozenset[str]] = {}
        self.reread()

    def reread(self) -> None:
        notes = self._file.notes(OWNER)
        self._delivered_by = {}
        for event in self._events() if notes else ():
            note = notes.get(_digest(event))
            if isinstance(note, dict) and note.get("version") == VERSION:
                self._delivered_by[event.number] = frozenset(note["outputs"])

    def set_outputs(self, outputs: Collection[str]) -> None:
        """Change who delivers events. It writes nothing."""
        self._outputs = frozenset(outputs)

    def remove_finished(self) -> list[int]:
        """Remove the events that waited only for an output that is gone, and return them."""
        notes = dict.fromkeys(self._file.notes(OWNER))
        if not notes:
            return []
        finished = []
        for event in self._events():
            if self._is_finished(self._delivered_by.get(event.number, frozenset())):
                finished.append(event.number)
            else:
                notes.pop(_digest(event), None)
        self._commit(finished, notes)
        return finished

    def summary(self) -> Summary:
        backlogs = {}
        for output in self._outputs:
            delivered = sum(output in outputs for outputs in self._delivered_by.values())
            oldest = next(self._waiting_for(output, after=0), None)
            backlogs[output] = Undelivered(self._file.outbox_size() - delivered, oldest)
        first = next(self._events(), None)
        return Summary(backlogs, first is not None and first.number in self._delivered_by)

    def waiting_for(self, output: str, after: int, limit: int) -> list[Outgoing]:
        return list(itertools.islice(self._waiting_for(output, after), limit))

    def mark_delivered(self, output: str, numbers: Iterable[int]) -> list[int]:
        """Returns the events that have left the file."""
        finished, marks = [], {}
        notes: dict[str, Any] = {}
        for number in numbers:
            row = self._file.rows.get(("outbox", number))
            if row is None:
                continue
            digest = _digest(Outgoing(number, *row))
            outputs = self._delivered_by.get(number, frozenset()) | {output}
            if not self._is_finished(outputs):
                marks[number] = outputs
                notes[digest] = {"version": VERSION, "outputs": sorted(outputs)}
                continue
            finished.append(number)
            if number in self._delivered_by:
                notes[digest] = None
        self._commit(finished, notes)
        self._delivered_by |= marks
        return finished

    def drop_oldest(self) -> dict[int, frozenset[str]]:
        """Remove the oldest event, if any. Returns its number with the outputs that missed it."""
        oldest = next(self._events(), None)
        if oldest is None:
            return {}
        delivered_by = self._delivered_by.get(oldest.number, frozenset())
        self._commit([oldest.number], {_digest(oldest): None} if delivered_by else {})
        return {oldest.number: self._outputs - delivered_by}

    def _is_finished(self, delivered_by: frozenset[str]) -> bool:
        return bool(delivered_by) and delivered_by >= self._outputs

    def _events(self, after: int = 0) -> Iterator[Outgoing]:
        rows = self._file.rows.table("outbox").items()
        return (Outgoing(number, *row) for (_, number), row in rows if number > after)

    def _waiting_for(self, output: str, after: int) -> Iterator[Outgoing]:
        for (_, number), row in self._file.rows.table("outbox").items():
            if number > after and output not in self._delivered_by.get(number, ()):
                yield Outgoing(number, *row)

    def _commit(self, removed: list[int], notes: Mapping[str, Any]) -> None:
        changes: Changes = {("outbox", number): None for number in removed}
        # If a power cut undoes this, the events are only delivered once more.
        self._file.commit(changes | note_changes(OWNER, notes), sync=False)
        for number in removed:
            self._delivered_by.pop(number, None)


def _digest(event: Outgoing) -> str:
    return hashlib.blake2b(event.payload.encode(), digest_size=12).hexdigest()
