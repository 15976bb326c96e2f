"""Just enough of MQTT 3.1.1 to serve the one hub that connects. It is no broker."""

import asyncio
from collections.abc import Callable
from contextlib import closing, suppress

_CONNECT, _PUBLISH, _SUBSCRIBE, _UNSUBSCRIBE, _PINGREQ = 1, 3, 8, 10, 12
_VERSION_AT = 6
_WRONG_VERSION = b"\0\1"
_MAX_LENGTH_BYTES = 4
_MAX_UNSENT_BYTES = 32 * 1024 * 1024


class OneClientServer:
    """Hands the client every message, whatever it has subscribed to. A new client evicts it."""

    def __init__(self, receive: Callable[[str, bytes], None]) -> None:
        self._receive = receive
        self._client: asyncio.StreamWriter | None = None

    def publish(self, topic: str, payload: bytes) -> None:
        name = topic.encode()
        self._send(_PUBLISH << 4, len(name).to_bytes(2) + name + payload)

    def hang_up(self) -> None:
        if self._client:
            self._client.transport.abort()
            self._client = None

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.hang_up()
        self._client = writer
        with closing(writer), suppress(EOFError, OSError, UnicodeDecodeError):
            while True:
                head = (await reader.readexactly(1))[0]
                self._take(head, await reader.readexactly(await _read_length(reader)))

    def _take(self, head: int, body: bytes) -> None:
        packet_type, has_qos = head >> 4, head & 0b110
        if packet_type == _CONNECT:
            is_known = body[_VERSION_AT : _VERSION_AT + 1] == b"\4"
            self._send(0x20, b"\0\0" if is_known else _WRONG_VERSION)
        elif packet_type == _SUBSCRIBE:
            self._send(0x90, body[:2] + b"\0")
        elif packet_type == _UNSUBSCRIBE:
            self._send(0xB0, body[:2])
        elif packet_type == _PINGREQ:
            self._send(0xD0, b"")
        elif packet_type == _PUBLISH:
            end = 2 + int.from_bytes(body[:2])
            if has_qos:
                self._send(0x40, body[end : end + 2])
            self._receive(body[2:end].decode(), body[end + 2 if has_qos else end :])

    def _send(self, head: int, body: bytes) -> None:
        if self._client is None or self._client.is_closing():
            return
        header, length = bytearray([head]), len(body)
        while length >= 0x80:
            header.append(length & 0x7F | 0x80)
            length >>= 7
        self._client.write(bytes([*header, length]) + body)
        if self._client.transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            self.hang_up()


async def _read_length(reader: asyncio.StreamReader) -> int:
    length = 0
    for index in range(_MAX_LENGTH_BYTES):
        byte = (await reader.readexactly(1))[0]
        length |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            break
    return length
