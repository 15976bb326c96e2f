"""The listening ports: who gets in, and who has to go."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from typing import Any, NamedTuple

import anyio

from bridge.config.credentials.files import server_context
from bridge.config.settings.types import Listen
from bridge.core.metrics import Family
from bridge.core.output_host import OutputHost
from bridge.model import clock
from bridge.outputs.common.connection_eviction import connection_to_drop
from bridge.outputs.common.credential_watcher import WatchedCredentials
from bridge.outputs.common.rate_limited_log import RateLimitedLog
from bridge.outputs.common.sockets import listen_on
from bridge.outputs.common.tls_server import TlsAcceptor
from bridge.outputs.modbus.register_image import RegisterImage
from bridge.outputs.modbus.request_handler import Client, RequestHandler
from bridge.outputs.modbus.settings import ModbusSettings, ModbusTls
from bridge.outputs.modbus.tcp_connection import TcpConnection
from bridge.outputs.plugin import Output

log = logging.getLogger("modbus")

LONGEST_SWEEP_S = 5.0


class _Peer(NamedTuple):
    host: str
    secure: bool


class ModbusServer(Output[ModbusSettings]):
    """Accepts connections, and keeps each within the rights of its host."""

    def __init__(self, host: OutputHost, settings: ModbusSettings) -> None:
        self._host = host
        self._settings = settings
        self._image = RegisterImage(host, settings.default_unit)
        self._handler = RequestHandler(host, self._image)
        self._connections: dict[TcpConnection, _Peer] = {}
        self._refusals = RateLimitedLog(log)
        host.observe(self._image)
        host.export(self._families)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        usual, tls = self._settings.listen, self._settings.tls
        with ExitStack() as stack:
            stack.callback(self._close_all)
            if tls is None or tls.listen:
                await self._listen(stack, usual, self._connection, "")
            if gate := tls and self._gate(tls):
                stack.callback(gate.close)
                address = tls.listen or usual
                await self._listen(
                    stack, address, lambda: gate.around(self._connection()), " with TLS"
                )
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._sweep)
                if gate:
                    tasks.start_soon(gate.context.watch)
                yield
                tasks.cancel_scope.cancel()

    def reconfigure(self, settings: ModbusSettings) -> None:
        """Take all but the listeners. Clients that are connected get the new rights at once."""
        self._settings = settings
        self._image.default_unit = settings.default_unit
        self._image.replanned()
        for connection, peer in list(self._connections.items()):
            may_read, may_write = self._rights(peer)
            connection.client.may_write = may_write
            if may_read != connection.client.may_read or not (may_read or may_write):
                connection.close()

    def admit(self, connection: TcpConnection, transport: asyncio.Transport) -> Client | None:
        address, certificate = map(transport.get_extra_info, ("peername", "peercert"))
        if not address or not self._welcome(address[0], secure=bool(certificate)):
            return None
        if len(self._connections) >= self._settings.max_connections:
            self._make_room()
        self._connections[connection] = peer = _Peer(address[0], bool(certificate))
        name = f"modbus {Listen(*address[:2])}"
        if certificate:
            name += f" {json.dumps(_holder(certificate), ensure_ascii=False)}"
        return Client(name, *self._rights(peer), self._host.presence(peer.host))

    def release(self, connection: TcpConnection) -> None:
        self._connections.pop(connection, None)

    def complain(self, connection: TcpConnection, cause: str) -> None:
        if peer := self._connections.get(connection):
            self._refusals.note(peer.host, cause)

    async def _listen(
        self, stack: ExitStack, at: Listen, protocol: Callable[[], asyncio.Protocol], how: str
    ) -> None:
        loop = asyncio.get_running_loop()
        server = await loop.create_server(protocol, sock=listen_on(at, "modbus"))
        stack.callback(server.close)
        log.info("listening on %s%s", at, how)

    def _connection(self) -> TcpConnection:
        return TcpConnection(self._handler, self, self._host.stalls)

    def _gate(self, tls: ModbusTls) -> TlsAcceptor:
        load = partial(server_context, tls, tls.ca_file)
        context = WatchedCredentials(log, load, tls.cert_file, tls.key_file, tls.ca_file)
        return TlsAcceptor(context, self._refusals, partial(self._welcome, secure=True))

    def _welcome(self, host: str, secure: bool) -> bool:
        if not (welcome := any(self._rights(_Peer(host, secure)))):
            self._refusals.note(host, "it is in neither allow_read nor allow_write; closing")
        return welcome

    def _rights(self, peer: _Peer) -> tuple[bool, bool]:
        settings = self._settings
        readers, writers = settings.allow_read, settings.allow_write
        if peer.secure and settings.tls and settings.tls.allow_write is not None:
            writers = settings.tls.allow_write
        return (
            readers is None or any(peer.host in network for network in readers),
            any(peer.host in network for network in writers),
        )

    def _make_room(self) -> None:
        hosts = {each: peer.host for each, peer in self._connections.items()}
        waiting_for_no_write = {each: host for each, host in hosts.items() if not each.writing}
        idlest = connection_to_drop(waiting_for_no_write or hosts, lambda each: each.active)
        self._drop(idlest, "max_connections is reached; closing its longest idle connection")

    def _drop(self, connection: TcpConnection, cause: str) -> None:
        self.complain(connection, cause)
        self.release(connection)
        connection.close()

    def _close_all(self) -> None:
        for connection in list(self._connections):
            connection.close()

    async def _sweep(self) -> None:
        while True:
            await anyio.sleep(min(LONGEST_SWEEP_S, self._settings.idle_timeout / 4))
            for connection in list(self._connections):
                idle = clock.now() - connection.active
                if idle > self._settings.idle_timeout and not connection.writing:
                    self._drop(connection, "a connection has been idle for idle_timeout; closing")

    def _families(self) -> Iterator[Family]:
        count = len(self._connections)
        yield Family("modbus_connections", "gauge", "Open Modbus connections.", [({}, count)])
        yield from self._handler.families()


def _holder(certificate: dict[str, Any]) -> str:
    """The common name; or else the first alternative name, or the serial number."""
    subject = dict(pair for part in certificate.get("subject", ()) for pair in part)
    others = (name for _, name in certificate.get("subjectAltName", ()))
    return str(subject.get("commonName") or next(others, f"serial {certificate['serialNumber']}"))
