"""Tells a queue's records from the reserved record with which a meter may say that it is empty.

The document reserves an event type for that, and does not say which. `empty_type` names it.
Without `empty_type` these rules apply:

1. A record of zeros, and a waveform descriptor without samples, mean that the queue is empty.
2. A meter that has said so with code 10 or an empty reply has no reserved record.
3. Otherwise a record is held, on disk, until the next reply. Events have unique ids, so a record
   that comes twice in a row is the reserved one. Any other reply releases the held record.
4. Equal frames can be a real, flat waveform, so a long frame must come many times in a row.
"""

import logging
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import msgspec

from adapters.pqm.driver.event_sender import EventSender
from adapters.pqm.protocol import records
from adapters.pqm.protocol.codec import Reply
from adapters.pqm.settings import Layout, WaveformLayout
from bridge.model import Host

log = logging.getLogger(__name__)

LONGEST_HOLD_S = 10.0
SHORT_WORDS = 32
EQUAL_FRAMES_WHEN_EMPTY = 64
RECORDS_BEFORE_WARNING = 200

Release = Callable[[bytes, float, Mapping[str, Any]], Awaitable[None]]
"""Stores a record that was received at a time, together with these notes."""


def cannot_repeat(body: bytes, *, is_frame: bool) -> bool:
    """Whether a second record with these bytes shows that both are the reserved one."""
    return not is_frame or len(body) // 2 <= SHORT_WORDS


class _Held(msgspec.Struct, array_like=True):
    """A record that has left the meter, and how many times in a row it did."""

    body: bytes
    received: float
    times: int = 1


class _Note(msgspec.Struct, kw_only=True):
    """The form in which held records wait in the bus's notes."""

    version: int = 1
    records: list[_Held]


class EmptyQueueFilter:
    """Takes each reply of one queue, and releases those that are real records."""

    def __init__(
        self, host: Host, device: str, queue: str, layout: Layout | None, release: Release
    ) -> None:
        self._host = host
        self._device = device
        self._queue = queue
        self._layout = layout
        self._release = release
        self._sender = EventSender(host, device, queue)
        self._key = f"unconfirmed.{queue}"
        self._held: list[_Held] = []
        self._reserved = b""
        self._trusts_records = layout is not None and layout.empty_type is not None
        self._since_empty = 0
        self._last_reply = host.now()

    async def resume(self) -> None:
        """Take up the records that an earlier run was holding."""
        note = self._host.notes.get(self._key)
        if note is None:
            return
        try:
            self._held = msgspec.convert(note, _Note).records
        except msgspec.ValidationError:
            log.error("%s: a held record cannot be read: %s", self._device, note)
        await self.release_held(keep=1)

    async def take(self, reply: Reply, received: float) -> bool:
        """Returns once the record is on disk. False if the reply holds none."""
        body = reply.body
        self._last_reply = self._host.now()
        if not body or body == self._reserved or records.is_empty(self._layout, reply):
            if not body and records.is_empty(None, reply):
                self._trusts_records = True
            self._since_empty = 0
            await self.release_held()
            return False
        if self._held and self._held[-1].body == body:
            return await self._take_repeat(self._held[-1], body)
        self._count_record()
        if not self._held and (self._trusts_records or self._is_surely_real(body)):
            await self._release(body, received, {})
            return True
        self._held.append(_Held(body, received))
        await self._save()
        await self.release_held(keep=0 if self._trusts_records else 1)
        return True

    async def no_reply(self) -> None:
        """A held record is not kept waiting for long, since it may tell why the meter is gone."""
        if self._host.now() - self._last_reply > LONGEST_HOLD_S:
            await self.release_held()

    async def release_held(self, keep: int = 0) -> None:
        while len(self._held) > keep:
            oldest = self._held[0]
            oldest.times -= 1
            if not oldest.times:
                del self._held[0]
            await self._release(oldest.body, oldest.received, self._notes())

    def _is_surely_real(self, body: bytes) -> bool:
        """A frame that fits its layout and has many samples needs no second look."""
        layout = self._layout
        if not isinstance(layout, WaveformLayout) or "sample_count" not in layout.fields:
            return False
        samples = len(body) // 2 - layout.descriptor_words
        return samples > SHORT_WORDS and records.read(layout, body)["sample_count"] == samples

    async def _take_repeat(self, held: _Held, body: bytes) -> bool:
        held.times += 1
        may_be_real = not cannot_repeat(body, is_frame=self._queue == "waveform")
        if may_be_real and held.times < EQUAL_FRAMES_WHEN_EMPTY:
            await self._save()
            return True
        if not self._reserved:
            log.warning(
                "%s: the %s queue gives the same record again and again, beginning %s. It is "
                "taken to mean that the queue is empty. To be sure, set empty_type in %s_layout",
                self._device,
                self._queue,
                body[:16].hex(" ", -2),
                self._queue,
            )
        self._reserved = body
        self._since_empty = 0
        self._held.pop()
        await self._save()
        return False

    def _count_record(self) -> None:
        self._since_empty += 1
        if self._since_empty == RECORDS_BEFORE_WARNING and not self._trusts_records:
            log.warning(
                "%s: the %s queue has given %d records and was never empty. If these are the "
                "meter's way to say that it is empty, set empty_type in %s_layout",
                self._device,
                self._queue,
                self._since_empty,
                self._queue,
            )

    def _notes(self) -> dict[str, Any]:
        return {self._key: msgspec.to_builtins(_Note(records=self._held)) if self._held else None}

    async def _save(self) -> None:
        await self._sender.save(self._notes())
