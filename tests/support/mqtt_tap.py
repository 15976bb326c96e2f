"""Stands between clients and a broker. It reads every packet, and can hold, drop or repeat one."""

import socket
import threading
from contextlib import suppress
from typing import NamedTuple

CONNECT, PUBLISH, SUBSCRIBE, DISCONNECT = 1, 3, 8, 14


class Packet(NamedTuple):
    connection: int
    to_broker: bool
    version: int
    head: int
    body: bytes

    @property
    def type(self):
        return self.head >> 4

    @property
    def qos(self):
        return self.head >> 1 & 3

    @property
    def retain(self):
        return bool(self.head & 1)

    @property
    def topic(self):
        """Of a PUBLISH; otherwise empty."""
        return _field(self.body)[0].decode() if self.type == PUBLISH else ""

    @property
    def payload(self):
        rest = _field(self.body)[1][2 if self.qos else 0 :]
        return self._properties(rest)[1]

    def connect(self):
        """The flags, the properties, and the will's topic and payload."""
        flags = self.body[7]
        properties, rest = self._properties(self.body[10:])
        if not flags & 0x04:
            return flags, properties, None, None
        topic, rest = _field(self._properties(_field(rest)[1])[1])
        return flags, properties, topic.decode(), _field(rest)[0]

    def subscription(self):
        """The filter and its QoS."""
        topic, options = _field(self._properties(self.body[2:])[1])
        return topic.decode(), options[0] & 3

    def _properties(self, data):
        return (data[1 : 1 + data[0]], data[1 + data[0] :]) if self.version == 5 else (b"", data)


def _field(data):
    end = 2 + int.from_bytes(data[:2])
    return data[2:end], data[end:]


class Tap:
    def __init__(self, broker_port):
        self.packets = []
        self.copies = lambda packet: 1
        """How often to pass a packet on."""
        self.to_broker, self.from_broker = threading.Event(), threading.Event()
        """While one is cleared, the packets in its direction wait."""
        self.to_broker.set()
        self.from_broker.set()
        self.refuses = False
        self._broker_port = broker_port
        self._sockets = []
        self._versions = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.cut()
        self.to_broker.set()
        self.from_broker.set()

    def cut(self):
        for each in self._sockets[:]:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def published(self, part="", to_broker=True):
        """The PUBLISH packets with `part` in their topic."""
        found = (each for each in self.packets[:] if each.type == PUBLISH and part in each.topic)
        return [each for each in found if each.to_broker == to_broker]

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._server.accept()
                try:
                    if self.refuses:
                        raise ConnectionRefusedError
                    far = socket.create_connection(("127.0.0.1", self._broker_port))
                except OSError:
                    near.close()
                    continue
                self._sockets += near, far
                self._versions.append(None)
                for source, sink in (near, far), (far, near):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    arguments = source, sink, len(self._versions) - 1, source is near
                    threading.Thread(target=self._copy, args=arguments, daemon=True).start()

    def _copy(self, source, sink, number, to_broker):
        with suppress(OSError, IndexError), source.makefile("rb") as stream:
            while header := stream.read(2):
                while header[-1] & 0x80:
                    header += bytes([stream.read(1)[0]])
                body = stream.read(sum((b & 0x7F) << 7 * i for i, b in enumerate(header[1:])))
                if header[0] >> 4 == CONNECT:
                    self._versions[number] = body[6]
                packet = Packet(number, to_broker, self._versions[number], header[0], body)
                self.packets.append(packet)
                (self.to_broker if to_broker else self.from_broker).wait()
                sink.sendall((header + body) * self.copies(packet))
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        source.close()
