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
from bridge.outputs.modbus.register_image import RegisterImage
from bridge.outputs.modbus.request_handler import Client, RequestHandler
from bridge.outputs.modbus.tcp_connection import TcpConnection
from tests.fuzz.files import Target
from tests.support.core_fixture import Rig, scripted_protocol
from tests.support.modbus import frame

_POINTS = """
a: {source: n, register: 0}
b: {source: dac, register: 2, type: uint16, writable: true, scale: 0.1, step: 0.5}
c: {source: set, register: 3, type: float64, register_scale: 0.001, writable: true, offset: 1}
d: {source: label, register: 7, type: string, length: 4, writable: true}
e: {source: relay, bit: 0, register: 9, writable: true}
"""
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


def _core(loop: asyncio.AbstractEventLoop) -> Core:
    async def make() -> Core:
        with scripted_protocol():
            rig = Rig(Path(_scratch.name), _POINTS, modbus="on_bad: marker")
            return Core(load_site(rig.site), simulated=False)

    logging.disable()
    return loop.run_until_complete(make())


def modbus() -> Target:
    loop, errors = asyncio.new_event_loop(), []
    loop.set_exception_handler(lambda _, context: errors.append(context))
    core = _core(loop)
    host = OutputHost(core, "modbus")
    handler = RequestHandler(host, RegisterImage(host, None))
    registry = SimpleNamespace(
        admit=lambda *_: Client("fuzz", True, True), release=id, complain=lambda *_: None
    )

    async def run(data: bytes) -> None:
        connection, transport = TcpConnection(handler, registry, core.stalls), _Transport()
        connection.connection_made(transport)
        step = 1 + data[0] if data else 1
        for start in range(1, len(data), step):
            if not transport.closed:
                connection.data_received(data[start : start + step])
            while connection.writing:  # noqa: ASYNC110
                await asyncio.sleep(0)
        connection.connection_lost(None)
        assert not errors, errors

    pdus = "0300000002 0100000001 050000ff00 0600020005 0f000000010101 2b0e0100"
    pdus += " 1000030004084000000000000000 100007000204616200 1700000001000200010200 05"
    seeds = [b"\x0b" + frame(1, bytes.fromhex(pdu)) * 2 for pdu in pdus.split()]
    return lambda data: loop.run_until_complete(run(data)), seeds


def commands() -> Target:
    plans = [point.plan for point in _core(asyncio.new_event_loop()).table.points()]

    def run(data: bytes) -> None:
        for plan in plans:
            command = parse_command(data, plan.kind)
            assert (command.value is None) != (command.fault is None)
            msgspec.json.encode([command.id, command.fault])
            if command.value is not None:
                with suppress(ValueError):
                    to_raw(plan, command.value)

    return run, [b"12.5", b"ON", b'{"value": 1e3, "id": ["any"]}', b'{"value": "\\u00b0"}']
