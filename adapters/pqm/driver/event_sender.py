"""Hands events to the core, and waits for as long as that takes."""

import logging
from collections.abc import Mapping
from typing import Any

import anyio

from adapters.pqm.protocol.records import Event
from bridge.model import Host

log = logging.getLogger(__name__)

RETRY_S = 1.0
_HELD_VERSION = 1


class EventSender:
    """Sends the events of one queue. One that finds the outbox full waits in the notes."""

    def __init__(self, host: Host, device: str, queue: str) -> None:
        self._host = host
        self._device = device
        self._key = f"held.{queue}"

    async def resume(self) -> None:
        """Deliver the event that an earlier run was left holding."""
        match self._host.notes.get(self._key):
            case {"version": 1, "event": [str(event_type), float() | int() as utc, dict(fields)]}:
                await self.send_stored(Event(event_type, utc, fields), {self._key: None})
            case None:
                pass
            case other:
                log.error("%s: a held event cannot be read: %s", self._device, other)

    async def deliver(self, event: Event) -> None:
        """Return once an event that exists nowhere else is in the outbox."""
        held = refused = False
        try:
            while not await self._emit(event, {self._key: None} if held else {}):
                refused = True
                note = {"version": _HELD_VERSION, "event": list(event)}
                held = held or await self._host.save({self._key: note})
                await self._pause()
        except anyio.get_cancelled_exc_class():
            if refused and not held:
                log.error(
                    "%s: this event could not be stored, and is lost: %s", self._device, event
                )
            raise

    async def hand_over(self, event: Event, notes: Mapping[str, Any]) -> None:
        """With `notes`, the event is already on disk, and they strike it from that place."""
        if notes:
            await self.send_stored(event, notes)
        else:
            await self.deliver(event)

    async def send_stored(self, event: Event, notes: Mapping[str, Any]) -> None:
        """Return once an event that is already safe on disk is in the outbox, with `notes`."""
        while not (self._host.has_room and await self._emit(event, notes)):
            await self._pause()

    async def save(self, notes: Mapping[str, Any]) -> None:
        """Return once these notes are on disk."""
        while not await self._host.save(notes):
            await self._pause()

    async def _emit(self, event: Event, notes: Mapping[str, Any]) -> bool:
        return await self._host.emit(
            self._device, event.event_type, event.fields, utc=event.utc, notes=notes, can_wait=True
        )

    async def _pause(self) -> None:
        await self._host.wakeup.wait(self._host.now() + RETRY_S)
