"""Numbers packed in bytes, for sources that name their own type."""

import struct
from dataclasses import dataclass

from bridge.model.rounding import FLOAT32_MAX, shortest_float32


@dataclass(frozen=True, slots=True)
class Field:
    """One type of number, and how it is packed in bytes."""

    layout: str
    """The format, as the `struct` module writes it."""

    @property
    def size(self) -> int:
        return struct.calcsize(self.layout)

    @property
    def integer(self) -> bool:
        return not self.layout.endswith("f")

    @property
    def limits(self) -> tuple[float, float]:
        if not self.integer:
            return -FLOAT32_MAX, FLOAT32_MAX
        span = 1 << 8 * self.size
        is_unsigned = self.layout.isupper()
        if is_unsigned:
            return 0, span - 1
        return -span // 2, span // 2 - 1

    def read(self, data: bytes, offset: int) -> int | float | None:
        """Return the number at `offset`, or None if `data` ends too soon."""
        if offset + self.size > len(data):
            return None
        value: float = struct.unpack_from(self.layout, data, offset)[0]
        return value if self.integer else shortest_float32(value)

    def pack(self, value: float) -> bytes:
        return struct.pack(self.layout, value)


FIELDS = {
    "uint8": Field(">B"),
    "int8": Field(">b"),
    "uint16": Field(">H"),
    "int16": Field(">h"),
    "uint32": Field(">I"),
    "int32": Field(">i"),
    "float32": Field(">f"),
}
"""The types by name. Each has its high byte first."""
