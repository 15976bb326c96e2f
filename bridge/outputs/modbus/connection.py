"""One client: frames its requests, and answers them in order."""

import asyncio
import select
import socket
import struct
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from bridge.model import clock
from bridge.outputs.modbus.codes import Refusal
from bridge.outputs.modbus.pdus import MAX_READ_REGISTERS
from bridge.outputs.modbus.slave import Client, Slave

MAX_PDU = 253
TURN = 32
"""After this many requests of one client, the others get their turn."""

_HEADER = struct.Struct(">HHHB")
_READ = struct.Struct(">HIBBHH")
_READ_REPLY = struct.Struct(">HIBBB")
_READ_LENGTH = 6
_BUFFER_BYTES = 64 * 1024  # or the kernel would hold megabytes for a client that has stalled
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}


class Doorman(Protocol):
    def admit(self, connection: "Connection", transport: asyncio.Transport) -> Client | None: ...

    def release(self, connection: "Connection") -> None: ...

    def complain(self, connection: "Connection", cause: str) -> None: ...


class Connection(asyncio.Protocol):
    def __init__(self, slave: Slave, doorman: Doorman, arrival: Callable[[], float]) -> None:
        self.active = clock.now()
        """When it last sent a whole request."""
        self.writing = False
        self.client = Client("", False, False)
        self._slave = slave
        self._doorman = doorman
        self._arrival = arrival
        self._partial = b""
        self._frames: deque[tuple[bytes, float]] = deque()
        self._clogged = self._ended = False
        self._paused_at: float | None = None
        self._unread_since: float | None = None
        self._plain = False
        """It may read, and nothing of it is pending."""

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        client = self._doorman.admit(self, transport)
        if client is None:
            transport.abort()
            return
        self.client, self._plain = client, client.may_read
        _tune(transport.get_extra_info("socket"))

    def connection_lost(self, exc: Exception | None) -> None:
        self._frames.clear()
        self._doorman.release(self)

    def close(self) -> None:
        self._transport.abort()

    def data_received(self, data: bytes) -> None:
        # Nearly all traffic is one register read to a segment. It is worth a path of its own.
        if self._plain and len(data) == _READ.size:
            transaction, length, unit_id, function, address, count = _READ.unpack(data)
            slave = self._slave
            self.active = now = clock.now()
            if (
                length == _READ_LENGTH
                and 3 <= function <= 4
                and 0 < count <= MAX_READ_REGISTERS
                and now < slave.table.next_expiry
                and (unit := slave.units.get(unit_id))
            ):
                try:
                    values = unit.read_registers(address, count)
                except Refusal:
                    pass
                else:
                    slave.requests[function] += 1
                    self._unread_since = None
                    head = _READ_REPLY.pack(
                        transaction, 3 + 2 * count, unit_id, function, 2 * count
                    )
                    self._transport.write(head + values)
                    return
        self._split(self._partial + data)
        self._serve()

    def _split(self, data: bytes) -> None:
        # What the kernel held while reading was paused may be as old as the pause.
        arrived, self._unread_since = self._unread_since or self._arrival(), None
        start = 0
        while len(data) - start >= _HEADER.size:
            _, protocol, length, _ = _HEADER.unpack_from(data, start)
            if protocol or not 2 <= length <= MAX_PDU + 1:
                self._doorman.complain(self, "it sent something that is not Modbus TCP; closing")
                self._ended, start = True, len(data)
                break
            end = start + _HEADER.size - 1 + length
            if end > len(data):
                break
            self._frames.append((data[start:end], arrived))
            start = end
        self._partial = data[start:]

    def _serve(self) -> None:
        transport = self._transport
        for _ in range(TURN):
            if not self._frames or self.writing or self._clogged or transport.is_closing():
                break
            frame, arrived = self._frames.popleft()
            self.active = clock.now()
            reply = self._slave.answer(self.client, frame[6], frame[7:], arrived)
            if isinstance(reply, bytes):
                self._send(frame, reply)
            else:
                self._await(frame, reply)
        else:
            asyncio.get_running_loop().call_soon(self._serve)
        if transport.is_closing():
            return
        pending = bool(self._frames) or self.writing or self._clogged
        self._plain = self.client.may_read and not (pending or self._partial or self._ended)
        if self._ended and not pending:
            transport.close()
        else:
            self._pause(self._ended or self._clogged or len(self._frames) >= TURN)

    def _pause(self, pause: bool) -> None:
        if pause and self._paused_at is None:
            self._paused_at = clock.now()
            self._transport.pause_reading()
        elif not pause and self._paused_at is not None:
            self._unread_since = self._paused_at if self._has_unread() else None
            self._paused_at = None
            self._transport.resume_reading()

    def _has_unread(self) -> bool:
        poll = select.poll()
        poll.register(self._transport.get_extra_info("socket").fileno(), select.POLLIN)
        return bool(poll.poll(0))

    def _await(self, frame: bytes, reply: asyncio.Future[bytes]) -> None:
        def answer(_: object) -> None:
            self.writing = False
            if not self._transport.is_closing():
                self._send(frame, reply.result())
                self._serve()

        self.writing = True
        reply.add_done_callback(answer)

    def _send(self, request: bytes, pdu: bytes) -> None:
        self._transport.write(request[:4] + (len(pdu) + 1).to_bytes(2) + request[6:7] + pdu)

    def eof_received(self) -> bool:
        self._ended = True
        self._serve()
        return self._transport.get_extra_info("sslcontext") is None  # TLS cannot be half open

    def pause_writing(self) -> None:
        """The client does not read its replies, so its requests are not read either."""
        self._clogged, self._plain = True, False
        self._pause(True)

    def resume_writing(self) -> None:
        self._clogged = False
        self._serve()


def _tune(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        connection.setsockopt(socket.SOL_SOCKET, buffer, _BUFFER_BYTES)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
