"""The listening port: who gets in, and who has to go."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from time import monotonic

import anyio

from bridge.config.settings.modbus import ModbusSettings
from bridge.config.settings.values import Listen
from bridge.core.core import Core
from bridge.core.counters import Family
from bridge.outputs.listening import listen_on
from bridge.outputs.modbus.connection import Connection
from bridge.outputs.modbus.image import Image
from bridge.outputs.modbus.slave import Client, Slave

log = logging.getLogger("modbus")

LONGEST_SWEEP_S = 5.0


class ModbusServer:
    def __init__(self, core: Core, settings: ModbusSettings) -> None:
        self._core = core
        self._settings = settings
        self._image = Image(core.table, settings.default_unit)
        self._slave = Slave(core.table, self._image, core.writer)
        self._connections: dict[Connection, str] = {}
        """With the address of each one's host."""
        core.table.observers.append(self._image)
        core.exporters.append(self._families)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        server = await asyncio.get_running_loop().create_server(
            lambda: Connection(self._slave, self, self._core.stalls.arrival),
            sock=listen_on(self._settings.listen, "modbus"),
        )
        log.info("listening on %s", self._settings.listen)
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._sweep)
                yield
                tasks.cancel_scope.cancel()
        finally:
            server.close()
            for connection in list(self._connections):
                connection.close()

    def reconfigure(self, settings: ModbusSettings) -> None:
        """Take all but `listen`. Clients that are connected get the new rights at once."""
        self._settings = settings
        self._image.default_unit = settings.default_unit
        self._image.replanned()
        for connection, host in list(self._connections.items()):
            may_read, connection.client.may_write = self._rights(host)
            if may_read != connection.client.may_read:
                connection.close()

    def admit(self, connection: Connection, transport: asyncio.Transport) -> Client | None:
        peer = transport.get_extra_info("peername")
        if not peer:
            return None
        client = Client(f"modbus {Listen(*peer[:2])}", *self._rights(peer[0]))
        if not client.may_read and not client.may_write:
            log.warning("%s is in neither allow_read nor allow_write; closing", client.name)
            return None
        if len(self._connections) >= self._settings.max_connections:
            idlest = min(self._connections, key=lambda each: (each.writing, each.active))
            self._drop(idlest, "is the longest idle, and max_connections is reached")
        self._connections[connection] = peer[0]
        return client

    def release(self, connection: Connection) -> None:
        self._connections.pop(connection, None)

    def _rights(self, host: str) -> tuple[bool, bool]:
        readers, writers = self._settings.allow_read, self._settings.allow_write
        return (
            readers is None or any(host in network for network in readers),
            any(host in network for network in writers),
        )

    def _drop(self, connection: Connection, reason: str) -> None:
        log.info("%s %s; closing", connection.client.name, reason)
        self.release(connection)
        connection.close()

    async def _sweep(self) -> None:
        while True:
            await anyio.sleep(min(LONGEST_SWEEP_S, self._settings.idle_timeout / 4))
            for connection in list(self._connections):
                idle = monotonic() - connection.active
                if idle > self._settings.idle_timeout and not connection.writing:
                    self._drop(connection, "has been idle for idle_timeout")

    def _families(self) -> Iterator[Family]:
        count = len(self._connections)
        yield Family("modbus_connections", "gauge", "Open Modbus connections.", [({}, count)])
        yield from self._slave.families()
