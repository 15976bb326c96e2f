"""Sparkplug's data types, and how a value of each lies in a protobuf field."""

import math
import struct
from enum import IntEnum

from bridge.model import Kind, Value
from bridge.model.rounding import shortest_float32


class DataType(IntEnum):
    """The types that a point can have. Data sets, arrays, bytes and files are not among them."""

    INT8 = 1
    INT16 = 2
    INT32 = 3
    INT64 = 4
    UINT8 = 5
    UINT16 = 6
    UINT32 = 7
    UINT64 = 8
    FLOAT = 9
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13
    TEXT = 14
    UUID = 15


TEMPLATE = 19
"""The type of a metric that holds further metrics."""

INT_FIELD = "int_value"
LONG_FIELD = "long_value"
STRING_FIELD = "string_value"

_SIGNED_BITS: dict[int, int] = {
    DataType.INT8: 8,
    DataType.INT16: 16,
    DataType.INT32: 32,
    DataType.INT64: 64,
}
_UNSIGNED_BITS: dict[int, int] = {
    DataType.UINT8: 8,
    DataType.UINT16: 16,
    DataType.UINT32: 32,
    DataType.UINT64: 64,
    DataType.DATETIME: 64,
}
_BITS = _SIGNED_BITS | _UNSIGNED_BITS
_TEXTS = (DataType.STRING, DataType.TEXT, DataType.UUID)
_FLOAT32 = struct.Struct("<f")
# Python 3.11 takes long to look up an enum's member, and these are needed for every value.
_FLOAT, _DOUBLE, _BOOLEAN = DataType.FLOAT, DataType.DOUBLE, DataType.BOOLEAN

FIELD_OF: dict[int, str] = {
    **{datatype: LONG_FIELD if bits == 64 else INT_FIELD for datatype, bits in _BITS.items()},
    **dict.fromkeys(_TEXTS, STRING_FIELD),
    DataType.FLOAT: "float_value",
    DataType.DOUBLE: "double_value",
    DataType.BOOLEAN: "boolean_value",
}
"""The field in which the specification puts each type."""

OF_KIND = {Kind.NUMBER: DataType.DOUBLE, Kind.BOOLEAN: DataType.BOOLEAN, Kind.TEXT: DataType.STRING}
"""The type with which a bridge publishes each kind of point."""


def kind_of(datatype: int) -> Kind | None:
    """The kind of point that can show this type, if there is one."""
    if datatype in _TEXTS:
        return Kind.TEXT
    if datatype == DataType.BOOLEAN:
        return Kind.BOOLEAN
    return Kind.NUMBER if datatype in FIELD_OF else None


def from_wire(datatype: int, raw: Value | None) -> Value | None:
    """The value that a field's content stands for. None if it is no value of that type."""
    if datatype == _DOUBLE:
        return raw if type(raw) is float else None
    if datatype == _BOOLEAN:
        return raw if type(raw) is bool else None
    if datatype == _FLOAT:
        return shortest_float32(raw) if type(raw) is float and _fits_float32(raw) else None
    if datatype in _TEXTS:
        return raw if type(raw) is str else None
    if type(raw) is not int or datatype not in _BITS:
        return None
    bits = _BITS[datatype]
    if datatype in _UNSIGNED_BITS:
        return raw if raw < 1 << bits else None
    # A negative number comes as two's complement in its own width, or in that of its field.
    for width in (bits, 32, 64):
        if width >= bits and raw < 1 << width:
            value = raw - (1 << width) if raw >> (width - 1) else raw
            return value if -(1 << (bits - 1)) <= value < 1 << (bits - 1) else None
    return None


def to_wire(datatype: int, value: Value) -> Value:
    """The content of the field for a value. Raises `ValueError` if the type cannot hold it."""
    kind = kind_of(datatype)
    if kind is None:
        raise ValueError(f"the metric's data type, {datatype}, cannot be written")
    name = DataType(datatype).name.capitalize()
    if isinstance(value, str) != (kind is Kind.TEXT):
        raise ValueError(f"the metric is of the type {name}")
    if isinstance(value, str):
        return value
    if kind is Kind.BOOLEAN:
        if value not in (0, 1):
            raise ValueError("the metric is a Boolean, so it takes 0 or 1")
        return bool(value)
    if not math.isfinite(value) or (datatype == _FLOAT and not _fits_float32(value)):
        raise ValueError(f"{value:g} does not fit the metric's type, {name}")
    if datatype in (_FLOAT, _DOUBLE):
        return float(value)
    bits = _BITS[datatype]
    lowest = -(1 << (bits - 1)) if datatype in _SIGNED_BITS else 0
    whole = round(value)
    if not lowest <= whole < lowest + (1 << bits):
        raise ValueError(f"{value:g} does not fit the metric's type, {name}")
    # Eclipse Tahu reads a negative number in the width of its field.
    return whole % (1 << max(bits, 32))


def _fits_float32(value: float) -> bool:
    try:
        _FLOAT32.pack(value)
    except OverflowError:
        return False
    return True
