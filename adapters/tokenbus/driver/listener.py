"""Follows someone else's rounds, and counts what their base does about trouble."""

import math

from adapters.tokenbus import metrics
from adapters.tokenbus.protocol.callbacks import Callbacks
from adapters.tokenbus.protocol.codec import ACK, COMMAND, NACK, TOKEN, Packet
from adapters.tokenbus.protocol.round_tracker import RoundTracker
from bridge.model import Metric

NACK_COPIES = 3
JAM_WINDOW_S = 0.06
"""The copies of one NACK span 20 ms. The rest is for the host's delays."""
REPEAT_WINDOW_S = 0.1
"""The token that names the station follows a repeated command after 50 ms."""
FIRST_TOKEN_WINDOW_S = 0.07
"""A round's first token follows its command after 25 ms, and any other after more than 55."""


class Listener:
    """`latency` is how far the port may move packets apart."""

    def __init__(self, callbacks: Callbacks, latency: float = 0.0) -> None:
        self._jam_window = JAM_WINDOW_S + latency
        self.tracker = RoundTracker(callbacks, overheard=True)
        self._callbacks = callbacks
        self._jam: Packet | None = None
        self._jam_at = -math.inf
        self._copies = 0
        self._command = 0
        self._began_at = -math.inf
        self._repeated_at: float | None = None
        self._expected = 1
        self._destination = 1  # of the base's last token; the original keeps it between rounds
        self._opening = False  # the base has neither complained nor been answered in this round
        self._judged = False
        self._misaddressed = False

    def hear(self, time: float, packet: Packet) -> None:
        self.tracker.hear(time, packet)
        self.tally(time, packet)

    def tally(self, time: float, packet: Packet) -> None:
        """Count without taking readings, for a packet whose time is not known well."""
        control, source, destination, information = packet
        kind = control & 0xF
        if kind == NACK:
            self._nack(time, packet)
            return
        self._jam = None
        if source and control != 0x23:
            if source == 1:
                self._opening = False
            if kind == TOKEN and source == self._expected:
                self._blame_repeat(self._expected)
                self._expected += 1
            return
        if kind == TOKEN:
            self._token(time, source, destination)
            return
        self._blame_repeat(self._expected)
        if kind == ACK:
            self._expected, self._opening, self._judged = 1, True, False
            self._misaddressed, self._began_at = False, -math.inf
        elif kind == COMMAND and information[0] & 0xF == 1:
            if information[0] != self._command:
                self._destination = 1  # a new run
            self._command, self._began_at = information[0], time
            self._expected, self._opening, self._judged = 1, True, False
            self._misaddressed = False
        else:
            self._repeated_at = time

    def _nack(self, time: float, packet: Packet) -> None:
        if (
            packet == self._jam
            and self._copies < NACK_COPIES
            and time - self._jam_at < self._jam_window
        ):
            self._copies += 1
            return
        self._jam, self._jam_at, self._copies = packet, time, 1
        self._blame_repeat(packet.destination)
        self._blame(metrics.NACKS, packet.destination)
        self._expected = self._destination = packet.destination

    def _token(self, time: float, source: int, destination: int) -> None:
        unheard_command = self._began_at == -math.inf and self._repeated_at is None
        if source:
            self._blame_repeat(source)
            self._callbacks.count(metrics.FAILURES, source)
            self._opening = False
        elif self._opening and (unheard_command or time - self._began_at < FIRST_TOKEN_WINDOW_S):
            self._judge(destination)
            self._destination = destination
            return
        elif self._repeated_at is not None:
            prompt = time - self._repeated_at < REPEAT_WINDOW_S
            self._blame_repeat(destination if prompt else self._expected)
        self._expected = self._destination = destination

    def _judge(self, first_destination: int) -> None:
        if not self._judged and first_destination != 1:
            self._misaddressed = True
            self._callbacks.count(metrics.MISADDRESSED)
        self._judged = True

    def _blame_repeat(self, address: int) -> None:
        if self._repeated_at is not None:
            self._repeated_at = None
            self._blame(metrics.COMMAND_RESENDS, address)
            self._destination = address

    def _blame(self, metric: Metric, address: int) -> None:
        """The first complaint after a misaddressed token is the base's own fault."""
        opening, self._opening = self._opening and address == 1, False
        if opening:
            self._judge(self._destination)
        if not (opening and self._misaddressed):
            self._callbacks.count(metric, address)
