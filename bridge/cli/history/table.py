"""Rows of history for a person to read, in local time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime

from bridge.cli.console import quantity, tame
from bridge.core.history.query import PERIOD_COLUMNS, Row

_TIME_WIDTH = len("2026-01-31 12:00:00.123+01:00")
_VALUE_WIDTH = 16


def as_table(
    columns: Sequence[str], rows: Iterable[Row], units: Mapping[str, str | None]
) -> Iterator[bytes]:
    """`units` has every point of the rows. The widths are fixed, so no row waits for the rest."""
    point_width = max(map(len, ("point", *units)))

    def line(when: str, point: str, cells: Sequence[str]) -> bytes:
        values = "".join(f"  {cell:>{_VALUE_WIDTH}}" for cell in cells[:-1])
        text = f"{when:<{_TIME_WIDTH}}  {point:<{point_width}}{values}  {cells[-1]}"
        return f"{tame(text)}\n".encode()

    yield line(columns[0], columns[1], columns[2:])
    for when, point, (*values, last) in rows:
        if columns == PERIOD_COLUMNS:
            values = [float(f"{each:.7g}") if isinstance(each, float) else None for each in values]
            last = f"{last:8.1%}"
        cells = ["-" if value is None else quantity(value, units[point]) for value in values]
        local = datetime.fromtimestamp(when // 1000).astimezone()
        local = local.replace(microsecond=when % 1000 * 1000)
        yield line(local.isoformat(" ", "milliseconds"), point, [*cells, str(last)])
