"""One client: frames its requests, and answers them in order.

A write goes to the write path as soon as it has been read, even if earlier requests are still
unanswered. It so has its place before any later write of another client, and keeps that place
if the connection closes.
"""

import asyncio
import math
import select
import struct
from collections import deque
from dataclasses import dataclass
from typing import Any

from bridge.core.stall_detector import Backlog
from bridge.model import clock
from bridge.outputs.modbus import hints
from bridge.outputs.modbus.clients import Client
from bridge.outputs.modbus.connection_registry import ConnectionRegistry
from bridge.outputs.modbus.pdus import WRITES
from bridge.outputs.modbus.request_handler import Reply, RequestHandler
from bridge.outputs.modbus.rtu import framing as rtu_framing

TRANSPORT = "TCP"
MAX_PDU = 253
TURN = 32
"""After this many requests of one client, the others get their turn."""
MAX_UNANSWERED = 1024
"""With this many requests of one client unanswered, no more of them are read."""

_HEADER = struct.Struct(">HHHB")
_READ_BYTES = 12
_SMALL_READ_BYTES = 512
"""A client that had more to send would have filled a segment."""
_BACKLOG_ENDS_S = 0.5
"""What a client could not send while its window was full has come by then."""
_SHORTEST_TIMEOUT_S = 0.2
"""A client that hangs up sooner than this after a write did not mean to wait for the reply."""
_LONGEST_RETRANSMISSION_S = 120.0


@dataclass(slots=True)
class _Request:
    frame: bytes
    arrived: float
    reply: Reply | None = None
    """A write gets this when it is submitted. Anything else is answered when its turn comes."""


class TcpConnection(asyncio.Protocol):
    """A Modbus TCP connection, with or without TLS."""

    def __init__(self, handler: RequestHandler, registry: ConnectionRegistry) -> None:
        self.active = clock.now()
        """When it last sent a whole request."""
        self.writing = False
        self._handler = handler
        self._registry = registry
        self._reads = handler.units.plain_reads
        self._is_current = handler.host.is_current
        self._stalls = handler.host.stalls
        self._backlog = Backlog(self._stalls)
        self._more_backlog = False
        self._is_new = True
        self._partial = b""
        self._unsplit_since = math.inf
        """If `_partial` has whole requests for which there was no room: when they arrived."""
        self._requests: deque[_Request] = deque()
        self._new_writes: deque[_Request] = deque()
        self._last_write: dict[bytes, _Request] = {}
        """The newest unanswered write with each transaction id."""
        self._serving_soon = False
        self._write_paused = self._ended = False
        self._paused_at: float | None = None
        self._may_take_short_path = False
        """The client may read, and nothing of it is pending."""

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        client = self._registry.admit(self, transport, TRANSPORT)
        if client is None:
            transport.abort()
            return
        self._client: Client = client
        self._may_take_short_path = client.may_read

    def connection_lost(self, exc: Exception | None) -> None:
        if exc is not None:
            self._notice_hang_up()
        self._requests.clear()
        self._registry.release(self)

    def close(self) -> None:
        self._transport.abort()

    def data_received(self, data: bytes) -> None:
        if self._may_take_short_path and len(data) == _READ_BYTES and self._read_at_once(data):
            return
        arrived = self._arrival(len(data))
        self._split(self._partial + data, min(arrived, self._unsplit_since))
        self._serve()

    def _read_at_once(self, frame: bytes) -> bool:
        """Answer a lone register read with nothing unusual about it, as nearly all traffic is."""
        now, request = clock.now(), frame[2:]
        if not self._is_current(now):
            return False
        answer = self._reads.known.get(request) or self._reads.work_out(request)
        if answer is None:
            return False
        reply, function, exchange = answer
        self._transport.write(frame[:2] + reply)
        self._handler.requests[function] += 1
        client = self._client
        record = client.record
        record.requests += 1
        record.last = exchange
        self.active = client.presence.heard = record.heard = now
        return True

    def _arrival(self, size: int) -> float:
        """The earliest time at which what has just been read can have been sent."""
        backlog, stalls = self._backlog, self._stalls
        now = stalls.now()
        if not self._more_backlog or now - backlog.seen > _BACKLOG_ENDS_S:
            backlog.drained()
        # What was sent to a suspended host arrives only when the client's TCP sends it again.
        if self.active < stalls.woke and now - stalls.woke < _LONGEST_RETRANSMISSION_S:
            backlog.hold(stalls.began)
        arrived = backlog.arrival()
        has_unread = backlog.since is not None and self._has_unread()
        if has_unread:
            backlog.hold(arrived)
        self._more_backlog = has_unread or size >= _SMALL_READ_BYTES
        return arrived

    def _split(self, data: bytes, arrived: float) -> None:
        # An RTU request for address 0 also passes for a Modbus TCP header.
        if self._is_new and rtu_framing.is_request(data):
            self._client.record.advise(hints.RTU_ON_TCP, clock.now())
            self._ended = True
            return
        start = 0
        self._unsplit_since = math.inf
        while len(data) - start >= _HEADER.size:
            if len(self._requests) >= MAX_UNANSWERED:
                self._unsplit_since = arrived
                break
            _, protocol, length, _ = _HEADER.unpack_from(data, start)
            if protocol or not 2 <= length <= MAX_PDU + 1:
                self._registry.complain(self, "it sent something that is not Modbus TCP; closing")
                self._ended = True
                start = len(data)
                break
            end = start + _HEADER.size - 1 + length
            if end > len(data):
                break
            request = _Request(data[start:end], arrived)
            self._requests.append(request)
            self._is_new = False
            if request.frame[_HEADER.size] in WRITES and self._client.may_write:
                self._new_writes.append(request)
            self._client.presence.heard = clock.now()
            start = end
        self._partial = data[start:]

    def _serve(self) -> None:
        transport = self._transport
        has_room = len(self._requests) <= MAX_UNANSWERED // 2 and not transport.is_closing()
        if has_room and self._unsplit_since < math.inf:
            self._split(self._partial, self._unsplit_since)
        for _ in range(min(TURN, len(self._new_writes))):
            self._submit(self._new_writes.popleft())
        for _ in range(TURN):
            if not self._answer_next():
                break
        else:
            self._serve_soon()
        if self._new_writes:
            self._serve_soon()
        if transport.is_closing():
            return
        is_full = len(self._requests) >= MAX_UNANSWERED or self._unsplit_since < math.inf
        pending = bool(self._requests) or self._write_paused
        self._may_take_short_path = self._client.may_read and not (
            pending or self._partial or self._ended
        )
        if self._ended and not pending:
            transport.close()
        else:
            self._pause(self._ended or self._write_paused or is_full)

    def _serve_soon(self) -> None:
        def serve() -> None:
            self._serving_soon = False
            self._serve()

        if not self._serving_soon:
            self._serving_soon = True
            asyncio.get_running_loop().call_soon(serve)

    def _submit(self, request: _Request) -> None:
        transaction = request.frame[:2]
        first = self._last_write.get(transaction)
        if first and first.frame == request.frame:
            request.reply = first.reply  # It is the master's retry, and not a second command.
        else:
            request.reply = self._ask(request)
            self._last_write[transaction] = request

    def _ask(self, request: _Request) -> Reply:
        frame = request.frame
        return self._handler.answer(self._client, frame[6], frame[7:], request.arrived)

    def _answer_next(self) -> bool:
        """Send the reply to the oldest request, if it has one yet."""
        if not self._requests or self.writing or self._write_paused or self._transport.is_closing():
            return False
        request = self._requests[0]
        if self._new_writes and self._new_writes[0] is request:
            return False
        if request.reply is None:
            request.reply = self._ask(request)
        reply = request.reply
        if not isinstance(reply, bytes):
            if not reply.done():
                self.writing = True
                reply.add_done_callback(self._written)
                return False
            reply = reply.result()
        self._requests.popleft()
        if self._last_write.get(request.frame[:2]) is request:
            del self._last_write[request.frame[:2]]
        self.active = clock.now()
        self._send(request.frame, reply)
        return True

    def _written(self, _: object) -> None:
        self.writing = False
        if not self._transport.is_closing():
            # A master that waits for its reply is not silent, however slow the bus is.
            self._client.presence.heard = clock.now()
        self._serve()

    def _pause(self, pause: bool) -> None:
        if pause and self._paused_at is None:
            self._paused_at = clock.now()
            self._transport.pause_reading()
        elif not pause and self._paused_at is not None:
            if self._has_unread():
                # What the kernel held while reading was paused may be as old as the pause.
                self._backlog.hold(self._paused_at)
                self._more_backlog = True
            self._paused_at = None
            self._transport.resume_reading()

    def _has_unread(self) -> bool:
        poll = select.poll()
        poll.register(self._transport.get_extra_info("socket").fileno(), select.POLLIN)
        return bool(poll.poll(0))

    def _notice_hang_up(self) -> None:
        if self.writing and self._requests:
            now = clock.now()
            if now - self._requests[0].arrived >= _SHORTEST_TIMEOUT_S:
                self._client.record.advise(hints.HUNG_UP, now)

    def _send(self, request: bytes, pdu: bytes) -> None:
        self._handler.replied(self._client, request[6], request[7:], pdu)
        self._transport.write(request[:4] + (len(pdu) + 1).to_bytes(2) + request[6:7] + pdu)

    def eof_received(self) -> bool:
        self._notice_hang_up()
        self._ended = True
        self._serve()
        return self._transport.get_extra_info("sslcontext") is None  # TLS cannot be half open

    def pause_writing(self) -> None:
        """The client does not read its replies, so its requests are not read either."""
        self._write_paused = True
        self._may_take_short_path = False
        self._pause(True)

    def resume_writing(self) -> None:
        self._write_paused = False
        self._serve()
