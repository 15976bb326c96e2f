"""The core, its Modbus and MQTT command paths and one slow device, all on virtual time.

Only the sockets, the threads and the bus's process are left out. The device keeps a list of
what it has received, and tests judge by that.
"""

import asyncio
import functools
import itertools
import json
import os
import struct
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, closing
from datetime import UTC, datetime
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import anyio

from adapters.kit.simulation.virtual_time import run_virtual
from bridge.config.load import load_site
from bridge.core.core import Core
from bridge.core.output_host import OutputHost
from bridge.core.points.table import Table
from bridge.core.processes.bus_supervisor import Supervisor
from bridge.model import Host, Outcome, clock
from bridge.outputs.modbus.server import ModbusServer
from bridge.outputs.modbus.tcp_connection import TcpConnection
from bridge.outputs.mqtt.commands.handler import CommandHandler
from bridge.outputs.mqtt.settings import MqttSettings
from tests.support.core_fixture import Rig, scripted_protocol
from tests.support.modbus import frame

_EPOCH = 1.8e9
_NEVER_READABLE, _ = os.pipe()


def virtual(test):
    """Run an async test on virtual time."""

    @functools.wraps(test)
    def run(*arguments, **keywords):
        run_virtual(lambda: test(*arguments, **keywords))

    return run


def now():
    return asyncio.get_running_loop().time()


class Receipt(NamedTuple):
    time: float
    source: str
    value: object


class Device:
    """A driver and its device. A write takes `write_time`, and lands halfway through."""

    def __init__(self, host):
        self.host = host
        self.write_time = 0.1
        self.outcome = Outcome.CONFIRMED
        self.busy_until = 0.0
        """A poll holds the line until then."""
        self.hears = True
        self.received = []

    def got(self, source):
        return [each.value for each in self.received if each.source == source]

    async def run(self):
        while True:
            if now() < self.busy_until:
                await anyio.sleep_until(self.busy_until)
            elif write := self.host.take_write():
                await self._write(write)
            else:
                await self.host.wakeup.wait()

    async def _write(self, write):
        half = self.write_time / 2
        await anyio.sleep(half)
        heard = self.hears
        if heard and self.outcome is not Outcome.REFUSED:
            self.received += [Receipt(now(), *each) for each in write.values.items()]
        await anyio.sleep(half)
        if heard and self.hears:
            self.host.finish(write, self.outcome)
        else:
            self.host.finish(write, Outcome.FAILED, "no answer")

    def go_offline(self):
        self.hears = False
        for _ in range(3):
            self.host.missed("dev")

    def come_back(self):
        self.hears = True
        self.host.answered("dev")


class Reply(NamedTuple):
    time: float
    transaction: int
    pdu: bytes

    @property
    def code(self):
        """The exception code, or 0."""
        return self.pdu[1] if self.pdu[0] & 0x80 else 0


class Master(asyncio.Transport):
    """A Modbus client, in the place of the transport of its connection."""

    def __init__(self, server, host, port):
        self.replies = []
        self.closed = False
        self._peer = host, port
        self._transactions = itertools.cycle(range(1, 65536))
        self._connection = TcpConnection(server._handler, server._registry)
        self._connection.connection_made(self)

    def send(self, pdu, transaction=None, unit=1):
        transaction = next(self._transactions) if transaction is None else transaction
        self._connection.data_received(frame(unit, pdu, transaction))
        return transaction

    def send_write(self, address, *values, transaction=None):
        count = len(values)
        pdu = struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *values)
        return self.send(pdu, transaction)

    async def reply_to(self, transaction):
        with anyio.fail_after(600):
            while not self.replies or self.replies[-1].transaction != transaction:  # noqa: ASYNC110
                await anyio.sleep(0.01)
        return self.replies[-1]

    async def set(self, address, *values):
        """Write registers, and give the exception code or 0."""
        return (await self.reply_to(self.send_write(address, *values))).code

    async def get(self, address):
        reply = await self.reply_to(self.send(struct.pack(">BHH", 3, address, 1)))
        return int.from_bytes(reply.pdu[2:])

    @property
    def codes(self):
        return [reply.code for reply in self.replies]

    def hang_up(self):
        if not self._connection.eof_received():
            self.abort()

    def write(self, data):
        self.replies.append(Reply(now(), int.from_bytes(data[:2]), data[7:]))

    def abort(self):
        if not self.closed:
            self.closed = True
            asyncio.get_running_loop().call_soon(self._connection.connection_lost, None)

    close = abort

    def is_closing(self):
        return self.closed

    def pause_reading(self):
        """No test sends enough for this to matter."""

    resume_reading = pause_reading

    def get_extra_info(self, name, default=None):
        socket = SimpleNamespace(setsockopt=lambda *_: None, fileno=lambda: _NEVER_READABLE)
        return {"peername": self._peer, "socket": socket}.get(name, default)


class VirtualPlant:
    """What `running` gives. It stands in for the broker's connection as well."""

    def __init__(self, core, device):
        self.core = core
        self.device = device
        self.results = []
        """What was published on the `/result` topics, with the keys `point` and `time` added."""
        self.suspended = 0.0
        self.echoes = True
        self.broker_busy_until = 0.0
        self._server = ModbusServer(OutputHost(core, "modbus"), core.plan.outputs["modbus"])
        self._ports = iter(range(40000, 65536))
        mqtt_host = OutputHost(core, "mqtt")
        self.commands = CommandHandler(mqtt_host, MqttSettings(allow_write=True), echo=self._echo)
        core.table.observers.append(self.commands)

    def master(self, host="127.0.0.1"):
        return Master(self._server, host, next(self._ports))

    def command(self, key, value, expires_in=None, **fields):
        if expires_in is not None:
            fields["expires"] = datetime.fromtimestamp(_utc() + expires_in, UTC).isoformat()
        topic = self.core.plan.topic("bus", "dev", key, "set")
        payload = json.dumps({"value": value} | fields).encode()
        self.commands.receive(SimpleNamespace(topic=topic, payload=payload, retained=False))

    def outcomes(self):
        return [result["outcome"] for result in self.results]

    def state(self, key):
        point = self.core.table.find(f"bus/dev/{key}")
        return point.value, str(point.quality)

    async def report(self, values, age=0.0):
        self.device.host.report("dev", values, now() - age)
        await anyio.sleep(0.01)

    def freeze(self, seconds):
        """Let time pass in which nothing runs."""
        asyncio.get_running_loop()._jumper.now += seconds

    def publish(self, topic, payload):
        self.results.append(json.loads(payload) | {"point": topic.split("/")[-2], "time": now()})

    async def drain(self):
        """Publishing takes no time."""

    async def _echo(self):
        await anyio.sleep_until(self.broker_busy_until if self.echoes else now() + 5)
        return self.echoes


def _utc():
    return _EPOCH + now()


def run_inline(executor, call, *arguments):
    future = Future()
    try:
        future.set_result(call(*arguments))
    except Exception as error:  # noqa: BLE001 - handed to the caller, as an executor does
        future.set_exception(error)
    return future


@asynccontextmanager
async def running(directory, points, *, write_timeout="2s", automatic=True, bus="", **blocks):
    """A bridge on the site of `Rig`, whose device has answered."""
    loop = asyncio.get_running_loop()
    plant = None

    def boot_time():
        return loop.time() + (plant.suspended if plant else 0)

    async def idle(supervisor):
        await anyio.sleep_forever()

    with ExitStack() as stack:
        for patch in (
            scripted_protocol(),
            mock.patch.object(clock, "now", boot_time),
            mock.patch("bridge.core.stall_detector.time", SimpleNamespace(monotonic=loop.time)),
            mock.patch.object(ThreadPoolExecutor, "submit", run_inline),
            mock.patch.object(Supervisor, "run", idle),
            mock.patch("tests.support.core_fixture.free_port", return_value=502),
        ):
            stack.enter_context(patch)
        bus = f"write_timeout: {write_timeout}\n    {bus}"
        plan = load_site(Rig(directory, points, bus=bus, **blocks).site)
        with mock.patch("bridge.core.core.Table", functools.partial(Table, clock.now)):
            core = stack.enter_context(closing(Core(plan, simulated=False)))
        core.table.utc = _utc
        if not automatic:
            core.writer.automatic.enabled = False
        supervisor = core.supervisors["bus"]
        host = Host(
            lambda message: loop.call_soon(supervisor.receive, [message]),
            notes={},
            directory=directory,
            read_only=False,
        )
        supervisor.send = lambda message: loop.call_soon(host.deliver, message)
        plant = VirtualPlant(core, Device(host))
        async with core.running(), anyio.create_task_group() as tasks:
            tasks.start_soon(plant.device.run)
            tasks.start_soon(plant.commands.keep_publishing, plant)
            host.port_up()
            host.answered("dev")
            await anyio.sleep(0.01)
            yield plant
            tasks.cancel_scope.cancel()
            supervisor.ended(None)
