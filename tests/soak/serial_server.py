"""A serial server on loopback, whose serial side is a simulated wire."""

import asyncio
import socket
import struct
from contextlib import suppress
from types import SimpleNamespace

from serial.rfc2217 import PortManager
from serial.urlhandler.protocol_loop import Serial

from adapters.kit import Wire
from tests.support.network import drop_packets

BREAK_S = 0.02


class _Board(Serial):
    """The port that an RFC 2217 client sets up. Only its breaks reach the wire."""

    wire: Wire | None = None

    def _update_break_state(self) -> None:
        if self.wire and not self.break_condition:
            self.wire.from_bridge(b"\0", None, low_for=BREAK_S)


class SerialServer:
    """Like most, it takes what any connection sends, and answers on the newest."""

    def __init__(self, wire: Wire, url: str) -> None:
        self._wire = wire
        self._is_telnet = url.startswith("rfc2217:")
        self._listener = socket.create_server(("127.0.0.1", int(url.rpartition(":")[2])))
        self._clients: dict[socket.socket, PortManager | None] = {}
        self._has_power = False
        self._held: bytes | None = None
        """While the cable is out: what the devices have said meanwhile."""
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._listener, self._accept)
        wire.bytes_only = True
        wire.to_bridge = self._write

    def plug(self) -> None:
        self._has_power = True

    def unplug(self) -> None:
        """Reset every connection, and each new one."""
        self._has_power = False
        for client in list(self._clients):
            self._drop(client)

    def cut(self) -> None:
        """Pull the network cable, so that nothing is acknowledged."""
        self._held = b""
        drop_packets([self._listener, *self._clients], True)

    def mend(self) -> None:
        drop_packets([self._listener, *self._clients], False)
        held, self._held = self._held, None
        self._write(held or b"")

    def _accept(self) -> None:
        client, _ = self._listener.accept()
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients[client] = None
        self._loop.add_reader(client, self._read, client)
        if not self._has_power:
            self._drop(client)
        elif self._is_telnet:
            board = _Board("loop://")
            board.wire = self._wire
            sender = SimpleNamespace(write=lambda data: _send(client, data))
            self._clients[client] = PortManager(board, sender)
        if self._held is not None:
            self._held = b""  # What a server keeps belongs to the old connection.

    def _read(self, client: socket.socket) -> None:
        data = b""
        with suppress(OSError):
            data = client.recv(65536)
        if not data:
            self._drop(client)
            return
        telnet = self._clients[client]
        if telnet:
            data = b"".join(telnet.filter(data))
        if data:
            self._wire.from_bridge(data, None)

    def _write(self, data: bytes) -> None:
        if self._held is not None:
            self._held += data
        elif self._clients:
            client, telnet = next(reversed(self._clients.items()))
            _send(client, b"".join(telnet.escape(data)) if telnet else data)

    def _drop(self, client: socket.socket) -> None:
        del self._clients[client]
        self._loop.remove_reader(client)
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        client.close()


def _send(client: socket.socket, data: bytes) -> None:
    with suppress(OSError):  # If nobody reads, the bytes are lost.
        client.send(data)
