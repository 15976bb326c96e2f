"""Remembers which topics the bridge has retained, for brokers that list none for a wildcard."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, NoReturn

import anyio
import msgspec

from bridge.core.output_host import OutputHost
from bridge.core.storage.async_store import DiskError
from bridge.model import Wakeup

VERSION = 1
QUIET_S = 0.5
"""A burst of new topics is stored in one write."""
RETRY_S = 60.0


class _Note(msgspec.Struct):
    version: int
    topics: list[str]


def remembered_topics(notes: Mapping[str, Any], base: str) -> set[str]:
    """Read the topics from the notes. Another version gives none; the broker is asked too."""
    with suppress(msgspec.ValidationError):
        note = msgspec.convert(notes.get(_key(base)), _Note)
        if note.version == VERSION:
            return set(note.topics)
    return set()


class TopicRecord:
    """Keeps the retained topics in a note, which is written only when their set changes."""

    def __init__(self, host: OutputHost, base: str) -> None:
        self._host = host
        self._base = base
        self._stored: set[str] | None = None
        self._topics: set[str] = set()
        self._cleared: set[str] = set()
        """These stay in `_topics` until the broker has had the message that clears them."""
        self._changes = 0
        self._changed = Wakeup()

    async def recall(self) -> list[str]:
        """Return all topics that may be on the broker. Call it once on each connection."""
        if self._stored is None:
            with suppress(DiskError):
                notes = await self._host.read_notes()
                self._stored = remembered_topics(notes, self._base)
                self._topics |= self._stored
        return sorted(self._topics)

    def connected(self) -> None:
        """Forget what the last connection cleared, since it may not have reached the broker."""
        self._cleared.clear()

    def published(self, topic: str, present: bool) -> None:
        if present and topic in self._topics:
            self._cleared.discard(topic)
            return
        if present:
            self._topics.add(topic)
        else:
            self._cleared.add(topic)
        self._changes += 1
        self._changed.fire()

    async def keep_publishing(self, echo: Callable[[], Awaitable[bool]]) -> NoReturn:
        while True:
            changes = self._changes
            if cleared := set(self._cleared):
                await echo()
                self._topics -= cleared & self._cleared
                self._cleared -= cleared
            if not await self.save():
                await anyio.sleep(RETRY_S)
            elif changes == self._changes:
                await self._changed.wait()
            while changes != self._changes:
                changes = self._changes
                await anyio.sleep(QUIET_S)

    async def save(self) -> bool:
        """Store the topics. Returns False if the disk has failed."""
        if self._stored is None or self._topics == self._stored:
            return True
        topics = set(self._topics)
        note = {"version": VERSION, "topics": sorted(topics)}
        try:
            await self._host.write_notes({_key(self._base): note})
        except DiskError:
            return False
        self._stored = topics
        return True


def _key(base: str) -> str:
    return f"retained {base}"
