"""One radio channel. Each receiver loses packets by itself, and overlapping packets are lost."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

SHORT_PACKET_S = 0.007
LONG_PACKET_S = 0.012
_BROADCASTS = frozenset({0x20, 0x11, 0x12})


class Clock(Protocol):
    """The part of an event loop that the simulators use."""

    def time(self) -> float: ...

    def call_at(self, when: float, callback: Callable[..., object], /, *args: Any) -> object: ...


@dataclass(slots=True, eq=False)
class _Transmission:
    """A packet's time on the air."""

    start: float
    end: float
    intact: bool = True


class Radio:
    """Anything that sends and receives on the channel."""

    def __init__(self, air: "RadioChannel") -> None:
        self.air = air
        self.loss: float | None = None
        """This replaces the channel's loss, for packets to and from this radio."""
        self.off = False
        self.deaf_until = -math.inf
        self.sending_until = -math.inf

    def hear(self, packet: bytes) -> None:
        """A packet has arrived whole."""


class RadioChannel:
    """Carries each packet to the radios that can hear it, after its time on the air."""

    def __init__(self, clock: Clock, seed: int, loss: float) -> None:
        self.clock = clock
        self.loss = loss
        self.stations: dict[int, Radio] = {}
        self.promiscuous: list[Radio] = []
        """These radios get every packet. The rest get only those that they act on."""
        self.on_packet: Callable[[Radio, bytes], None] | None = None
        self.collisions = 0
        self._random = random.Random(seed).random
        self._flying: list[_Transmission] = []

    def transmit(self, sender: Radio, packet: bytes) -> None:
        """The chip takes a packet at once, so a firmware's pauses run while it is on the air."""
        if sender.off:
            return
        start = max(self.clock.time(), sender.sending_until)
        end = sender.sending_until = start + (LONG_PACKET_S if len(packet) > 5 else SHORT_PACKET_S)
        flight = _Transmission(start, end)
        for other in self._flying:
            if other.start < end and start < other.end:
                other.intact = flight.intact = False
        self._flying.append(flight)
        if self.on_packet:
            self.on_packet(sender, packet)
        self.clock.call_at(end, self._land, sender, packet, flight)

    def _land(self, sender: Radio, packet: bytes, flight: _Transmission) -> None:
        self._flying.remove(flight)
        if not flight.intact:
            self.collisions += 1
            return
        receivers = self.promiscuous[:]
        if packet[1] in _BROADCASTS:
            receivers += [each for each in self.stations.values() if each not in receivers]
        elif packet[1] & 0xF == 3 and (to := self.stations.get(packet[3])) and to not in receivers:
            receivers.append(to)
        for radio in receivers:
            if radio is sender or radio.off or flight.start < radio.deaf_until:
                continue
            if radio.loss is None:
                loss = self.loss if sender.loss is None else sender.loss
            else:
                loss = max(radio.loss, sender.loss or 0.0)
            if not loss or self._random() >= loss:
                radio.hear(packet)
