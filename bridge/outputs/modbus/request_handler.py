"""What each request means, whichever connection it came by."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from bridge.core.metrics import Family
from bridge.core.output_host import OutputHost
from bridge.core.points.live import Point
from bridge.core.writes.request import Presence, Request
from bridge.core.writes.write_result import Cause, Result, rejected
from bridge.model import Value
from bridge.outputs.modbus import codec, pdus
from bridge.outputs.modbus import exceptions as codes
from bridge.outputs.modbus.exceptions import Refusal
from bridge.outputs.modbus.register_image import RegisterImage, Unit, reads_as_marker

_NOT_ALLOWED = "the client is not in allow_write"


@dataclass(slots=True)
class Client:
    """Who is at the other end of a connection."""

    name: str
    """For the audit log."""
    may_read: bool
    may_write: bool
    presence: Presence = field(default_factory=lambda: Presence(None))


class RequestHandler:
    """Answers reads from the register image, and hands writes to the write path."""

    def __init__(self, host: OutputHost, image: RegisterImage) -> None:
        self.host = host
        self.units = image.units
        self.requests = [0] * 256
        """By function code."""
        self._writer = host.writes
        self._exceptions: Counter[int] = Counter()

    def answer(
        self, client: Client, unit_id: int, pdu: bytes, arrived: float
    ) -> bytes | asyncio.Future[bytes]:
        """The reply; or, for a write, the promise of one."""
        function = pdu[0]
        self.requests[function] += 1
        try:
            if function in pdus.WRITES:
                return self._write(client, unit_id, pdu, arrived)
            if function not in pdus.FUNCTIONS or not client.may_read:
                raise Refusal(codes.ILLEGAL_FUNCTION)
            if function == pdus.IDENTIFY:
                if unit_id not in (0, 255):  # those always mean the gateway itself
                    self._unit(unit_id)
                return pdus.identity_reply(pdu)
            unit, span = self._unit(unit_id), pdus.read_request(pdu)
            if function in pdus.READ_BITS:
                return pdus.bits_reply(function, unit.bits.read(*span))
            return pdus.registers_reply(function, unit.read_registers(*span))
        except Refusal as refusal:
            return self.exception(function, refusal.code)

    def exception(self, function: int, code: int) -> bytes:
        self._exceptions[code] += 1
        return bytes((function | 0x80, code))

    def _unit(self, unit_id: int) -> Unit:
        self.host.snapshot()  # Values that have become too old reach the image through this.
        if unit_id not in self.units:
            raise Refusal(codes.NO_PATH)
        return self.units[unit_id]

    def _write(
        self, client: Client, unit_id: int, pdu: bytes, arrived: float
    ) -> asyncio.Future[bytes]:
        try:
            unit, asked = self._unit(unit_id), pdus.write_request(pdu)
            commands = list(_commands(unit, asked))
        except (Refusal, ValueError) as error:
            code = error.code if isinstance(error, Refusal) else codes.ILLEGAL_ADDRESS
            reasons = {codes.NO_PATH: "no such unit", codes.ILLEGAL_VALUE: "it is malformed"}
            reason = reasons.get(code, str(error)) if client.may_write else _NOT_ALLOWED
            self._writer.reject_stray(client.name, f"unit {unit_id} function {pdu[0]}", reason)
            raise Refusal(code if client.may_write else codes.ILLEGAL_FUNCTION) from None
        request = Request(commands, client.name, arrived, presence=client.presence, in_turn=True)
        if not client.may_write or (asked.read and not client.may_read):
            reason = "the client is not in allow_read" if client.may_write else _NOT_ALLOWED
            self._writer.reject(request, rejected(Cause.FORBIDDEN, reason))
            raise Refusal(codes.ILLEGAL_FUNCTION)
        for point, value in commands:
            if _is_marker_written_back(point, value, asked):
                reason = "that is the marker for no value, which the point now reads as"
                self._writer.reject(request, rejected(Cause.BAD_VALUE, reason), point)
                raise Refusal(codes.ILLEGAL_VALUE)
        if asked.read:
            # An exception for the read must not hide that the write was made.
            try:
                unit.read_registers(*asked.read)
            except Refusal:
                reason = "the read of the same request cannot be answered"
                self._writer.reject(request, rejected(Cause.BAD_VALUE, reason))
                raise
        reply: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        done = partial(self._written, unit_id, pdu, asked, reply)
        self._writer.submit(request).add_done_callback(done)
        return reply

    def _written(
        self,
        unit_id: int,
        pdu: bytes,
        asked: pdus.WriteRequest,
        reply: asyncio.Future[bytes],
        outcome: asyncio.Future[Result],
    ) -> None:
        try:
            if not (result := outcome.result()).succeeded:
                raise Refusal(codes.for_result(result))
            if asked.read:
                data = self._unit(unit_id).read_registers(*asked.read)
                reply.set_result(pdus.registers_reply(pdu[0], data))
            else:
                reply.set_result(pdus.write_reply(pdu))
        except Refusal as refusal:
            reply.set_result(self.exception(pdu[0], refusal.code))

    def families(self) -> Iterator[Family]:
        counts = {str(function): self.requests[function] for function in pdus.FUNCTIONS}
        counts["other"] = sum(self.requests) - sum(counts.values())
        requests = [({"function": name}, count) for name, count in counts.items()]
        yield Family("modbus_requests_total", "counter", "Modbus requests.", requests)
        exceptions = [({"code": f"{code:02X}"}, self._exceptions[code]) for code in codes.ALL]
        yield Family("modbus_exceptions_total", "counter", "Modbus exceptions.", exceptions)


def _is_marker_written_back(point: Point, value: Value | None, asked: pdus.WriteRequest) -> bool:
    """A master that reads a block, changes a part and writes it back returns our markers too."""
    place = point.plan.registers
    if place is None or asked.bits is not None or not point.plan.writable:
        return False
    start = 2 * (place.address - asked.address)
    if asked.data[start : start + 2 * place.count] != codec.marker(place):
        return False
    return reads_as_marker(point) and value not in point.plan.stated_limits


def _commands(unit: Unit, asked: pdus.WriteRequest) -> Iterator[tuple[Point, Value | None]]:
    area = unit.registers if asked.bits is None else unit.bits
    for point, address in area.whole_points(asked.address, asked.count):
        index = address - asked.address
        if asked.bits is not None:
            yield point, asked.bits[index]
        elif place := point.plan.registers:
            try:
                value = codec.decode(place, asked.data[2 * index : 2 * (index + place.count)])
            except UnicodeDecodeError:
                value = None
            yield point, value
