"""A paho client with a site's settings."""

import functools
import socket
import ssl
import struct
from contextlib import suppress
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from bridge.config.credentials.files import client_context, read_secret
from bridge.config.settings.tls import ClientTls
from bridge.outputs.common.broker.settings import BrokerSettings, BrokerUrl, Version
from bridge.outputs.common.broker.will import Will
from bridge.outputs.common.tls_errors import explain

MAX_PACKET_BYTES = 16 * 1024 * 1024
"""An MQTT 5 broker sends nothing larger. 3.1.1 has no way to ask for that."""
_SEND_BUFFER_BYTES = 64 * 1024  # what waits in the kernel cannot be replaced by a newer value


class BrokerTerms(NamedTuple):
    """Which broker to connect to, and what it is known to take."""

    url: BrokerUrl
    version: Version | None = None
    qos: int = 1
    retain: bool = True


class _PackedProperties(Properties):
    """paho would pack the properties anew for each message, which takes longer than the rest."""

    @functools.cache  # noqa: B019 - there is one instance for each lifetime in use
    def pack(self) -> bytes:
        return bytes(super().pack())  # type: ignore[no-untyped-call]


@functools.cache
def expiry_properties(seconds: int) -> Properties:
    """The MQTT 5 properties of a message that the broker is to drop after `seconds`."""
    properties = _PackedProperties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
    properties.MessageExpiryInterval = seconds
    return properties


def cork(fd: int, on: bool) -> None:
    """paho makes a system call for each message. Corked, they leave in a few segments."""
    if hasattr(socket, "TCP_CORK"):
        _set_option(fd, socket.IPPROTO_TCP, socket.TCP_CORK, on)


def reset_on_close(fd: int) -> None:
    """Have the kernel drop what it still holds when the socket is closed."""
    _set_option(fd, socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def _set_option(fd: int, level: int, option: int, value: int | bytes) -> None:
    # paho's socket may be a TLS or WebSocket wrapper, so the option is set by descriptor.
    plain = socket.socket(socket.AF_INET, socket.SOCK_STREAM, 0, fd)
    with suppress(OSError):
        plain.setsockopt(level, option, value)
    plain.detach()


class TlsFailure(OSError):
    """Its text is the cause, in a form that survives paho, which passes on errors only as text."""

    def __init__(self, error: ssl.SSLError) -> None:
        super().__init__(f"TLS failed: {explain(error, 'the broker')}")


class _TlsSocket(ssl.SSLSocket):
    """In TLS 1.3, a broker refuses a client's certificate after the client's handshake is over.

    Its alert then meets a read, or lies unread behind the error that a write gets.
    """

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError) as error:
            raise OSError(
                "the broker hung up during the handshake: is its port for TLS?"
            ) from error
        except ssl.SSLError as error:
            raise TlsFailure(error) from error
        except TimeoutError as error:
            raise OSError("the broker did not answer the TLS handshake") from error

    def recv(self, buflen: int = 1024, flags: int = 0) -> bytes:
        try:
            return super().recv(buflen, flags)
        except ssl.SSLError as error:
            if "_ALERT_" in (getattr(error, "reason", None) or ""):
                raise TlsFailure(error) from error
            raise

    def send(self, data: Any, flags: int = 0) -> int:
        try:
            return super().send(data, flags)
        except (ConnectionError, ssl.SSLEOFError, ssl.SSLSyscallError):
            with suppress(ssl.SSLError, ConnectionError):
                self.recv(1)
            raise


def dial(
    settings: BrokerSettings, terms: BrokerTerms, client_id: str, will: Will | None
) -> paho.Client:
    """A client with an open socket and a CONNECT to send.

    Blocks on the network and on files, which are read anew for each connection. Raises `OSError`,
    `ValueError` or `CredentialError`.
    """
    client = make_client(settings, terms, client_id)
    client.max_inflight_messages = 0  # paho would not mind the broker's receive maximum
    client.on_socket_register_write = lambda *_: None
    if will:
        client.will_set(will.topic, will.payload, qos=terms.qos, retain=terms.retain)
    properties = None
    if terms.version == 5:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = MAX_PACKET_BYTES
    url = terms.url
    try:
        client.connect(url.host, url.port, round(settings.keepalive), properties=properties)
    except paho.WebsocketConnectionError as error:
        raise OSError(f"the broker offers no WebSocket at {url.path or '/mqtt'}") from error
    opened: Any = client.socket()
    with socket.fromfd(opened.fileno(), socket.AF_INET, socket.SOCK_STREAM) as plain:
        plain.setblocking(False)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        plain.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    if url.scheme in ("ws", "wss"):
        _mend_websocket(opened)
    return client


def _mend_websocket(opened: Any) -> None:
    send = opened.send

    def send_whole(data: bytes) -> int:
        # paho reports a frame that is partly sent as 0 bytes, and at 0 it forgets the packet.
        if not (sent := send(data)):
            raise BlockingIOError
        return int(sent)

    opened.send = send_whole
    # It also answers a ping with an unmasked frame, for which a server must hang up.
    if frame := getattr(opened, "_create_frame", None):
        opened._create_frame = lambda opcode, data, *_: frame(opcode, data)


def make_client(settings: BrokerSettings, terms: BrokerTerms, client_id: str) -> paho.Client:
    url = terms.url
    is_version_5 = terms.version == 5
    client = paho.Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if is_version_5 else True,  # Version 5 starts clean by default.
        protocol=paho.MQTTv5 if is_version_5 else paho.MQTTv311,
        transport="websockets" if url.scheme in ("ws", "wss") else "tcp",
        reconnect_on_failure=False,
    )
    if url.scheme in ("ws", "wss"):
        client.ws_set_options(url.path or "/mqtt")
    if url.secure:
        context = client_context(settings.tls or ClientTls())
        context.sslsocket_class = _TlsSocket
        client.tls_set_context(context)
    if settings.username:
        password = read_secret("password_file", settings.password, settings.password_file)
        client.username_pw_set(settings.username)
        if password is not None:
            # As bytes: an encoding error would quote a piece of the password.
            raw: Any = password.encode(errors="surrogateescape")
            client.username_pw_set(settings.username, raw)
    return client
