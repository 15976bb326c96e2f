"""Thousands of rounds in seconds: the master or the listener on the simulated air.

For the long tests and the benchmark. It leaves out the event loop and the serial framing, which
cost ten times as much as the protocol, and keeps the serial line's delay.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

from adapters.tokenbus.protocol import codec
from adapters.tokenbus.protocol.codec import Packet
from adapters.tokenbus.protocol.master import Steps
from adapters.tokenbus.settings import StationSettings
from adapters.tokenbus.simulator.radio_channel import Radio, RadioChannel
from adapters.tokenbus.simulator.station import Station

HOST_DELAY_S = 0.004
"""From a packet's end to the host's answer reaching the air: two frames, and USB."""


_decode = lru_cache(maxsize=1024)(codec.decode)


class EventClock:
    def __init__(self) -> None:
        self._now = 1000.0
        self._events: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = itertools.count()
        self._running = False

    def time(self) -> float:
        return self._now

    def call_at(self, when: float, callback: Callable[..., object], /, *args: Any) -> None:
        heapq.heappush(self._events, (when, next(self._order), callback, args))

    def run(self) -> None:
        """Until `stop`, or until nothing is left to happen."""
        events, self._running = self._events, True
        while events and self._running:
            self._now, _, callback, args = heapq.heappop(events)
            callback(*args)

    def stop(self) -> None:
        self._running = False


class Trial:
    def __init__(self, stations: Iterable[StationSettings], loss: float, seed: int) -> None:
        self.clock = EventClock()
        self.air = RadioChannel(self.clock, seed, loss)
        self.stations = {each.address: Station(self.air, each) for each in stations}


class ListeningRadio(Radio):
    """A modem that only listens."""

    def __init__(self, air: RadioChannel, heard: Callable[[float, Packet], None]) -> None:
        super().__init__(air)
        self._heard = heard
        air.promiscuous.append(self)

    def hear(self, packet: bytes) -> None:
        if isinstance(decoded := _decode(packet), Packet):
            self._heard(self.air.clock.time(), decoded)


class MasterRadio(Radio):
    """A modem, and a host that carries out a master's steps."""

    def __init__(self, air: RadioChannel, steps: Steps, delay: float = HOST_DELAY_S) -> None:
        super().__init__(air)
        self._steps = steps
        self._delay = delay
        self._deadline = self._alarm = math.inf
        air.promiscuous.append(self)
        air.clock.call_at(air.clock.time(), self._resume, None)

    def hear(self, packet: bytes) -> None:
        if isinstance(decoded := _decode(packet), Packet):
            self._resume(decoded)

    def _resume(self, heard: Packet | None) -> None:
        clock = self.air.clock
        step = self._steps.send(heard)
        while isinstance(step, Packet):
            clock.call_at(clock.time() + self._delay, self.air.transmit, self, step.encode())
            step = self._steps.send(None)
        self._deadline = step
        if step < self._alarm:
            self._set_alarm()

    def _set_alarm(self) -> None:
        self._alarm = max(self._deadline, self.air.clock.time())
        self.air.clock.call_at(self._alarm, self._ring, self._alarm)

    def _ring(self, alarm: float) -> None:
        if alarm != self._alarm:
            return
        self._alarm = math.inf
        if self._deadline <= alarm:
            self._resume(None)
        else:
            self._set_alarm()
