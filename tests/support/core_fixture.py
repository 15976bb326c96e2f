"""The core and its Modbus slave in this process, with the test in the place of the adapter."""

import math
import textwrap
from contextlib import ExitStack, asynccontextmanager, closing
from types import SimpleNamespace
from unittest import mock

import anyio
from anyio.from_thread import start_blocking_portal

from bridge.config import registry
from bridge.config.load import load_site
from bridge.core.core import Core
from bridge.core.output_host import OutputHost
from bridge.core.processes.bus_supervisor import Supervisor
from bridge.core.writes.writer import Request
from bridge.model import (
    Adapter,
    BusSettings,
    DeviceSettings,
    Kind,
    Outcome,
    Source,
    Timing,
    UnknownSource,
    Write,
    clock,
    messages,
)
from bridge.outputs.modbus.server import ModbusServer
from tests.support.modbus import Master
from tests.support.waiting import free_port

SOURCES = {
    "n": Source(),
    "b": Source(kind=Kind.BOOLEAN),
    "t": Source(kind=Kind.TEXT),
    "edge": Source(kind=Kind.BOOLEAN),
    "dac": Source(readable=False, writable=True, integer=True, limits=(0, 4095)),
    "set": Source(readable=False, writable=True),
    "pulse": Source(readable=False, writable=True, integer=True, repeatable=False),
    "both": Source(writable=True, integer=True),
    "label": Source(kind=Kind.TEXT, readable=False, writable=True),
    "relay": Source(kind=Kind.BOOLEAN, readable=False, writable=True, group="relays"),
}


class Addressed(DeviceSettings, frozen=True, kw_only=True):
    address: int = 1


class Scripted(Adapter):
    """A source is one of `SOURCES`, with any `.suffix`."""

    bus_settings = BusSettings
    device_settings = Addressed

    def source(self, bus, device, name):
        if name.split(".")[0] not in SOURCES:
            raise UnknownSource("the script has no such source")
        return SOURCES[name.split(".")[0]]

    def timing(self, bus):
        def period(device, source):
            return math.inf if source.startswith("edge") else 1000.0

        return Timing(period=period, retry_time=0, write_timeout=100, answer_time=0.1)

    async def run(self, bus, host):
        await anyio.sleep_forever()


def scripted_protocol():
    entries = registry._entry_points() | {"scripted": SimpleNamespace(load=lambda: Scripted)}
    return mock.patch.object(registry, "_entry_points", return_value=entries)


class Rig:
    """One bus `bus` with one device `dev` on unit 1, whose port is open and who has answered.

    `points` is the YAML of its points; the others are lines to add to the site's blocks.
    """

    def __init__(self, directory, points, *, device="", bus="", modbus="", top="", others=""):
        self.port = free_port()
        self.site = directory / "site.yaml"
        self.site.write_text(
            f"version: 1\n{top}\nmodbus:\n  listen: 127.0.0.1:{self.port}\n  {modbus}\n"
            f"buses:\n  bus:\n    protocol: scripted\n    port: /dev/null\n    {bus}\n"
            f"    devices:\n      {others}\n      dev:\n        unit_id: 1\n        {device}\n"
            f"        points:\n{textwrap.indent(textwrap.dedent(points), ' ' * 10)}\n"
        )
        self.outcome = Outcome.CONFIRMED
        """How writes are answered; with None, not until the test does."""
        self.sent = []
        """What the core has told the adapter."""

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(scripted_protocol())
            stack.enter_context(mock.patch.object(Supervisor, "run", _idle))
            self.portal = stack.enter_context(start_blocking_portal())
            stack.enter_context(self.portal.wrap_async_context_manager(self._running()))
            self.feed(messages.PortState(True), messages.Answered("dev", clock.now()))
            self.modbus = stack.enter_context(Master(self.port))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error):
        self._stack.close()

    @asynccontextmanager
    async def _running(self):
        plan = load_site(self.site)
        with closing(Core(plan, simulated=False)) as self.core:
            self.supervisor = self.core.supervisors["bus"]
            self.supervisor.send = self._take
            self.host = OutputHost(self.core, "modbus")
            server = ModbusServer(self.host, plan.outputs["modbus"])
            async with server.serving(), self.core.running():
                yield
                self.supervisor.ended(None)
        assert self.host.failure is None, repr(self.host.failure)

    def _take(self, message):
        self.sent.append(message)
        if isinstance(message, Write) and self.outcome:
            self.supervisor.receive([messages.Finished(message.id, self.outcome, None)])

    @property
    def writes(self):
        return [message for message in self.sent if isinstance(message, Write)]

    def feed(self, *batch):
        self.portal.call(self.supervisor.receive, list(batch))

    def report(self, values, age=0.0, device="dev"):
        self.feed(messages.Readings(device, values, clock.now() - age))

    def point(self, key):
        return self.core.table.find(f"bus/dev/{key}")

    def state(self, key):
        """The value and the name of the quality."""
        point = self.point(key)
        return self.portal.call(lambda: (point.value, str(point.quality)))

    def begin_write(self, **values):
        async def write():
            commands = [(self.point(key), value) for key, value in values.items()]
            return await self.core.writer.submit(Request(commands, "test", clock.now()))

        return self.portal.start_task_soon(write)

    def write(self, **values):
        return self.begin_write(**values).result(30)


async def _idle(supervisor):
    await anyio.sleep_forever()
