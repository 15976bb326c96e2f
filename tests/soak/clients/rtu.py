"""A Modbus RTU master on a serial line, which reads the signals and writes one output."""

import math
import struct
from threading import Event
from time import monotonic

from tests.soak import site
from tests.soak.clients.commands import commands
from tests.soak.clients.modbus import outcome, write_request
from tests.soak.records import Ask, Journal, Sighting
from tests.support.rtu import Cable, framed

TIMEOUT_S = 1.5
"""The bridge promises never to answer later than 0.8 s."""
PAUSE_S = 0.05
_EXCEPTION_BYTES = 5


def poll(cable: Cable, journal: Journal, stop: Event) -> None:
    for output, value in commands([site.OVER_RTU]):
        for point in site.SIGNALS:
            if stop.wait(PAUSE_S):
                return
            asked = monotonic()
            reply = _ask(cable, point.unit, struct.pack(">BHH", 3, point.address, 4), 13)
            if reply[:1] == b"\3" and not math.isnan(read := struct.unpack(">d", reply[2:])[0]):
                journal.saw(Sighting("rtu", point.path, read, asked, monotonic()))
        now = monotonic()
        journal.asks.append(ask := Ask("rtu", output.path, value, now, arrived=now))
        reply = _ask(cable, output.unit, write_request(output, value), 8)
        if reply:
            ask.answered, ask.outcome = monotonic(), outcome(output, reply)


def _ask(cable: Cable, unit: int, pdu: bytes, reply_bytes: int) -> bytes:
    """Return the PDU of the reply, or nothing if no sound one has come in time."""
    cable.receive(4096, 0)
    cable.send(framed(f"{unit:02x}{pdu.hex()}"))
    reply = cable.receive(_EXCEPTION_BYTES, TIMEOUT_S)
    if reply[1:2] == pdu[:1]:
        reply += cable.receive(reply_bytes - len(reply), TIMEOUT_S)
    is_sound = len(reply) >= _EXCEPTION_BYTES and framed(reply[:-2].hex()) == reply
    return reply[1:-2] if is_sound and reply[0] == unit else b""
