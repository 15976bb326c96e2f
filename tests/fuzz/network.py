"""What clients send: Modbus frames and MQTT commands. Nothing may escape."""

import asyncio
import logging
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import msgspec

from bridge.config.load import load_site
from bridge.core.core import Core
from bridge.core.output_host import OutputHost
from bridge.core.points.scaling import to_raw
from bridge.core.writes.command_parser import parse_command
from bridge.outputs.modbus.clients import Client, ClientRecord
from bridge.outputs.modbus.request_handler import RequestHandler
from bridge.outputs.modbus.rtu.counters import LineCounters
from bridge.outputs.modbus.rtu.framing import Frame, FrameReader
from bridge.outputs.modbus.tcp_connection import TcpConnection
from bridge.outputs.modbus.units import Units
from tests.fuzz.files import Target
from tests.support.core_fixture import Rig, scripted_protocol
from tests.support.modbus import frame
from tests.support.rtu import framed

_POINTS = """
a: {source: n, register: 0}
b: {source: dac, register: 2, type: uint16, writable: true, scale: 0.1, step: 0.5}
c: {source: set, register: 3, type: float64, register_scale: 0.001, writable: true, offset: 1}
d: {source: label, register: 7, type: string, length: 4, writable: true}
e: {source: relay, bit: 0, register: 9, writable: true}
"""
_PDUS = (
    "03 0000 0002",
    "01 0000 0001",
    "05 0000 FF00",
    "06 0002 0005",
    "08 0000 1234",
    "0F 0000 0001 01 01",
    "10 0003 0004 08 4000 0000 0000 0000",
    "10 0007 0002 04 6162 0000",
    "11",
    "16 0002 FFFE 0001",
    "17 0000 0001 0002 0001 02 0005",
    "2B 0E 01 00",
)
_scratch = tempfile.TemporaryDirectory()


class _Transport:
    """Checks that whatever is sent is a whole frame."""

    closed = False

    def write(self, data: bytes) -> None:
        assert 9 <= len(data) == 6 + int.from_bytes(data[4:6]) <= 260

    def is_closing(self) -> bool:
        return self.closed

    def close(self) -> None:
        self.closed = True

    def get_extra_info(self, name: str) -> object:
        return SimpleNamespace(setsockopt=lambda *_: None, fileno=lambda: 0)

    def pause_reading(self) -> None:
        """The fuzzer goes on regardless."""

    resume_reading = pause_reading


def scripted_core(loop: asyncio.AbstractEventLoop) -> Core:
    async def make() -> Core:
        with scripted_protocol():
            rig = Rig(Path(tempfile.mkdtemp(dir=_scratch.name)), _POINTS, modbus="on_bad: marker")
            return Core(load_site(rig.site), simulated=False)

    logging.disable()
    return loop.run_until_complete(make())


def _handler(loop: asyncio.AbstractEventLoop) -> tuple[RequestHandler, Client]:
    host = OutputHost(scripted_core(loop), "modbus")
    handler = RequestHandler(host, Units(host, host.plan.outputs["modbus"]))
    return handler, Client("fuzz", True, True, ClientRecord("fuzz", "TCP", lambda *_: None))


def modbus() -> Target:
    loop, errors = asyncio.new_event_loop(), []
    loop.set_exception_handler(lambda _, context: errors.append(context))
    handler, client = _handler(loop)
    registry = SimpleNamespace(admit=lambda *_: client, release=id, complain=lambda *_: None)

    async def run(data: bytes) -> None:
        connection, transport = TcpConnection(handler, registry), _Transport()
        connection.connection_made(transport)
        step = 1 + data[0] if data else 1
        for start in range(1, len(data), step):
            if not transport.closed:
                connection.data_received(data[start : start + step])
            while connection.writing:  # noqa: ASYNC110
                await asyncio.sleep(0)
        connection.connection_lost(None)
        assert not errors, errors

    seeds = [b"\x0b" + frame(1, bytes.fromhex(pdu)) * 2 for pdu in _PDUS]
    return lambda data: loop.run_until_complete(run(data)), seeds


def modbus_rtu() -> Target:
    """The first byte says how the rest is cut up, and whether it gets a right CRC."""
    loop = asyncio.new_event_loop()
    handler, client = _handler(loop)

    async def run(data: bytes) -> None:
        if not data:
            return
        line = framed(data[1:].hex()) if data[0] & 1 else data[1:]
        reader, found, step = FrameReader(lambda unit_id: unit_id == 1), [], 1 + data[0] // 2
        for start in range(0, len(line), step):
            found += reader.feed(line[start : start + step])
        for item in found + reader.flush():
            if isinstance(item, Frame):
                assert framed((bytes([item.unit_id]) + item.pdu).hex()) in line
            if isinstance(item, Frame) and item.is_request:
                diagnose = LineCounters().diagnose
                reply = handler.answer(client, item.unit_id, item.pdu, 0, diagnose=diagnose)
                reply = reply if isinstance(reply, bytes) else await reply
                assert 2 <= len(reply) <= 253
                assert reply[0] & 0x7F == item.pdu[0]

    seeds = [b"\x07" + framed("0903020001") + b"\x01" + bytes.fromhex(pdu) for pdu in _PDUS]
    seeds += [b"\x07\x01" + bytes.fromhex(pdu) for pdu in _PDUS]
    return lambda data: loop.run_until_complete(run(data)), seeds


def commands() -> Target:
    plans = [point.plan for point in scripted_core(asyncio.new_event_loop()).table.points()]

    def run(data: bytes) -> None:
        for plan in plans:
            command = parse_command(data, plan.kind)
            assert (command.value is None) != (command.fault is None)
            msgspec.json.encode([command.id, command.fault])
            if command.value is not None:
                with suppress(ValueError):
                    to_raw(plan, command.value)

    return run, [b"12.5", b"ON", b'{"value": 1e3, "id": ["any"]}', b'{"value": "\\u00b0"}']
