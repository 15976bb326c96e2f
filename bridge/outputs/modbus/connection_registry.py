"""The network connections, for Modbus TCP and for RTU over TCP: who gets in, and who has to go."""

import asyncio
import json
import socket
from typing import Any, NamedTuple, NoReturn, Protocol

import anyio

from bridge.config.settings.types import Listen
from bridge.core.output_host import OutputHost
from bridge.model import clock
from bridge.outputs.common.connection_eviction import connection_to_drop
from bridge.outputs.common.rate_limited_log import RateLimitedLog
from bridge.outputs.modbus.clients import Client, ClientList
from bridge.outputs.modbus.settings import ModbusSettings

LONGEST_SWEEP_S = 5.0
_BUFFER_BYTES = 64 * 1024
"""Without this limit the kernel would hold megabytes for a client that has stalled."""
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}


class Registered(Protocol):
    """What the registry needs of a connection."""

    @property
    def active(self) -> float:
        """When it last sent a whole request, or was answered."""

    @property
    def writing(self) -> bool:
        """It is waiting for the outcome of a write."""

    def close(self) -> None: ...


class _Entry(NamedTuple):
    host: str
    secure: bool
    client: Client


class ConnectionRegistry:
    """Keeps each connection within the rights of its host, and their number within the limit."""

    def __init__(
        self,
        host: OutputHost,
        settings: ModbusSettings,
        clients: ClientList,
        refusals: RateLimitedLog,
    ) -> None:
        self._host = host
        self._settings = settings
        self._clients = clients
        self._refusals = refusals
        self._entries: dict[Registered, _Entry] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def reconfigure(self, settings: ModbusSettings) -> None:
        """Give the clients that are connected their new rights at once."""
        self._settings = settings
        for connection, entry in list(self._entries.items()):
            may_read, may_write = self._rights(entry.host, entry.secure)
            entry.client.may_write = may_write
            if may_read != entry.client.may_read or not (may_read or may_write):
                connection.close()

    def admit(
        self, connection: Registered, transport: asyncio.Transport, framing: str
    ) -> Client | None:
        """Register a new connection, and return its client; or None if it has to be closed."""
        address = transport.get_extra_info("peername")
        certificate = transport.get_extra_info("peercert")
        secure = bool(certificate)
        if not address or not self.is_welcome(address[0], secure):
            return None
        if len(self._entries) >= self._settings.max_connections:
            self._make_room()
        host = address[0]
        name = f"modbus {Listen(*address[:2])}"
        if secure:
            name += f" {json.dumps(_holder(certificate), ensure_ascii=False)}"
        record = self._clients.record_of(host, "TLS" if secure else framing, clock.now())
        record.connections += 1
        client = Client(name, *self._rights(host, secure), record, self._host.presence(host))
        self._entries[connection] = _Entry(host, secure, client)
        _tune(transport.get_extra_info("socket"))
        return client

    def release(self, connection: Registered) -> None:
        if entry := self._entries.pop(connection, None):
            entry.client.record.connections -= 1

    def complain(self, connection: Registered, cause: str) -> None:
        if entry := self._entries.get(connection):
            self._refusals.note(entry.host, cause)

    def is_welcome(self, host: str, secure: bool) -> bool:
        """Whether this host has any right. If it has none, the log says so."""
        if any(self._rights(host, secure)):
            return True
        self._refusals.note(host, "it is in neither allow_read nor allow_write; closing")
        return False

    def close_all(self) -> None:
        for connection in list(self._entries):
            connection.close()

    async def close_idle(self) -> NoReturn:
        while True:
            await anyio.sleep(min(LONGEST_SWEEP_S, self._settings.idle_timeout / 4))
            for connection in list(self._entries):
                idle = clock.now() - connection.active
                if idle > self._settings.idle_timeout and not connection.writing:
                    self._drop(connection, "a connection has been idle for idle_timeout; closing")

    def _rights(self, host: str, secure: bool) -> tuple[bool, bool]:
        """Return whether a host may read, and whether it may write."""
        settings = self._settings
        readers, writers = settings.allow_read, settings.allow_write
        if secure and settings.tls and settings.tls.allow_write is not None:
            writers = settings.tls.allow_write
        return (
            readers is None or any(host in network for network in readers),
            any(host in network for network in writers),
        )

    def _make_room(self) -> None:
        hosts = {each: entry.host for each, entry in self._entries.items()}
        waiting_for_no_write = {each: host for each, host in hosts.items() if not each.writing}
        idlest = connection_to_drop(waiting_for_no_write or hosts, lambda each: each.active)
        self._drop(idlest, "max_connections is reached; closing its longest idle connection")

    def _drop(self, connection: Registered, cause: str) -> None:
        self.complain(connection, cause)
        self.release(connection)
        connection.close()


def _holder(certificate: dict[str, Any]) -> str:
    """Return the common name; or else the first alternative name, or the serial number."""
    subject = dict(pair for part in certificate.get("subject", ()) for pair in part)
    others = (name for _, name in certificate.get("subjectAltName", ()))
    return str(subject.get("commonName") or next(others, f"serial {certificate['serialNumber']}"))


def _tune(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        connection.setsockopt(socket.SOL_SOCKET, buffer, _BUFFER_BYTES)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
