"""One connection that carries RTU frames over TCP, from a master or from a serial server."""

import asyncio
from typing import Any

from bridge.outputs.modbus.connection_registry import ConnectionRegistry
from bridge.outputs.modbus.request_handler import RequestHandler
from bridge.outputs.modbus.rtu.slave import RtuSlave
from bridge.outputs.modbus.settings import RtuSettings

TRANSPORT = "RTU over TCP"


class RtuConnection(asyncio.Protocol):
    """Joins a socket to a slave of its own."""

    def __init__(
        self, handler: RequestHandler, registry: ConnectionRegistry, settings: RtuSettings
    ) -> None:
        self._handler = handler
        self._registry = registry
        self._settings = settings
        self._slave: RtuSlave | None = None
        self._closing: asyncio.TimerHandle | None = None

    @property
    def active(self) -> float:
        return self._slave.active if self._slave else 0.0

    @property
    def writing(self) -> bool:
        return self._slave is not None and self._slave.writing

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        if client := self._registry.admit(self, transport, TRANSPORT):
            self._slave = RtuSlave(self._handler, client, self._settings, self)
        else:
            transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._closing:
            self._closing.cancel()
        if self._slave:
            self._slave.close()
        self._registry.release(self)

    def data_received(self, data: bytes) -> None:
        if self._slave:
            self._slave.receive(data, self._handler.host.stalls.arrival())

    def eof_received(self) -> bool:
        """A client that has closed only its own half may still want the reply to a write."""
        if self.writing:
            loop = asyncio.get_running_loop()
            self._closing = loop.call_later(self._settings.reply_within, self._transport.close)
        return self.writing

    def pause_writing(self) -> None:
        self._registry.complain(self, "it does not read its replies; closing")
        self.close()

    def close(self) -> None:
        if self._slave:
            self._slave.close()
        self._transport.abort()

    def send(self, frame: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(frame)

    def poll(self) -> None:
        """Do nothing, since the event loop reads the socket and nothing collides on it."""
