"""Turns the packets on the air into messages, and works out when each was latched.

The rules come from the stations' firmware:

- A station latches only between an all clear and its next message. So all that it sends in one
  round is one reading, and the packets of several tries may be put together, unless it was
  silent between them for long enough to have restarted.
- It may send an old reading: after a NACK, or if it never got the token in an earlier round.
- A reading that differs from what the station sent in some round was latched after that round.
  Any later send of the command byte that it echoes may be the one.
- A packet that comes after the all clear shows that the line is late. What comes in the next round
  may then belong to the round before.
"""

import math
from collections import deque
from dataclasses import dataclass, field

from adapters.tokenbus import metrics
from adapters.tokenbus.protocol import codec, registers
from adapters.tokenbus.protocol.callbacks import Callbacks, Sample
from adapters.tokenbus.protocol.codec import ACK, COMMAND, ENERGY, NACK, TOKEN, VOLTAGE, Packet

ROUNDS_REMEMBERED = 256
BETWEEN_ROUNDS_S = 1.0
"""The original base rests for over 3 s, and is never quiet for 0.2 s within a round."""
RESTART_S = 2.0
"""A station boots for 2.5 s, so it cannot have restarted between packets that are this close."""
_LONGER_REST = 1.5
"""A rest of this many times the one before may hide a round that was not heard."""

_PARTS = {ACK: 0, ENERGY: 1, VOLTAGE: 2, TOKEN: 3}
_PART_CONTROLS = (codec.STATION_ACK_CONTROL, codec.ENERGY_CONTROL, codec.VOLTAGE_CONTROL)


@dataclass(slots=True)
class _Round:
    """When one round's commands were sent."""

    number: int
    opens: float
    """None of its commands was sent before this."""
    started: float
    ended: float = math.inf
    sends: dict[int, list[float]] = field(default_factory=dict)
    hides_another: bool = False
    """A whole round may have gone unheard between `opens` and `started`."""
    lowest_nack: int = codec.EVERYONE
    had_late_packet: bool = False


@dataclass(slots=True)
class _Station:
    """What has been heard of one station's message."""

    parts: list[bytes | None] = field(default_factory=lambda: [None, None, None])
    position: int = -1
    heard: float = -math.inf
    whole: bool = False
    earlier: dict[int, tuple[bytes, int]] = field(default_factory=dict)
    """For each part, this has its last bytes before this round, and the round of those."""
    delivered: bytes = b""
    released: bool = False
    """It surely waited for the last all clear, so only a command or a NACK makes it answer."""


class RoundTracker:
    """Collects each station's message from the packets of a round.

    With `overheard`, the rounds are someone else's, and any of their packets may be missing.
    """

    def __init__(self, callbacks: Callbacks, *, overheard: bool) -> None:
        self._callbacks = callbacks
        self._overheard = overheard
        self._count = 0
        self.forget()

    def forget(self) -> None:
        """Begin again, after a time in which packets went unheard."""
        self._stations = {address: _Station() for address in codec.STATIONS}
        self._rounds: deque[_Round] = deque(maxlen=ROUNDS_REMEMBERED)
        self._open = False
        self._busy_at = self._cleared_at = -math.inf
        self._rest = math.inf

    def missing(self, address: int) -> int | None:
        """Return the control byte of the first packet that the station's message still lacks."""
        station = self._stations[address]
        return None if station.whole else _PART_CONTROLS[station.parts.index(None)]

    def hear(self, time: float, packet: Packet) -> None:
        _, source, destination, information = packet
        kind = packet.kind
        from_base = packet.from_base
        if from_base and kind == ACK:
            self._cleared_at = time
            self._close(time)
            return
        is_first_command = kind == COMMAND and codec.send_number(information[0]) == 1
        follows_rest = time - self._busy_at > BETWEEN_ROUNDS_S or (from_base and not self._open)
        if is_first_command or (self._overheard and follows_rest):
            self._begin(time)
        self._busy_at = time
        if not self._rounds:
            return
        if not from_base:
            if not self._open and kind != TOKEN:
                self._rounds[-1].had_late_packet = True
            self._collect(time, source, _PARTS[kind], information)
        elif kind == COMMAND:
            self._rounds[-1].sends.setdefault(information[0], []).append(time)
        elif kind == NACK:
            self._rounds[-1].lowest_nack = min(self._rounds[-1].lowest_nack, destination)

    def _begin(self, time: float) -> None:
        self._close(None)
        lowest_nack = self._rounds[-1].lowest_nack if self._rounds else 0
        in_doubt = self._follows_late_round()
        for address, station in self._stations.items():
            for index, part in enumerate(station.parts):
                if part is not None:
                    station.earlier[index] = part, self._count - 1 if in_doubt else self._count
            has_answered = station.whole and not in_doubt
            station.released = has_answered and address < lowest_nack and not self._overheard
            station.parts = [None, None, None]
            station.position = -1
            station.whole = False
        rest = time - self._busy_at
        hides = self._overheard and rest > _LONGER_REST * self._rest
        opens = self._busy_at if hides else max(self._busy_at, self._cleared_at)
        self._rest = rest
        self._count += 1
        self._rounds.append(_Round(self._count, opens, time, hides_another=hides))
        self._open = True

    def _follows_late_round(self) -> bool:
        """Whether the packets of the latest round may be those of the round before."""
        return len(self._rounds) > 1 and self._rounds[-2].had_late_packet

    def _close(self, time: float | None) -> None:
        if not self._open:
            return
        self._open = False
        current = self._rounds[-1]
        current.ended = self._busy_at if time is None else time
        self._callbacks.count(metrics.ROUNDS)
        if time is not None and any(codec.send_number(byte) == 1 for byte in current.sends):
            self._callbacks.count(metrics.ROUND_DURATION, 0, time - current.started)
        # What a listener fails to hear is not the station's failure.
        self._callbacks.round_ended(
            {
                address
                for address, station in self._stations.items()
                if station.whole or (self._overheard and station.position >= 0)
            }
        )

    def _collect(self, time: float, address: int, index: int, information: bytes) -> None:
        station = self._stations[address]
        if index <= station.position:
            self._callbacks.count(metrics.RESENT, address)
        station.position = index
        silent_for = time - station.heard
        station.heard = time
        if not station.whole and silent_for > RESTART_S:
            station.parts = [None, None, None]
        if station.whole or index == _PARTS[TOKEN]:
            return
        if station.parts[index] not in (None, information):  # The station has restarted.
            station.parts = [None, None, None]
        station.parts[index] = information
        echo, energy, voltage = station.parts
        if echo and energy and voltage:
            station.whole = True
            self._callbacks.count(metrics.MESSAGES, address)
            self._callbacks.message(
                address, self._sample_of(time, address, echo + energy + voltage)
            )

    def _sample_of(self, time: float, address: int, message: bytes) -> Sample | None:
        """Return the message as a sample, if it is a new measurement of a known age."""
        station = self._stations[address]
        repeated = message == station.delivered
        station.delivered = message
        echo, payload = message[0], message[1:]
        if codec.command_of(echo) != codec.ACQUIRE or registers.is_filler(payload):
            return None
        after = 0  # The reading was latched after the round with this number.
        # Without mains on any phase the counters stand still, so equal bytes can be news.
        if station.released and address < self._rounds[-1].lowest_nack:
            after = self._count - 1
        if repeated and not after:
            self._callbacks.count(metrics.RESENT, address)
            return None
        for index, (part, number) in station.earlier.items():
            if number > after and part != station.parts[index]:
                after = number
        if after < self._rounds[0].number:
            return None  # The reading may be of any age.
        earliest, latest = math.inf, -math.inf
        for each in reversed(self._rounds):
            if each.number <= after:
                break
            if window := self._sent_between(each, echo, address):
                earliest = window[0]
                latest = max(latest, min(window[1], time))
        if earliest > latest:
            return None
        if self._follows_late_round():
            earliest = min(earliest, self._rounds[-2].started)
        return Sample(payload, earliest if earliest == latest else None, earliest, latest)

    def _sent_between(self, each: _Round, echo: int, address: int) -> tuple[float, float] | None:
        """Return the first and last time at which a round can have sent the echoed byte."""
        times = each.sends.get(echo)
        if not self._overheard:
            return (times[0], times[-1]) if times else None
        first = codec.send_number(echo) == 1
        # The original counts its repeats anew for each station. So a repeat that was heard may
        # have an unheard twin, unless no station came before this one.
        if times and not each.hides_another and (first or address == 1):
            return times[0], times[-1]
        return each.opens, each.started if first else each.ended
