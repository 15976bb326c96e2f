"""Turns a Modbus write into commands for the write path, and their outcome into the reply."""

import asyncio
import math
from collections.abc import Sequence
from typing import NamedTuple

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Point
from bridge.core.writes.request import Request
from bridge.core.writes.write_result import Cause, Result, not_sent, rejected
from bridge.model import Value
from bridge.outputs.modbus import codec, exceptions, hints, pdus
from bridge.outputs.modbus.clients import Client
from bridge.outputs.modbus.exceptions import Refusal
from bridge.outputs.modbus.register_image import Unit, reads_as_marker
from bridge.outputs.modbus.units import Units

_MAY_NOT_WRITE = "the client is not in allow_write"
_MAY_NOT_READ = "the client is not in allow_read"
_STRAY_REASONS = {exceptions.NO_PATH: "no such unit", exceptions.ILLEGAL_VALUE: "it is malformed"}
_NOTHING_TO_MASK = not_sent("the word has no usable value of which to change bits")
_MARKER = rejected(Cause.BAD_VALUE, "that is the marker for no value, which the point now reads as")

Command = tuple[Point, Value | None]


class Incoming(NamedTuple):
    """A write as it has reached the bridge."""

    client: Client
    unit_id: int
    pdu: bytes
    arrived: float
    deadline: float
    """After this time the master can get no reply."""


class WriteHandler:
    """Checks a write whole, and only then submits it. Whatever is refused is in the audit log."""

    def __init__(self, host: OutputHost, units: Units) -> None:
        self.ignore_gaps = False
        self._host = host
        self._units = units

    def answer(self, write: Incoming) -> bytes | asyncio.Future[bytes]:
        """Return the reply, or the promise of one. Raises `Refusal`."""
        client = write.client
        unit, asked, commands = self._decode(write)
        is_queued = all(_is_answered_when_queued(point) for point, _ in commands)
        is_in_time = self._host.now() < write.deadline
        request = Request(
            commands,
            client.name,
            write.arrived,
            presence=client.presence,
            in_turn=True,
            deadline=math.inf if is_queued and is_in_time else write.deadline,
            amends=asked.masks is not None,
        )
        self._check(request, client, unit, asked)
        outcome = self._host.writes.submit(request)
        if outcome.done():
            return self._reply(write, asked, outcome.result())
        if is_queued:
            return self._reply(write, asked, None)
        reply: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        outcome.add_done_callback(
            lambda _: reply.set_result(self._reply(write, asked, outcome.result()))
        )
        return reply

    def _decode(self, write: Incoming) -> tuple[Unit, pdus.WriteRequest, Sequence[Command]]:
        try:
            unit = self._units.asked_by(write.client, write.unit_id)
            asked = pdus.write_request(write.pdu)
        except Refusal as refusal:
            raise self._stray(write, refusal.code, _STRAY_REASONS[refusal.code]) from None
        try:
            return unit, asked, self._commands(unit, asked)
        except ValueError as error:
            is_bits = asked.bits is not None
            if hint := hints.for_addresses(
                write.unit_id, unit, asked.address, asked.count, is_bits
            ):
                write.client.record.advise(hint, self._host.now())
            raise self._stray(write, exceptions.ILLEGAL_ADDRESS, str(error)) from None

    def _stray(self, write: Incoming, code: int, reason: str) -> Refusal:
        """Record a write that was aimed at no point, and return its refusal."""
        if not write.client.may_write:
            code, reason = exceptions.ILLEGAL_FUNCTION, _MAY_NOT_WRITE
        target = f"unit {write.unit_id} function {write.pdu[0]}"
        self._host.writes.reject_stray(write.client.name, target, reason)
        return Refusal(code)

    def _commands(self, unit: Unit, asked: pdus.WriteRequest) -> list[Command]:
        """Raises `ValueError` unless the write covers whole points, and gaps that it may."""
        is_bits = asked.bits is not None
        area = unit.bits if is_bits else unit.registers
        end = unit.readable_bits if is_bits else area.size
        commands: list[Command] = []
        for point, address in area.covered(asked.address, asked.count):
            if point is not None:
                commands.append((point, self._value(point, asked, address)))
            elif not (self.ignore_gaps and address < end and asked.is_zero_at(address)):
                raise ValueError(f"no point is at address {address}")
        if not commands:  # A "stop" that misses its output must not be acknowledged.
            raise ValueError(f"no point is at address {asked.address}")
        return commands

    def _value(self, point: Point, asked: pdus.WriteRequest, address: int) -> Value | None:
        if asked.bits is not None:
            return asked.bits[address - asked.address]
        place = point.plan.registers
        assert place
        if asked.masks is None:
            data = asked.registers_at(address, place.count)
        else:
            word = self._word_to_mask(point)
            if word is None:
                return None
            data = asked.masks.applied_to(word)
        try:
            return codec.decode(place, data)
        except ValueError:
            return None

    def _word_to_mask(self, point: Point) -> bytes | None:
        """A write that is still waiting counts, or the mask would undo it."""
        assert point.plan.registers
        return codec.encode_if_fits(point.plan.registers, self._host.writes.coming_value(point))

    def _check(
        self, request: Request, client: Client, unit: Unit, asked: pdus.WriteRequest
    ) -> None:
        """Make the checks that only Modbus needs. The write path makes the others."""
        if not client.may_write:
            raise self._rejection(request, rejected(Cause.FORBIDDEN, _MAY_NOT_WRITE))
        if asked.read and not client.may_read:
            raise self._rejection(request, rejected(Cause.FORBIDDEN, _MAY_NOT_READ))
        for point, value in request.commands:
            if not point.plan.writable or point.device.bus.plan.bus.settings.read_only:
                continue
            if asked.masks is not None and self._word_to_mask(point) is None:
                raise self._rejection(request, _NOTHING_TO_MASK)
            if _is_marker_written_back(point, value, asked):
                raise self._rejection(request, _MARKER, point)
        if asked.read:
            # An exception for the read must not hide that the write was made.
            try:
                unit.read_registers(*asked.read)
            except Refusal:
                reason = "the read of the same request cannot be answered"
                self._host.writes.reject(request, rejected(Cause.BAD_VALUE, reason))
                raise

    def _rejection(self, request: Request, result: Result, culprit: Point | None = None) -> Refusal:
        self._host.writes.reject(request, result, culprit)
        return Refusal(exceptions.for_result(result))

    def _reply(self, write: Incoming, asked: pdus.WriteRequest, result: Result | None) -> bytes:
        """`result` is None for a write that is answered as soon as it is queued."""
        function = write.pdu[0]
        if result is not None and not result.succeeded:
            return exceptions.reply(function, exceptions.for_result(result))
        if asked.read is None:
            return pdus.write_reply(write.pdu)
        try:
            unit = self._units.asked_by(write.client, write.unit_id)
            return pdus.registers_reply(function, unit.read_registers(*asked.read))
        except Refusal as refusal:
            return exceptions.reply(function, refusal.code)


def _is_answered_when_queued(point: Point) -> bool:
    """While the port is down a write fails at once, so its master can be told."""
    return point.device.plan.write_reply == "queued" and point.device.bus.up


def _is_marker_written_back(point: Point, value: Value | None, asked: pdus.WriteRequest) -> bool:
    """A master that reads a block, changes a part and writes it back returns our markers too."""
    place = point.plan.registers
    if place is None or asked.bits is not None or asked.masks is not None:
        return False
    if asked.registers_at(place.address, place.count) != codec.marker(place):
        return False
    return reads_as_marker(point) and value not in point.plan.stated_limits
