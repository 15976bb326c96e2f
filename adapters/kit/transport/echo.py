"""Takes a two-wire adapter's echo out of what is received, and compares it with what was sent."""

STRAY_BYTES = b"\x00\xff"
"""What a driver leaves on the line when it turns round."""


class EchoCheck:
    """The echo of one message, which may have been written in several parts.

    One stray byte may come before each part.
    """

    def __init__(self) -> None:
        self.heard_any = False
        self._differs = False
        self._parts: list[bytes] = []
        self._position = 0
        self._skipped = False

    def expect(self, part: bytes) -> None:
        if part:
            self._parts.append(part)

    @property
    def pending(self) -> bool:
        return bool(self._parts)

    @property
    def intact(self) -> bool:
        return not self._parts and not self._differs

    def take(self, data: bytes) -> bytes:
        """Return what is left of `data` after the echo."""
        for index, byte in enumerate(data):
            if not self._parts:
                return data[index:]
            self.heard_any = True
            self._compare(byte)
        return b""

    def _compare(self, byte: int) -> None:
        part = self._parts[0]
        if byte != part[self._position]:
            # If the part itself begins with 00 or FF, a stray one shows only after those.
            at_start = not part[: self._position].strip(STRAY_BYTES)
            if byte in STRAY_BYTES and at_start and not self._skipped:
                self._skipped = True
                return
            self._differs = True
        self._position += 1
        if self._position == len(part):
            del self._parts[0]
            self._position = 0
            self._skipped = False
