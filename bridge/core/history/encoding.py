"""The bytes of samples and summaries. Nothing here does I/O.

Samples are stored as columns: a MessagePack array of arrays, compressed by zlib, whose checksum
shows damage. The columns are the time as a difference from the one before, the quality, the value
and how long the sample lasts. In the journal, the series' numbers come first. A summary is a
MessagePack array, followed by its CRC-32.
"""

import itertools
import operator
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import msgspec

from bridge.core.history.samples import Stored, Summary, columns_of
from bridge.model import Value

T = TypeVar("T")

_COMPRESSION_LEVEL = 4
_CRC_BYTES = 4
_INTEGERS = range(-(2**63), 2**64)

_encode = msgspec.msgpack.Encoder().encode
_chunk_decoder = msgspec.msgpack.Decoder(tuple[list[int], list[int], list[Value | None], list[int]])
_batch_decoder = msgspec.msgpack.Decoder(
    tuple[list[int], list[int], list[int], list[Value | None], list[int]]
)
_summary_decoder = msgspec.msgpack.Decoder(Summary)


class DamagedRecord(Exception):
    """The bytes are not those that were written."""


def encode_chunk(samples: Sequence[Stored]) -> bytes:
    return _pack(_columns(samples))


def decode_chunk(data: bytes) -> list[Stored]:
    """Raises `DamagedRecord`."""
    steps, qualities, values, lasts = _unpack(_chunk_decoder, data)
    return list(zip(itertools.accumulate(steps), qualities, values, lasts, strict=True))


def encode_batch(series: Sequence[int], samples: Sequence[Stored]) -> bytes:
    return _pack([series, *_columns(samples)])


def decode_batch(data: bytes) -> tuple[list[int], Iterator[Stored]]:
    """Give the number of each sample's series, and the samples. Raises `DamagedRecord`."""
    series, steps, qualities, values, lasts = _unpack(_batch_decoder, data)
    return series, zip(itertools.accumulate(steps), qualities, values, lasts, strict=True)


def encode_summary(summary: Summary) -> bytes:
    data = _encode(summary)
    return data + zlib.crc32(data).to_bytes(_CRC_BYTES)


def decode_summary(stored: bytes) -> Summary:
    """Raises `DamagedRecord`."""
    try:
        data, crc = stored[:-_CRC_BYTES], stored[-_CRC_BYTES:]
        if zlib.crc32(data).to_bytes(_CRC_BYTES) == crc:
            return _summary_decoder.decode(data)
    except (msgspec.DecodeError, TypeError):
        pass
    raise DamagedRecord


def _columns(samples: Sequence[Stored]) -> list[Sequence[Any]]:
    times, qualities, values, lasts = columns_of(samples)
    steps = list(map(operator.sub, times, (0, *times)))
    return [steps, qualities, values, lasts]


def _pack(columns: list[Sequence[Any]]) -> bytes:
    try:
        data = _encode(columns)
    except OverflowError:
        # A formula can give a whole number that is too large for MessagePack.
        data = _encode([[_within_64_bits(each) for each in column] for column in columns])
    return zlib.compress(data, _COMPRESSION_LEVEL)


def _within_64_bits(value: Any) -> Any:
    return float(value) if isinstance(value, int) and value not in _INTEGERS else value


def _unpack(decoder: msgspec.msgpack.Decoder[T], data: bytes) -> T:
    try:
        return decoder.decode(zlib.decompress(data))
    except (zlib.error, msgspec.DecodeError, TypeError) as error:
        raise DamagedRecord from error
