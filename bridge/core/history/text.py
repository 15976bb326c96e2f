"""Rows of history as CSV and JSON."""

import csv
import functools
import io
import itertools
import re
import time
from collections.abc import Iterable, Iterator, Sequence

import msgspec

from bridge.core.history.query import Row
from bridge.core.history.threads import give_way
from bridge.model import Value

_ROWS_AT_ONCE = 200


def iso_milliseconds(when: int) -> str:
    """Write a time as every output does: 2026-01-31T12:00:00.123Z."""
    return f"{_iso_second(when // 1000)}.{when % 1000:03d}Z"


@functools.lru_cache(maxsize=16)
def _iso_second(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))


def as_csv(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[bytes]:
    yield f"{','.join(columns)}\n".encode()
    for some in _slices(rows):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            (iso_milliseconds(when), path, *map(_cell, cells)) for when, path, cells in some
        )
        yield text.getvalue().encode()


def as_json(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[bytes]:
    """Give a list of objects, one to a line."""
    separator = b"\n"
    yield b"["
    for some in _slices(rows):
        objects = (
            dict(zip(columns, (iso_milliseconds(when), path, *cells), strict=True))
            for when, path, cells in some
        )
        yield separator + b",\n".join(map(msgspec.json.encode, objects))
        separator = b",\n"
    yield b"\n]\n"


def _slices(rows: Iterable[Row]) -> Iterator[list[Row]]:
    remaining = iter(rows)
    while some := list(itertools.islice(remaining, _ROWS_AT_ONCE)):
        yield some
        give_way()


def _cell(value: Value | None) -> Value | None:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str):
        # A spreadsheet runs a cell that begins like a formula, and may start a cell at any `;`.
        printable = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", value)
        return re.sub(r"(^|;)(?=[\s\"]*[-=+@])", r"\1'", printable)
    return value
