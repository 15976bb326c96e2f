"""The original base, as the listing `base.bas` has it, bugs included.

Its program is a generator, which yields what it waits for. It follows these rules:

1. It waits for `A`, `B` or `C`, takes that run's samples, and waits for `y` to upload them.
2. `B` or `C` before the first `A` hangs it, and a third unread byte stops its serial port.
3. After silence it repeats the command, and gives a station up when the send count reaches F.
4. After a packet out of sequence it sends three NACKs and the token, without limit.
5. A round's first token goes to wherever its last token went, which is not always station 1.
"""

import math
from collections import deque
from collections.abc import Callable, Generator
from typing import TypeVar

from adapters.tokenbus.simulator.radio_channel import Radio, RadioChannel

BOOT_S = 0.5
RESET_PAUSE_S = 6.5
PAUSE_S = 2.0
FIRST_TOKEN_S = 0.025
REPEAT_TOKEN_S = 0.050
NACK_S = 0.010
ALL_CLEAR_S = 0.050
ALL_CLEAR_REPEAT_S = 0.2
SILENCE_S = 0.082
EEPROM_STATION_S = 0.429
"""The base stores forty bytes, each with its transfer and a pause of 10 ms."""
POWER_CUT_S = 0.3
"""A restart leaves the serial port dead for this long. This is a guess."""
UART_BYTES = 2
_RUNS = {ord("A"): (0xA1, 3), ord("B"): (0xB1, 10), ord("C"): (0xC1, 288)}
_BLOCKS = ((0, 92), (92, 182), (182, 273), (273, 288))
_FAILED = b"\xff" + b"\xaa" * 18 + b"\xbb" * 18

# The program yields one of these, or the length of a pause.
_PACKET = -1.0
_KEY = -2.0
_FOR_EVER = math.inf

T = TypeVar("T")
_Program = Generator[float, bytes, T]


class OriginalBase(Radio):
    """The thesis's base. With `send` it obeys its serial port, and without it acquires for ever."""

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
        """This is called with each station's echo and payload, and how long the round took."""
        self._send = send
        self._life = 0
        air.promiscuous.append(self)
        self.restart(dark_for=0.0)

    def restart(self, dark_for: float = POWER_CUT_S) -> None:
        """Cycle the power, which is the only cure for an overrun or a hang."""
        self.overrun = self.hung = False
        self._powered_at = self.air.clock.time() + dark_for
        self.off = self._send is not None  # Only `A` sets up the radio chip.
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
        if len(self._uart) == UART_BYTES:
            self.overrun = True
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
        self._waits_for = waits_for = self._program.send(value)
        if waits_for == _PACKET:
            self._silent_at = clock.time() + SILENCE_S
            if not self._watching:
                self._watching = True
                clock.call_at(self._silent_at, self._watch, self._life)
        elif waits_for == _KEY:
            if self._uart:
                self._resume(bytes((self._uart.popleft(),)))
        elif waits_for != _FOR_EVER:
            clock.call_at(clock.time() + waits_for, self._wake, self._life)

    def _acquire(self) -> _Program[None]:
        while True:
            yield PAUSE_S
            yield from self._run(0xC1, 288)

    def _obey(self, send: Callable[[bytes], float]) -> _Program[None]:
        yield BOOT_S
        while True:
            key = (yield _KEY)[0]
            if key not in _RUNS:
                continue
            self.runs.append(chr(key))
            yield RESET_PAUSE_S if key == ord("A") else PAUSE_S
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
                yield PAUSE_S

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
        self._destination = 1  # The listing sets this only once in a run.
        for number in range(1, count + 1):
            began = self.air.clock.time()
            records = yield from self._round(command)
            samples.append(records)
            if self.on_round:
                self.on_round(records, self.air.clock.time() - began)
            yield EEPROM_STATION_S * self.stations
            if number == count:
                break
            for countdown in range(10, 0, -1):
                yield ALL_CLEAR_REPEAT_S
                self._transmit(0x11, 0, 0xFF, countdown)
        return samples

    def _round(self, flag: int) -> _Program[list[bytes]]:
        records = []
        self._transmit(0x20, 0, 0xFF, flag)
        yield FIRST_TOKEN_S
        self._transmit(0x23, 0, self._destination, 0xAA)
        for station in range(1, self.stations + 1):
            expected = 0x41
            record = b""
            flag += 1
            while True:
                packet = yield _PACKET
                if not packet and flag & 0xF == 0xF:
                    record = _FAILED
                    self._destination = station + 1
                    self._transmit(0x23, station, station + 1, 0xAA)
                    break
                if not packet:
                    flag += 1
                    self._transmit(0x20, 0, 0xFF, flag)
                    yield REPEAT_TOKEN_S
                elif packet[2] != station or packet[1] != expected:
                    for _ in range(3):
                        self._transmit(0x12, 0, station, expected)
                        yield NACK_S
                elif expected == 0x43:
                    break
                else:
                    record += packet[4:]
                    expected = {0x41: 0x44, 0x44: 0x45, 0x45: 0x43}[expected]
                    continue
                expected = 0x41
                record = b""
                self._destination = station
                self._transmit(0x23, 0, station, 0xAA)
            records.append(record)
            flag &= 0xF0
        yield ALL_CLEAR_S
        self._transmit(0x11, 0, 0xFF, records[-1][0])
        return records

    def _transmit(self, control: int, source: int, destination: int, last: int) -> None:
        self.air.transmit(self, bytes((5, control, source, destination, last)))
