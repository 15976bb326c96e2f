"""One output's own way through the stored events."""

from collections.abc import Sequence
from typing import Any

from bridge.core.events.store import Events
from bridge.core.storage.state_file import Outgoing


class EventCursor:
    """Gives an output each event until it calls it delivered, across restarts.

    Events wait only for an output whose plug-in has an `event_limit`.
    """

    def __init__(self, events: Events, output: str) -> None:
        self._events = events
        self._output = output

    @property
    def recent(self) -> Sequence[tuple[str, dict[str, Any]]]:
        """The latest events since the bridge started, delivered or not, with their devices."""
        return self._events.recent

    @property
    def waiting(self) -> int:
        return self._events.backlog(self._output).size

    @property
    def limit(self) -> int:
        return self._events.limit

    @property
    def dropped(self) -> int:
        """How many events this output has missed for want of room."""
        return self._events.dropped + self._events.overtaken[self._output]

    @property
    def generation(self) -> int:
        """It rises when the outbox has been replaced, so that numbers may mean other events."""
        return self._events.generation

    def oldest_age(self) -> float:
        """For how many seconds the oldest event has waited. It is 0 if none waits."""
        oldest = self._events.backlog(self._output).oldest
        return 0.0 if oldest is None else self._events.age(oldest)

    async def outgoing(self, after: int, limit: int) -> list[Outgoing]:
        """The waiting events with higher numbers than `after`, in order. Raises `DiskError`."""
        return await self._events.waiting_for(self._output, after, limit)

    async def delivered(self, numbers: Sequence[int]) -> None:
        """These events need wait no longer for this output. Raises `DiskError`."""
        await self._events.mark_delivered(self._output, numbers)
