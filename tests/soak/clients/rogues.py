"""Clients that stall, flood, vanish or trespass. Each misbehaves until the monotonic time `end`."""

import random
import socket
import struct
from contextlib import ExitStack, suppress
from time import monotonic, sleep

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from tests.soak import site
from tests.soak.clients.commands import commands
from tests.soak.clients.modbus import FENCE, begin_writes, write_request
from tests.soak.plant import Plant
from tests.support.modbus import Master, Refused

CROWD = 100
"""More connections than either port admits."""
STALLERS = 4
BURST = 200
PAUSE_S = 0.05
SOCKET_PATIENCE_S = 0.5
_SCRAPE = b"GET /metrics HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"
_orphans = commands([site.ORPHAN])


def stall(plant: Plant, target: str, end: float, chance: random.Random) -> None:
    """Some send half a request. The others send many, and read no reply."""
    port, request = _service(plant, target)
    with ExitStack() as stack:
        for _ in range(STALLERS):
            _connect(stack, port).sendall(request[: chance.randrange(1, len(request))])
            deaf = _connect(stack, port)
            deaf.setblocking(False)
            with suppress(OSError):
                deaf.sendall(request * (300_000 // len(request)))
        sleep(max(0, end - monotonic()))


def flood(plant: Plant, target: str, end: float, chance: random.Random) -> None:
    """More connections than are admitted, rubbish, and requests without a pause."""
    if target == "mqtt":
        _flood_commands(plant, end, chance)
        return
    port, request = _service(plant, target)
    with ExitStack() as stack:
        for _ in range(CROWD):
            _connect(stack, port)
        # No Modbus header has these bytes, so the rubbish cannot be a write by chance.
        _connect(stack, port).sendall(b"\xff" * 8 + chance.randbytes(500))
        greedy = _connect(stack, port)
        with suppress(OSError):
            while monotonic() < end:
                greedy.sendall(request * (BURST if target == "modbus" else 1))
                greedy.recv(1 << 20)


def vanish(plant: Plant, target: str, end: float, chance: random.Random) -> None:
    """Connections are reset while a write, or a reply, is under way."""
    while monotonic() < end:
        if target == "modbus":
            with Master(plant.modbus_port) as master:
                _reset_on_close(master.socket)
                begin_writes(master, "modbus", [next(_orphans)], plant.journal)
        else:
            with ExitStack() as stack:
                _reset_on_close(connection := _connect(stack, plant.http_port))
                connection.sendall(_SCRAPE)
                connection.recv(chance.randrange(1, 2000))
        sleep(PAUSE_S)


def trespass(plant: Plant, target: str, end: float, chance: random.Random) -> None:
    """Write from an address that may not, or over TLS without a certificate.

    No such write enters the journal, so one that reaches the device is one that nobody asked for.
    """
    while monotonic() < end:
        request = write_request(site.ORPHAN, chance.randrange(4096))
        if target == "modbus":
            master = Master(plant.modbus_port, source="127.0.0.2")
        else:
            master = Master(plant.tls_port, tls=plant.authority.client())
        with master, suppress(Refused, OSError):
            master.ask(site.ORPHAN.unit, request)
        sleep(PAUSE_S)


def _flood_commands(plant: Plant, end: float, chance: random.Random) -> None:
    topics = [f"{site.BASE}/{path}/set" for path in (site.SIGNALS[0].path, "furnace/das/nothing")]
    client = paho.Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", plant.broker.port)
    while monotonic() < end:
        for _ in range(BURST):
            client.publish(chance.choice(topics), chance.choice((b"1", b"{", b"\xff")))
        sleep(4 * PAUSE_S)
    client.disconnect()


def _service(plant: Plant, target: str) -> tuple[int, bytes]:
    return (plant.modbus_port, FENCE) if target == "modbus" else (plant.http_port, _SCRAPE)


def _connect(stack: ExitStack, port: int) -> socket.socket:
    return stack.enter_context(socket.create_connection(("127.0.0.1", port), SOCKET_PATIENCE_S))


def _reset_on_close(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
