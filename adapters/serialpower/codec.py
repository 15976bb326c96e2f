"""Messages: an interrupt, which a UART reads as 00, and four bytes. There is no checksum."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

INTERRUPT = b"\0"
UNUSED = 255
"""What a byte without meaning is sent as: its ones keep the nodes powered."""
BODY_BYTES = 4
MESSAGE_BYTES = 1 + BODY_BYTES
MAX_NOISE_BYTES = 64
"""A longer run of noise is handed over in pieces."""


class Message(NamedTuple):
    called: int
    caller: int = UNUSED
    high: int = UNUSED
    low: int = UNUSED

    @property
    def word(self) -> int:
        return self.high << 8 | self.low

    @property
    def body(self) -> bytes:
        return bytes(self)

    def encode(self) -> bytes:
        return INTERRUPT + self.body


@dataclass(frozen=True, slots=True)
class Noise:
    """Bytes that are no whole message."""

    raw: bytes


class Parser:
    """Frames by length, although 00 is both the start of a message and a valid data byte.

    A cut-off message would borrow its missing bytes from the next one. So five bytes count only
    when another interrupt follows them, or silence (`flush`). Messages to a process in `urgent`
    cannot wait for that, because their answer is due at once.
    """

    def __init__(self, urgent: Collection[int]) -> None:
        self.pending = b""
        self._urgent = urgent
        self._noise = b""

    @property
    def is_idle(self) -> bool:
        return not (self.pending or self._noise)

    def feed(self, data: bytes) -> list[Message | Noise]:
        frames: list[Message | Noise] = []
        data, at = self.pending + data, 0
        while at < len(data):
            head = data[at : at + MESSAGE_BYTES + 1]
            verdict = self._starts_message(head)
            if verdict is None:
                break
            if verdict:
                frames += [*self._take_noise(), Message(*head[1:MESSAGE_BYTES])]
                at += MESSAGE_BYTES
            else:
                self._noise += head[:1]
                at += 1
                if len(self._noise) == MAX_NOISE_BYTES:
                    frames += self._take_noise()
        self.pending = data[at:]
        return frames

    def flush(self) -> list[Message | Noise]:
        """The line has fallen silent."""
        rest, self.pending = self.pending, b""
        if len(rest) == MESSAGE_BYTES:
            return [*self._take_noise(), Message(*rest[1:])]
        self._noise += rest
        return [*self._take_noise()]

    def _starts_message(self, head: bytes) -> bool | None:
        """None until more bytes tell."""
        if head[0]:
            return False
        if len(head) < MESSAGE_BYTES:
            return None
        if head[1] in self._urgent:
            return True
        if head[1] == 0 and head[2] in self._urgent:
            return False  # a stray interrupt: no system process is ever a caller
        return head[MESSAGE_BYTES] == 0 if len(head) > MESSAGE_BYTES else None

    def _take_noise(self) -> list[Noise]:
        noise, self._noise = self._noise, b""
        return [Noise(noise)] if noise else []
