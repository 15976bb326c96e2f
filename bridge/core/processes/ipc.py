"""Messages between the core and one of its processes, in batches over a socket pair."""

import asyncio
import logging
import struct
from collections.abc import Callable
from typing import Any

import msgspec

log = logging.getLogger(__name__)

LENGTH = struct.Struct(">I")
MAX_UNSENT_BYTES = 32 * 1024 * 1024
"""A side that has left this much unread is taken for dead, and the channel closes."""


class Channel(asyncio.Protocol):
    """One end of the socket pair. A frame is a length, followed by a MessagePack list."""

    def __init__(self, incoming: Any, receive: Callable[[list[Any]], None]) -> None:
        """`incoming` is the type of the other side's messages."""
        self.closed = asyncio.Event()
        self._receive = receive
        self._decoder = msgspec.msgpack.Decoder(list[incoming])
        self._encoder = msgspec.msgpack.Encoder()
        self._loop = asyncio.get_running_loop()
        self._unread = bytearray()
        self._batch: list[msgspec.Raw] = []
        self._flushing = False

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()

    def data_received(self, data: bytes) -> None:
        """Hand over all that has arrived at once, so that a backlog can be seen as one."""
        unread = self._unread
        start = 0
        arrived = []
        unread += data
        while len(unread) >= start + LENGTH.size:
            end = start + LENGTH.size + LENGTH.unpack_from(unread, start)[0]
            if len(unread) < end:
                break
            try:
                arrived += self._decoder.decode(unread[start + LENGTH.size : end])
            except msgspec.DecodeError as error:
                log.error("an adapter sent what its contract does not allow: %s", error)
                self.close()
                break
            start = end
        del unread[:start]
        self._receive(arrived)

    def send(self, message: Any) -> None:
        """Send a message at the end of this turn of the event loop, with the others of the turn."""
        self.hold(message)
        if not self._flushing:
            self._flushing = True
            self._loop.call_soon(self.flush)

    def hold(self, message: Any) -> None:
        """Let a message travel with the next that is sent, to spare the other side a wake-up."""
        self._batch.append(msgspec.Raw(self._encoder.encode(message)))

    def flush(self) -> None:
        batch, self._batch = self._batch, []
        self._flushing = False
        if batch:
            self.send_frame(self._encoder.encode(batch))

    def send_frame(self, frame: bytes) -> None:
        if self._transport.is_closing():
            return
        self._transport.write(LENGTH.pack(len(frame)) + frame)
        if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.close()

    def set_reading(self, on: bool) -> None:
        """While it is off, the other side's messages wait in the socket."""
        if self._transport.is_closing():
            return
        if on:
            self._transport.resume_reading()
        else:
            self._transport.pause_reading()

    def close(self) -> None:
        self._transport.abort()
