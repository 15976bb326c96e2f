"""Modbus masters that read and write for as long as the campaign lasts."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from threading import Event
from time import monotonic

from tests.soak import site
from tests.soak.clients.commands import WRITE_PAUSE_S, commands
from tests.soak.records import Ask, Journal, Sighting
from tests.support.modbus import Master, Refused, frame

READ_PAUSE_S = 0.05
RECONNECT_S = 0.1
FENCE = frame(1, struct.pack(">BHH", 3, 0x4000, 1))
"""A read that is always answered. Sent in one segment with a write, it dates that one's arrival."""
_OUTCOMES = {0x04: "refused", 0x0A: "failed", 0x0B: "failed"}


def read(port: int, journal: Journal, stop: Event) -> None:
    while not stop.wait(RECONNECT_S):
        with suppress(OSError), Master(port) as master:
            while not stop.wait(READ_PAUSE_S):
                for point in site.WATCHED:
                    asked = monotonic()
                    with suppress(Refused):
                        if not math.isnan(value := master.read(point.unit, point.address, "d")):
                            journal.saw(Sighting("modbus", point.path, value, asked, monotonic()))


def write(port: int, points: Sequence[site.Point], journal: Journal, stop: Event) -> None:
    waiting = commands(points)
    while not stop.wait(RECONNECT_S):
        with suppress(OSError), Master(port) as master:
            while not stop.wait(WRITE_PAUSE_S):
                _write_next(master, waiting, journal)


def write_request(point: site.Point, value: int) -> bytes:
    if point.is_relay:
        return struct.pack(">BHH", 5, point.address, 0xFF00 * value)
    return struct.pack(">BHHBd", 16, point.address, 4, 8, value)


def outcome(point: site.Point, reply: bytes) -> str:
    if reply[0] & 0x80:
        return _OUTCOMES.get(reply[1], "rejected")
    # Modbus has one reply for both.
    return "sent" if point.bus == site.SERIALPOWER else "confirmed"


def begin_write(master: Master, point: site.Point, value: int, journal: Journal) -> Ask:
    """Returns when the bridge has the request."""
    pdu = write_request(point, value)
    journal.asks.append(ask := Ask("modbus", point.path, value, monotonic()))
    try:
        master.socket.sendall(FENCE + frame(point.unit, pdu))
        master.receive()
    finally:
        ask.arrived = monotonic()  # a bridge that has closed the connection reads no more of it
    return ask


def _write_next(
    master: Master, waiting: Iterator[tuple[site.Point, int]], journal: Journal
) -> None:
    point, value = next(waiting)
    ask = begin_write(master, point, value, journal)
    _, reply = master.receive()
    ask.answered, ask.outcome = monotonic(), outcome(point, reply)
