"""Follows someone else's rounds, and counts what their base does about trouble.

The rules for blaming a station are:

1. The copies of one NACK count once, against the station that they name.
2. A repeated command names no station. It counts against the station that the next token or NACK
   names, or else against the station whose turn it is.
3. The original base sends a round's first token to wherever its last token went. If that is not
   station 1, the first NACK or repeat is the base's own fault, and counts against no station.
4. A token that the base passes on for a station means that this station has failed.
"""

import math

from adapters.tokenbus import metrics
from adapters.tokenbus.protocol import codec
from adapters.tokenbus.protocol.callbacks import Callbacks
from adapters.tokenbus.protocol.codec import ACK, COMMAND, NACK, TOKEN, Packet
from adapters.tokenbus.protocol.master import NACK_COPIES
from adapters.tokenbus.protocol.round_tracker import RoundTracker
from bridge.model import Metric

NACK_WINDOW_S = 0.06
"""The copies of one NACK span 20 ms. The rest is for the host's delays."""
REPEAT_WINDOW_S = 0.1
"""The token that names the station follows a repeated command after 50 ms."""
FIRST_TOKEN_WINDOW_S = 0.07
"""A round's first token follows its command after 25 ms, and any other after more than 55."""


class Listener:
    """Takes overheard packets. The port may have moved them apart by up to `latency`."""

    def __init__(self, callbacks: Callbacks, latency: float = 0.0) -> None:
        self.tracker = RoundTracker(callbacks, overheard=True)
        self._callbacks = callbacks
        self._nack_window = NACK_WINDOW_S + latency
        self._last_nack: Packet | None = None
        self._last_nack_at = -math.inf
        self._nack_copies = 0
        self._command = 0
        self._began_at = -math.inf
        self._repeated_at: float | None = None
        """A command was repeated at this time, and no station has been blamed for it yet."""
        self._expected = 1
        self._destination = 1
        """The base's last token went to this station."""
        self._opening = False
        """The base has neither complained nor been answered in this round."""
        self._first_token_checked = False
        self._misaddressed = False

    def hear(self, time: float, packet: Packet) -> None:
        self.tracker.hear(time, packet)
        self.tally(time, packet)

    def tally(self, time: float, packet: Packet) -> None:
        """Count without taking readings, for a packet whose time is not known well."""
        _, source, destination, information = packet
        kind = packet.kind
        if kind == NACK:
            self._nack(time, packet)
            return
        self._last_nack = None
        if not packet.from_base:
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
        if kind == ACK:  # This is the all clear. The next round's command may go unheard.
            self._open_round(began_at=-math.inf)
        elif kind == COMMAND and codec.send_number(information[0]) == 1:
            if information[0] != self._command:
                self._destination = 1  # Each run begins at station 1.
            self._command = information[0]
            self._open_round(began_at=time)
        else:
            self._repeated_at = time

    def _open_round(self, began_at: float) -> None:
        self._began_at = began_at
        self._expected = 1
        self._opening = True
        self._first_token_checked = False
        self._misaddressed = False

    def _nack(self, time: float, packet: Packet) -> None:
        is_copy = (
            packet == self._last_nack
            and self._nack_copies < NACK_COPIES
            and time - self._last_nack_at < self._nack_window
        )
        if is_copy:
            self._nack_copies += 1
            return
        self._last_nack = packet
        self._last_nack_at = time
        self._nack_copies = 1
        self._blame_repeat(packet.destination)
        self._blame(metrics.NACKS, packet.destination)
        self._expected = self._destination = packet.destination

    def _token(self, time: float, source: int, destination: int) -> None:
        unheard_command = self._began_at == -math.inf and self._repeated_at is None
        if source != codec.BASE:
            self._blame_repeat(source)
            self._callbacks.count(metrics.FAILURES, source)
            self._opening = False
        elif self._opening and (unheard_command or time - self._began_at < FIRST_TOKEN_WINDOW_S):
            self._check_first_token(destination)
            self._destination = destination
            return
        elif self._repeated_at is not None:
            prompt = time - self._repeated_at < REPEAT_WINDOW_S
            self._blame_repeat(destination if prompt else self._expected)
        self._expected = self._destination = destination

    def _check_first_token(self, destination: int) -> None:
        if not self._first_token_checked and destination != 1:
            self._misaddressed = True
            self._callbacks.count(metrics.MISADDRESSED)
        self._first_token_checked = True

    def _blame_repeat(self, address: int) -> None:
        if self._repeated_at is not None:
            self._repeated_at = None
            self._blame(metrics.COMMAND_RESENDS, address)
            self._destination = address

    def _blame(self, metric: Metric, address: int) -> None:
        is_first_complaint = self._opening and address == 1
        self._opening = False
        if is_first_complaint:
            self._check_first_token(self._destination)
        if not (is_first_complaint and self._misaddressed):
            self._callbacks.count(metric, address)
