"""The Modbus output as a whole: it opens the ports, and joins the parts."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager
from functools import partial

import anyio

from bridge.config.credentials.files import server_context
from bridge.config.settings.types import Listen
from bridge.core.metrics import Family
from bridge.core.output_host import OutputHost
from bridge.outputs.common.credential_watcher import WatchedCredentials
from bridge.outputs.common.rate_limited_log import RateLimitedLog
from bridge.outputs.common.sockets import listen_on
from bridge.outputs.common.tls_server import TlsAcceptor
from bridge.outputs.modbus.clients import ClientList
from bridge.outputs.modbus.connection_registry import ConnectionRegistry
from bridge.outputs.modbus.request_handler import RequestHandler
from bridge.outputs.modbus.rtu.connection import RtuConnection
from bridge.outputs.modbus.rtu.serial_line import SerialLine
from bridge.outputs.modbus.settings import ModbusSettings, ModbusTls
from bridge.outputs.modbus.tcp_connection import TcpConnection
from bridge.outputs.modbus.units import Units
from bridge.outputs.plugin import Output

log = logging.getLogger("modbus")


class ModbusServer(Output[ModbusSettings]):
    """Serves one register image on every port of the `modbus` block."""

    def __init__(self, host: OutputHost, settings: ModbusSettings) -> None:
        self._settings = settings
        self._refusals = RateLimitedLog(log)
        clients = ClientList(self._refusals.note)
        self._handler = RequestHandler(host, Units(host, settings))
        self._handler.writes.ignore_gaps = settings.write_gaps == "ignore"
        self._registry = ConnectionRegistry(host, settings, clients, self._refusals)
        self._lines = [SerialLine(self._handler, clients, rtu) for rtu in settings.rtu if rtu.port]
        host.export(self._families)
        host.offer_details(lambda: {"clients": clients.describe(host.now())})

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        with ExitStack() as stack:
            stack.callback(self._registry.close_all)
            gate = await self._open_tcp_ports(stack)
            for rtu in self._settings.rtu:
                if rtu.listen:
                    connection = partial(RtuConnection, self._handler, self._registry, rtu)
                    await _listen(stack, rtu.listen, connection, " for RTU frames")
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._registry.close_idle)
                if gate:
                    tasks.start_soon(gate.context.watch)
                for line in self._lines:
                    tasks.start_soon(line.run)
                yield
                tasks.cancel_scope.cancel()

    def reconfigure(self, settings: ModbusSettings) -> None:
        """Take all but the ports."""
        self._settings = settings
        self._handler.units.reconfigure(settings)
        self._handler.writes.ignore_gaps = settings.write_gaps == "ignore"
        self._registry.reconfigure(settings)

    async def _open_tcp_ports(self, stack: ExitStack) -> TlsAcceptor | None:
        usual, tls = self._settings.listen, self._settings.tls
        connection = partial(TcpConnection, self._handler, self._registry)
        if tls is None or tls.listen:
            await _listen(stack, usual, connection, "")
        if tls is None:
            return None
        gate = self._gate(tls)
        stack.callback(gate.close)
        await _listen(stack, tls.listen or usual, lambda: gate.around(connection()), " with TLS")
        return gate

    def _gate(self, tls: ModbusTls) -> TlsAcceptor:
        load = partial(server_context, tls, tls.ca_file)
        context = WatchedCredentials(log, load, tls.cert_file, tls.key_file, tls.ca_file)
        return TlsAcceptor(context, self._refusals, partial(self._registry.is_welcome, secure=True))

    def _families(self) -> Iterator[Family]:
        count = len(self._registry)
        yield Family("modbus_connections", "gauge", "Open Modbus connections.", [({}, count)])
        if self._lines:
            up = [({"port": line.path}, int(line.is_open)) for line in self._lines]
            yield Family("modbus_rtu_port_up", "gauge", "1 while the serial port is open.", up)
        yield from self._handler.families()


async def _listen(
    stack: ExitStack, at: Listen, protocol: Callable[[], asyncio.Protocol], how: str
) -> None:
    loop = asyncio.get_running_loop()
    server = await loop.create_server(protocol, sock=listen_on(at, "modbus"))
    stack.callback(server.close)
    log.info("listening on %s%s", at, how)
