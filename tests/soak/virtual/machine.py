"""The bridge's host on virtual time: its clocks, its disk, and its processes as tasks.

The core and the adapters are the product's own. Only what lies below them is replaced.
"""

import asyncio
import functools
import json
import random
import sqlite3
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import anyio

from adapters.kit.testing.bench import PORTS, Bench
from adapters.kit.transport.port import port_kind
from bridge.config import registry
from bridge.config.load import load_site
from bridge.config.plan import Plan
from bridge.core.core import Core
from bridge.core.output_host import OutputHost
from bridge.core.points.table import Table
from bridge.core.processes.bus_supervisor import Supervisor
from bridge.core.storage import database
from bridge.core.storage.witness import Witness
from bridge.model import Host, clock
from bridge.outputs.modbus.server import ModbusServer
from bridge.outputs.mqtt.commands.handler import CommandHandler
from bridge.outputs.mqtt.settings import MqttSettings
from tests.soak import site
from tests.soak.setups import NETWORK, Setup
from tests.support.virtual_plant import run_inline

EPOCH = 1.8e9
START_UP_S = 0.3
"""What a real process takes to start."""


def port_name(kind: str, number: int) -> str:
    """A name of that kind for each bus. None of them is ever opened."""
    name = PORTS[kind][0]
    return f"{name[:-1]}{number}" if kind in NETWORK else f"{name[:-1]}90{number}"


class Process:
    """An adapter's process, and the channel to it."""

    def __init__(self, receive: Callable[[list[Any]], None]) -> None:
        self.scope = anyio.CancelScope()
        self.host: Host
        self._receive = receive
        self._to_core: list[Any] = []
        self._to_adapter: list[Any] = []
        self._loop = asyncio.get_running_loop()
        self._is_alive = True
        self._is_stalled = False

    def report(self, message: Any) -> None:
        if self._is_alive:
            if not self._to_core:
                self._loop.call_soon(self.flush)
            self._to_core.append(message)

    def stall(self, on: bool) -> None:
        """Neither side reads meanwhile, as when the host is short of CPU."""
        self._is_stalled = on
        self.flush()

    def flush(self) -> None:
        while self._to_adapter and self._is_alive and not self._is_stalled:
            self.host.deliver(self._to_adapter.pop(0))
        if self._to_core and self._is_alive and not self._is_stalled:
            batch, self._to_core = self._to_core, []
            self._receive(batch)

    def send(self, message: Any) -> None:
        self._to_adapter.append(message)
        self._loop.call_soon(self.flush)

    def set_reading(self, on: bool) -> None:
        """No site here has enough values for that to matter."""

    def close(self) -> None:
        """It is killed, so nothing that it does on its way out is heard."""
        self._is_alive = False
        self.scope.cancel()


class Machine:
    def __init__(self, directory: Path, seed: int, setup: Setup) -> None:
        self.kinds = setup.ports
        self.clock_offset = 0.0
        self.disk_fails = False
        self.lines: dict[str, Bench] = {}
        self.processes: dict[str, Process] = {}
        self.core: Core | None = None
        self.modbus: ModbusServer
        self.commands: CommandHandler
        self.on_result: Callable[[str, bytes], None]
        self.on_power_cut: list[Callable[[], None]] = []
        self._file = directory / "site.yaml"
        ports = {bus: port_name(kind, n) for n, (bus, kind) in enumerate(setup.ports.items())}
        self._site: dict[str, Any] = {
            "version": 1,
            "name": "soak",
            "modbus": {},
            "buses": site.buses(setup, ports, seed),
        }
        if site.PBUS in ports:
            spare = self._site["buses"][site.PBUS]["devices"]["spare"]
            spare["points"] = {"output": spare["points"]["output"], "one": {"source": "adc.0"}}
        self.plan = self._load()
        self._has_power = True
        self._end = anyio.Event()
        self._ended = anyio.Event()

    def _load(self) -> Plan:
        self._file.write_text(json.dumps(self._site))
        return load_site(self._file)

    def connect(self, simulators: dict[str, Any]) -> None:
        for plan in self.plan.buses:
            kind = self.kinds[plan.key]
            line = Bench(type(registry.adapter_for(plan.protocol)), plan.bus, kind)
            line.wire = simulators[plan.key].wire
            line.wire.port_faults = PORTS[kind][1]
            line.wire.bytes_only = port_kind(PORTS[kind][0]).bytes_only
            self.lines[plan.key] = line

    @contextmanager
    def in_place(self, seed: int) -> Iterator[None]:
        """Put the virtual clocks, disk and processes under the product."""
        now = asyncio.get_running_loop().time
        random.seed(seed)

        def on_disk(real: Callable[..., Any], error: Exception) -> Callable[..., Any]:
            def write(*arguments: Any, **keywords: Any) -> Any:
                if self.disk_fails or not self._has_power:
                    raise error
                return real(*arguments, **keywords)

            return write

        async def run_adapter(supervisor: Supervisor) -> str:
            return await self._run_adapter(supervisor)

        failure = "disk I/O error"
        with ExitStack() as stack:
            for owner, name, replacement in (
                (clock, "now", now),
                (time, "monotonic", now),
                (time, "time", lambda: EPOCH + now() + self.clock_offset),
                (ThreadPoolExecutor, "submit", run_inline),
                (Supervisor, "_run_once", run_adapter),
                (database, "commit", on_disk(database.commit, sqlite3.OperationalError(failure))),
                (Witness, "write", on_disk(Witness.write, OSError(5, failure))),
            ):
                stack.enter_context(mock.patch.object(owner, name, replacement))
            stack.enter_context(mock.patch("bridge.core.core.Table", functools.partial(Table, now)))
            yield

    async def _run_adapter(self, supervisor: Supervisor) -> str:
        config = await supervisor.worker_config()
        process = self.processes[config.bus.key] = Process(supervisor.receive)
        host = process.host = Host(
            process.report,
            notes=config.notes,
            directory=Path(config.directory),
            read_only=config.bus.settings.read_only,
            utc=time.time,
        )
        host.has_room = config.has_room
        supervisor._channel = process
        supervisor.started()
        try:
            with process.scope:
                await anyio.sleep(START_UP_S)
                await self.lines[config.bus.key].adapter.run(config.bus, host)
        finally:
            process.stall(False)
            process.close()
            supervisor._channel = None
        return "was killed"

    async def run_bridge(self) -> None:
        """One life of the bridge, until `stop`."""
        self._has_power, self._end, self._ended = True, anyio.Event(), anyio.Event()
        with closing(Core(self.plan, simulated=False)) as core:
            self.modbus = ModbusServer(OutputHost(core, "modbus"), self.plan.outputs["modbus"])
            host = OutputHost(core, "mqtt")
            self.commands = CommandHandler(host, MqttSettings())
            host.observe(self.commands)
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self.commands.keep_publishing, self)
                async with core.running():
                    self.core = core
                    await self._end.wait()
                    self.core = None
                await anyio.sleep(0.01)
                self._hang_up()
                tasks.cancel_scope.cancel()
        self._ended.set()

    async def stop(self, power_cut: bool) -> None:
        if power_cut:
            self._has_power = False
            self._hang_up()
            for process in self.processes.values():
                process.close()
        self.core = None
        self._end.set()
        await self._ended.wait()

    def _hang_up(self) -> None:
        while self.on_power_cut:
            self.on_power_cut.pop()()

    async def reload(self, bus: str, restart: bool) -> None:
        site.edit(self._site, bus, restart)
        self.plan = self._load()
        if self.core:
            await self.core.replan(self.plan)

    # The broker's connection, as the handler of commands sees it

    def publish(self, topic: str, payload: bytes) -> None:
        if self._has_power:
            self.on_result(topic, payload)

    async def drain(self) -> None:
        """Publishing takes no time."""
