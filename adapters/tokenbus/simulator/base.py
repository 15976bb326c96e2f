"""The original base, as the listing `base.bas` has it, bugs included."""

import math
from collections import deque
from collections.abc import Callable, Generator
from typing import TypeVar

from adapters.tokenbus.simulator.radio_channel import Radio, RadioChannel

SILENCE_S = 0.082
EEPROM_STATION_S = 0.433
"""Forty bytes, each with its transfer and a pause of 10 ms."""
POWER_CUT_S = 0.3
"""How long a restart leaves the serial port dead. This is a guess."""
UART_BYTES = 2
_RUNS = {ord("A"): (0xA1, 3), ord("B"): (0xB1, 10), ord("C"): (0xC1, 288)}
_BLOCKS = ((0, 92), (92, 182), (182, 273), (273, 288))
_FAILED = b"\xff" + b"\xaa" * 18 + b"\xbb" * 18

# What the program yields, besides the length of a pause.
_PACKET = -1.0
_KEY = -2.0
_FOR_EVER = math.inf

T = TypeVar("T")
_Program = Generator[float, bytes, T]


class OriginalBase(Radio):
    """With `send`, it obeys its serial port. Without, it acquires for ever."""

    def __init__(
        self, air: RadioChannel, stations: int, send: Callable[[bytes], float] | None
    ) -> None:
        super().__init__(air)
        self.stations = stations
        self.runs: list[str] = []
        self.overrun = False
        """A third unread byte has stopped the serial port's receiver."""
        self.hung = False
        """It was sent `B` or `C` before `A`, and waits for ever for its radio chip."""
        self.on_round: Callable[[list[bytes], float], None] | None = None
        """Gets each station's echo and payload, and how long the round took."""
        self._send = send
        self._life = 0
        air.promiscuous.append(self)
        self.restart(dark_for=0.0)

    def restart(self, dark_for: float = POWER_CUT_S) -> None:
        """Cycle the power, which is the only cure for an overrun or a hang."""
        self.overrun = self.hung = False
        self._powered_at = self.air.clock.time() + dark_for
        self.off = self._send is not None  # only `A` sets up the radio chip
        self._uart: deque[int] = deque()
        self._waits_for = 0.0
        self._silent_at = math.inf
        self._watching = False
        self._life += 1
        self._program = self._obey(self._send) if self._send else self._acquire()
        self.air.clock.call_at(self._powered_at + next(self._program), self._wake, self._life)

    def key(self, byte: int) -> None:
        """A byte arrives at the serial port."""
        if self.air.clock.time() < self._powered_at:
            return
        self.overrun |= len(self._uart) == UART_BYTES
        if not self.overrun:
            self._uart.append(byte)
            if self._waits_for == _KEY:
                self._resume(bytes((self._uart.popleft(),)))

    def hear(self, packet: bytes) -> None:
        # What arrives during a pause is dropped by the transmission that follows each one.
        if self._waits_for == _PACKET:
            self._resume(packet)

    def _wake(self, life: int) -> None:
        if life == self._life:
            self._resume(b"")

    def _watch(self, life: int) -> None:
        if life != self._life:
            return
        self._watching = False
        if self._waits_for == _PACKET:
            if self.air.clock.time() < self._silent_at - 1e-6:
                self._watching = True
                self.air.clock.call_at(self._silent_at, self._watch, life)
            else:
                self._resume(b"")

    def _resume(self, value: bytes) -> None:
        clock = self.air.clock
        self._waits_for = wish = self._program.send(value)
        if wish == _PACKET:
            self._silent_at = clock.time() + SILENCE_S
            if not self._watching:
                self._watching = True
                clock.call_at(self._silent_at, self._watch, self._life)
        elif wish == _KEY:
            if self._uart:
                self._resume(bytes((self._uart.popleft(),)))
        elif wish != _FOR_EVER:
            clock.call_at(clock.time() + wish, self._wake, self._life)

    def _acquire(self) -> _Program[None]:
        while True:
            yield 2.0
            yield from self._run(0xC1, 288)

    def _obey(self, send: Callable[[bytes], float]) -> _Program[None]:
        yield 0.5
        while True:
            key = (yield _KEY)[0]
            if key not in _RUNS:
                continue
            self.runs.append(chr(key))
            yield 6.5 if key == ord("A") else 2.0
            if key == ord("A"):
                self.off = False
            if self.off:
                self.hung = True
                yield _FOR_EVER
            samples = yield from self._run(*_RUNS[key])
            while (answer := (yield _KEY)) not in (b"y", b"n"):
                pass
            if answer == b"y":
                yield from self._upload(samples, send)
                yield 2.0

    def _upload(self, samples: list[list[bytes]], send: Callable[[bytes], float]) -> _Program[None]:
        long = len(samples) == 288
        for start, end in _BLOCKS if long else ((0, len(samples)),):
            while start and (yield _KEY) != b"g":
                pass
            for number in range(start, end):
                text = "".join(
                    f"{number + 1}\t{address}\t{record[0]:02X}\t"
                    + "".join(f"{byte}\t" if long else f"{byte:02X}\t" for byte in record[1:])
                    for address, record in enumerate(samples[number], 1)
                )
                yield send(text.encode() + b"\r") - self.air.clock.time()
            yield send(b"EOF") - self.air.clock.time()

    def _run(self, command: int, count: int) -> _Program[list[list[bytes]]]:
        samples = []
        self._destination = 1  # and never again in this run
        for number in range(1, count + 1):
            began = self.air.clock.time()
            samples.append(records := (yield from self._round(command)))
            if self.on_round:
                self.on_round(records, self.air.clock.time() - began)
            yield EEPROM_STATION_S * self.stations
            for countdown in range(10, 0, -1) if number < count else ():
                yield 0.2
                self._transmit(0x11, 0, 0xFF, countdown)
        return samples

    def _round(self, flag: int) -> _Program[list[bytes]]:
        records = []
        self._transmit(0x20, 0, 0xFF, flag)
        yield 0.025
        self._transmit(0x23, 0, self._destination, 0xAA)
        for station in range(1, self.stations + 1):
            expected, record = 0x41, b""
            flag += 1
            while True:
                packet = yield _PACKET
                if not packet and flag & 0xF == 0xF:
                    record, self._destination = _FAILED, station + 1
                    self._transmit(0x23, station, station + 1, 0xAA)
                    break
                if not packet:
                    flag += 1
                    self._transmit(0x20, 0, 0xFF, flag)
                    yield 0.050
                elif packet[2] != station or packet[1] != expected:
                    for _ in range(3):
                        self._transmit(0x12, 0, station, expected)
                        yield 0.010
                elif expected == 0x43:
                    break
                else:
                    record += packet[4:]
                    expected = {0x41: 0x44, 0x44: 0x45, 0x45: 0x43}[expected]
                    continue
                expected, record, self._destination = 0x41, b"", station
                self._transmit(0x23, 0, station, 0xAA)
            records.append(record)
            flag &= 0xF0
        yield 0.050
        self._transmit(0x11, 0, 0xFF, records[-1][0])
        return records

    def _transmit(self, control: int, source: int, destination: int, last: int) -> None:
        self.air.transmit(self, bytes((5, control, source, destination, last)))
