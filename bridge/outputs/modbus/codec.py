"""A point's value as registers, and back. Reads and writes share it, so they share a word order."""

import math
import struct
from typing import Any

from bridge.config.plan import Registers
from bridge.model import Value
from bridge.model.rounding import shortest_float32, tidy

# Each type's struct code, and the marker that stands for "no value".
_TYPES: dict[str, tuple[str, float]] = {
    "float32": ("f", math.nan),
    "float64": ("d", math.nan),
    "int16": ("h", -(2**15)),
    "uint16": ("H", 2**16 - 1),
    "int32": ("i", -(2**31)),
    "uint32": ("I", 2**32 - 1),
    "int64": ("q", -(2**63)),
    "uint64": ("Q", 2**64 - 1),
    "bcd16": ("H", 2**16 - 1),
    "bcd32": ("I", 2**32 - 1),
}
_BCD = ("bcd16", "bcd32")


def _format(code: str, order: str) -> struct.Struct:
    """A single register is sent with its high byte first, whatever the order."""
    is_big_endian = order in ("ABCD", "CDAB") or struct.calcsize(code) == 2
    return struct.Struct((">" if is_big_endian else "<") + code)


def _reordered(order: str, data: bytes) -> bytes:
    """CDAB is big-endian with its words reversed, and BADC little-endian with them reversed."""
    if order in ("CDAB", "BADC"):
        return memoryview(data).cast("H")[::-1].tobytes()
    return data


_FORMATS = {
    (name, order): _format(code, order)
    for name, (code, _) in _TYPES.items()
    for order in ("ABCD", "CDAB", "BADC", "DCBA")
}
_MARKERS = {
    (name, order): _reordered(order, form.pack(_TYPES[name][1]))
    for (name, order), form in _FORMATS.items()
}
PLAIN_FLOAT32 = _FORMATS["float32", "ABCD"]


def encode(place: Registers, value: Value | None) -> bytes:
    """None, and whatever does not fit the type, give the marker."""
    data = encode_if_fits(place, value)
    return marker(place) if data is None else data


def encode_if_fits(place: Registers, value: Value | None) -> bytes | None:
    if place.type == "string":
        text = value.encode() if isinstance(value, str) else None
        if text is None or len(text) > 2 * place.count:
            return None
        return text.ljust(2 * place.count, b"\0")
    try:
        number = _number(place, value)
        if place.type in _BCD:
            number = int(f"{number:d}", 16)  # Each decimal digit becomes four bits.
        data = _FORMATS[place.type, place.word_order].pack(number)
    except (struct.error, OverflowError, ValueError):
        return None
    return _reordered(place.word_order, data)


def marker(place: Registers) -> bytes:
    """The registers that stand for "no value"."""
    if place.type == "string":
        return bytes(2 * place.count)
    return _MARKERS[place.type, place.word_order]


def decode(place: Registers, data: bytes) -> Value:
    """Raises `ValueError` for a string that is not UTF-8, and for BCD with a digit above 9."""
    if place.type == "string":
        return data.rstrip(b"\0").decode()
    number: float = _FORMATS[place.type, place.word_order].unpack(
        _reordered(place.word_order, data)
    )[0]
    if place.type == "float32":
        number = shortest_float32(number)
    elif place.type in _BCD:
        number = int(f"{number:x}")
    return number if place.scale == 1 else tidy(number / place.scale)


def _number(place: Registers, value: Any) -> float:
    if value is None:
        raise ValueError
    number: float = value if place.scale == 1 else tidy(value * place.scale)
    if not math.isfinite(number):
        raise ValueError
    if place.type.startswith("float") or isinstance(number, int):
        return number
    # Halves are rounded away from zero. Python's `round` goes to the even number.
    whole = math.trunc(number)
    if abs(number - whole) < 0.5:
        return whole
    return whole + 1 if number > 0 else whole - 1
