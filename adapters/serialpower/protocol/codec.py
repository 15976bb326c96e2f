"""Messages: an interrupt, which a UART reads as 00, two IDs and the data. There is no checksum."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

INTERRUPT = b"\0"
UNUSED = 255
"""What a byte without meaning is sent as: its ones keep the nodes powered."""
ID_BYTES = 2
USUAL_DATA_BYTES = 2
STRAY_BYTES = (0x00, 0xFF)
"""What a UART makes of the glitch when a line driver turns round."""
MAX_NOISE_BYTES = 64
"""A longer run of noise is handed over in pieces."""


class Message(NamedTuple):
    """What follows an interrupt. `extra` is the data after the usual two bytes."""

    called: int
    caller: int = UNUSED
    high: int = UNUSED
    low: int = UNUSED
    extra: bytes = b""

    @classmethod
    def from_body(cls, body: bytes) -> "Message":
        return cls(body[0], body[1], body[2], body[3], body[4:])

    @classmethod
    def with_data(cls, called: int, caller: int, data: bytes) -> "Message":
        usual = data.ljust(USUAL_DATA_BYTES, bytes([UNUSED]))
        return cls.from_body(bytes([called, caller]) + usual)

    @property
    def word(self) -> int:
        return self.high << 8 | self.low

    @property
    def data(self) -> bytes:
        return bytes([self.high, self.low]) + self.extra

    @property
    def body(self) -> bytes:
        return bytes([self.called, self.caller]) + self.data

    def padded(self, data_bytes: int) -> "Message":
        """Fill the data up with 255, since all messages of a network have one length."""
        return self._replace(extra=self.extra.ljust(data_bytes - USUAL_DATA_BYTES, bytes([UNUSED])))

    def encode(self) -> bytes:
        return INTERRUPT + self.body


@dataclass(frozen=True, slots=True)
class Noise:
    """Bytes that are no whole message."""

    raw: bytes

    @property
    def is_stray(self) -> bool:
        """Whether it is what lies between two messages if each has a stray byte beside it."""
        return len(self.raw) <= 2 and all(byte in STRAY_BYTES for byte in self.raw)


class _Start(Enum):
    """What the bytes from one position on turn out to be."""

    MESSAGE = auto()
    NOISE = auto()
    AMBIGUOUS = auto()
    UNDECIDED = auto()


class Parser:
    """Cuts the byte stream into messages and noise.

    Frames by length, although 00 is the start of a message, a data byte and a stray byte.

    - A cut-off message would borrow its missing bytes from the next one. So a message counts only
      when another interrupt follows it, or silence (`flush`). One stray FF may lie in between.
    - Messages to a process in `urgent` cannot wait for that, because their answer is due at once.
    - 00 00 begins either a message to process 0 or, one byte later, a message after a stray 00.
      The caller decides: it is never in `system`, and in a slot it is `expected_caller`. If both
      readings remain possible, the bytes are noise.
    """

    def __init__(
        self,
        urgent: Collection[int],
        system: Collection[int] | None = None,
        data_bytes: int = USUAL_DATA_BYTES,
    ) -> None:
        self.pending = b""
        self.expected_caller: int | None = None
        """The process whose slot is open."""
        self.offer_looks_alike = False
        """Whether an offer to process 0 could now be taken for that reply after a stray 00."""
        self.length = len(INTERRUPT) + ID_BYTES + data_bytes
        self._urgent = urgent
        self._system = urgent if system is None else system
        self._noise = b""

    @property
    def held(self) -> bytes:
        """All the bytes that have not been handed over yet."""
        return self._noise + self.pending

    @property
    def is_idle(self) -> bool:
        return not self.held

    def feed(self, data: bytes) -> list[Message | Noise]:
        return self._split(self.pending + data, silent=False)

    def flush(self) -> list[Message | Noise]:
        """The line has fallen silent."""
        return [*self._split(self.pending, silent=True), *self._take_noise()]

    def _split(self, data: bytes, *, silent: bool) -> list[Message | Noise]:
        frames: list[Message | Noise] = []
        at = 0
        while at < len(data):
            head = data[at : at + self.length + 2]
            start = self._classify(head, silent=silent)
            if start is _Start.UNDECIDED:
                break
            if start is _Start.MESSAGE:
                frames += [*self._take_noise(), Message.from_body(head[1 : self.length])]
                at += self.length
                continue
            skipped = self.length if start is _Start.AMBIGUOUS else 1
            self._noise += head[:skipped]
            at += skipped
            if len(self._noise) >= MAX_NOISE_BYTES:
                frames += self._take_noise()
        self.pending = data[at:]
        return frames

    def _classify(self, head: bytes, *, silent: bool) -> _Start:
        if head[0] != 0:
            return _Start.NOISE
        if len(head) < self.length:
            return _Start.NOISE if silent else _Start.UNDECIDED
        called, after = head[1], head[self.length :]
        if called == 0 and (start := self._classify_two_zeros(head, silent=silent)):
            return start
        if called in self._urgent:
            return _Start.MESSAGE
        after = after.removeprefix(b"\xff")
        if not after:
            return _Start.MESSAGE if silent else _Start.UNDECIDED
        return _Start.MESSAGE if after.startswith(INTERRUPT) else _Start.NOISE

    def _classify_two_zeros(self, head: bytes, *, silent: bool) -> _Start | None:
        """None if the first 00 is no stray byte, so that the usual rules apply."""
        caller, caller_if_stray, after = head[2], head[3], head[self.length :]
        if caller in self._system or (caller == 0 and self.expected_caller != 0):
            return _Start.NOISE
        fits_if_stray = caller_if_stray == self.expected_caller
        fits_as_it_is = caller == self.expected_caller
        if 0 in self._urgent:
            fits_as_it_is = self.offer_looks_alike or not fits_if_stray
        if fits_as_it_is and not fits_if_stray:
            return None
        if fits_if_stray and not fits_as_it_is:
            return _Start.NOISE
        if not after:
            return None if silent else _Start.UNDECIDED
        if after[0] not in STRAY_BYTES:
            return _Start.NOISE
        # An offer carries no reading, so taking it for one cannot give a wrong value.
        return None if 0 in self._urgent else _Start.AMBIGUOUS

    def _take_noise(self) -> list[Noise]:
        noise, self._noise = self._noise, b""
        return [Noise(noise)] if noise else []
