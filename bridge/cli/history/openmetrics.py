"""History as OpenMetrics text, from which `promtool` makes blocks for Prometheus."""

import heapq
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping

from bridge.cli.history.progress import ExportProgress
from bridge.core.history.periods import Grid, periods
from bridge.core.history.query import Query
from bridge.core.history.reader import HistoryReader
from bridge.core.history.samples import UNKNOWN, Stored, milliseconds
from bridge.model import UserError

METRIC = "fieldbridge_point_value"
REPEAT_MS = 60_000
"""Prometheus takes a series for absent after five minutes, so a value that holds is repeated."""
_CLOSEST_MS = 2
"""promtool rounds a time down to the millisecond, and refuses two values at one time."""
_OWN_LABELS = ("bus", "device", "point", "unit")

_Number = tuple[int, float | None]


def parse_labels(options: Iterable[str]) -> dict[str, str]:
    labels = {}
    for option in options:
        name, equals, value = option.partition("=")
        if not equals or not re.fullmatch("[a-zA-Z][a-zA-Z0-9_]*", name):
            raise UserError(
                f"--label: expected NAME=VALUE, such as job=fieldbridge; not {option!r}"
            )
        if name in _OWN_LABELS:
            raise UserError(f"--label: every series has the label {name} already")
        labels[name] = value
    return labels


def as_openmetrics(
    reader: HistoryReader,
    query: Query,
    units: Mapping[str, str | None],
    labels: Mapping[str, str],
    progress: ExportProgress,
) -> Iterator[bytes]:
    """The series are those of `/metrics`. As there, text and unusable values are left out."""
    grid = query.grid(reader, reader.paths) if query.every else None
    yield f"# HELP {METRIC} A point's value, while it is usable.\n# TYPE {METRIC} gauge\n".encode()
    count = 0
    for index, path in enumerate(reader.paths):
        own = dict(zip(_OWN_LABELS, (*path.split("/"), units[path] or ""), strict=True))
        pairs = ",".join(
            f'{name}="{_escaped(text)}"' for name, text in (own | dict(labels)).items()
        )
        previous = -_CLOSEST_MS
        for when, value in _means(reader, path, grid) if grid else _values(reader, path, query):
            if value is not None and when >= previous + _CLOSEST_MS:
                previous, count = when, count + 1
                progress.update(index / len(units), count)
                yield f"{METRIC}{{{pairs}}} {value!r} {when // 1000}.{when % 1000:03d}\n".encode()
    yield b"# EOF\n"


def _means(reader: HistoryReader, path: str, grid: Grid) -> Iterator[_Number]:
    return ((milliseconds(period.time), period.mean) for period in periods(reader, path, grid))


def _values(reader: HistoryReader, path: str, query: Query) -> Iterator[_Number]:
    previous: _Number = (0, None)
    for when, _, value, _ in _by_time(reader, path, query):
        if previous[1] is not None:
            repeats = range(previous[0] + REPEAT_MS, when - REPEAT_MS // 2, REPEAT_MS)
            yield from zip(repeats, itertools.repeat(previous[1]))
        previous = when, float(value) if isinstance(value, int | float) else None
        yield previous


def _by_time(reader: HistoryReader, path: str, query: Query) -> Iterator[Stored]:
    """Where the host clock has passed a time twice, the first pass that recorded it counts."""
    passes = [
        zip(itertools.repeat(timeline), reader.samples(path, timeline, *query.span))
        for timeline in reader.timelines(path)
    ]
    recording: set[int] = set()
    for timeline, sample in heapq.merge(*passes, key=lambda each: each[1][0]):
        recording.add(timeline)
        if timeline == min(recording):
            yield sample
        if sample[1] == UNKNOWN:
            recording.remove(timeline)


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
