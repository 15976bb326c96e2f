"""Modbus masters that read and write for as long as the campaign lasts."""

import itertools
import math
import random
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Event
from time import monotonic, sleep

from tests.soak import site
from tests.soak.clients.commands import WRITE_PAUSE_S, commands
from tests.soak.records import Ask, Journal, Sighting
from tests.support.modbus import Master, Refused, frame

Command = tuple[site.Point, int]

READ_PAUSE_S = 0.1
RECONNECT_S = 0.1
FENCE = frame(1, struct.pack(">BHH", 3, 0x4000, 1))
"""A read that is always answered. Sent in one segment with a write, it dates that one's arrival."""
_OUTCOMES = {0x04: "refused", 0x0A: "failed", 0x0B: "failed"}


def read(port: int, via: str, points: Sequence[site.Point], journal: Journal, stop: Event) -> None:
    while not stop.wait(RECONNECT_S):
        with suppress(OSError), Master(port) as master:
            while not stop.wait(READ_PAUSE_S):
                for point in points:
                    asked = monotonic()
                    with suppress(Refused):
                        if not math.isnan(value := master.read(point.unit, point.address, "d")):
                            journal.saw(Sighting(via, point.path, value, asked, monotonic()))


def write_request(point: site.Point, value: int) -> bytes:
    if point.is_relay:
        return struct.pack(">BHH", 5, point.address, 0xFF00 * value)
    return struct.pack(">BHHBd", 16, point.address, 4, 8, value)


def outcome(point: site.Point, reply: bytes) -> str:
    if reply[0] & 0x80:
        return _OUTCOMES.get(reply[1], "rejected")
    # Modbus has one reply for both.
    return "sent" if point.bus == site.SERIALPOWER else "confirmed"


def begin_writes(master: Master, via: str, burst: Sequence[Command], journal: Journal) -> list[Ask]:
    """Send them in one segment, and return when the bridge has them. None may be pending."""
    asks = [Ask(via, point.path, value, monotonic()) for point, value in burst]
    journal.asks.extend(asks)
    frames = [frame(p.unit, write_request(p, value), n) for n, (p, value) in enumerate(burst)]
    try:
        master.socket.sendall(FENCE + b"".join(frames))
        master.receive()
    finally:
        for ask in asks:  # A bridge that has closed the connection reads no more of it.
            ask.arrived = monotonic()
    return asks


class Writer:
    """A pair of masters that write their own outputs, with another habit each time."""

    def __init__(
        self,
        connect: Callable[[], Master],
        via: str,
        points: Sequence[site.Point],
        journal: Journal,
        chance: random.Random,
    ) -> None:
        self._connect = connect
        self._via = via
        self._commands = commands(points)
        self._journal = journal
        self._chance = chance

    def run(self, stop: Event) -> None:
        habits = [self._wait_for_the_answer] * 3
        habits += self._pipeline, self._take_over, self._hang_up, self._retry, self._rewrite
        while not stop.wait(RECONNECT_S):
            with suppress(OSError), self._connect() as master:
                while not stop.wait(WRITE_PAUSE_S):
                    self._chance.choice(habits)(master)

    def _begin(self, master: Master, count: int) -> list[Ask]:
        burst = list(itertools.islice(self._commands, count))
        return begin_writes(master, self._via, burst, self._journal)

    def _finish(self, master: Master, asks: list[Ask]) -> None:
        for ask in asks:
            _, reply = master.receive()
            ask.answered, ask.outcome = monotonic(), outcome(site.POINTS[ask.path], reply)

    def _wait_for_the_answer(self, master: Master) -> None:
        self._finish(master, self._begin(master, 1))

    def _pipeline(self, master: Master) -> None:
        self._finish(master, self._begin(master, self._chance.randint(2, 4)))

    def _take_over(self, master: Master) -> None:
        """The standby writes while the writes of the first master are pending."""
        with self._connect() as standby:
            pending = self._begin(master, 3)
            self._finish(standby, self._begin(standby, 1))
        self._finish(master, pending)

    def _hang_up(self, master: Master) -> None:
        with self._connect() as impatient:
            self._begin(impatient, self._chance.randint(1, 3))
        self._wait_for_the_answer(master)

    def _retry(self, master: Master) -> None:
        self._repeat(master, [0, 0], self._chance.uniform(0, 0.3))

    def _rewrite(self, master: Master) -> None:
        self._repeat(master, range(1, self._chance.randint(2, 6)), 0.1)

    def _repeat(self, master: Master, transactions: Sequence[int], pause: float) -> None:
        (first,) = asks = self._begin(master, 1)
        point = site.POINTS[first.path]
        for transaction in transactions:
            sleep(pause)
            # A repeat may share the outcome of the first, and so be carried out before it is sent.
            asks.append(Ask(self._via, point.path, first.value, first.sent))
            self._journal.asks.append(asks[-1])
            request = write_request(point, int(first.value))
            master.socket.sendall(frame(point.unit, request, transaction))
        self._finish(master, asks)
