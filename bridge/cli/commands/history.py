"""`fieldbridge history`."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from bridge.cli.console import remark, typed
from bridge.cli.history.location import find_history
from bridge.cli.history.openmetrics import as_openmetrics, parse_labels
from bridge.cli.history.progress import ExportProgress
from bridge.cli.history.table import as_table
from bridge.cli.options import Site
from bridge.cli.saving import writing
from bridge.config.load import load_site
from bridge.config.plan import Plan, PointPlan
from bridge.core.history.query import Query, Row, rows
from bridge.core.history.reader import HistoryReader, matches, reading
from bridge.core.history.text import as_csv, as_json
from bridge.model import UserError


class HistoryFormat(StrEnum):
    """The values of `--format`."""

    TABLE = "table"
    CSV = "csv"
    XLSX = "xlsx"
    JSON = "json"
    OPENMETRICS = "openmetrics"


_BY_ENDING = {
    ".csv": HistoryFormat.CSV,
    ".xlsx": HistoryFormat.XLSX,
    ".json": HistoryFormat.JSON,
    ".om": HistoryFormat.OPENMETRICS,
}
_TIME_HELP = "Such as 2026-01-31, 2026-01-31T14:30 (local time), or 2h for two hours ago."


def command(
    site: Site,
    pattern: Annotated[
        str, typer.Argument(metavar="PATTERN", help="BUS/DEVICE/POINT or its end, with * and ?.")
    ] = "*",
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=_TIME_HELP)] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Up to this time, without it.")
    ] = None,
    every: Annotated[
        str | None,
        typer.Option(metavar="PERIOD", help="Give each period's mean, min and max, as in 15m."),
    ] = None,
    form: Annotated[
        HistoryFormat | None,
        typer.Option("--format", help="By default a table, or what the file's name ends in."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="For openmetrics: a label such as job=plant."),
    ] = None,
    simulated: Annotated[
        bool | None,
        typer.Option("--simulated/--real", help="By default, that of the bridge that runs."),
    ] = None,
) -> None:
    """Print or export recorded values, whether or not the bridge is running."""
    query, labels = Query.parse(start, end, every, "--"), parse_labels(map(typed, label or ()))
    if form is None:
        form = _BY_ENDING.get(output.suffix.lower() if output else "", HistoryFormat.TABLE)
    if labels and form is not HistoryFormat.OPENMETRICS:
        raise UserError("--label is for --format openmetrics")
    on_terminal = output is None and sys.stdout.isatty()
    if form is HistoryFormat.XLSX and on_terminal:
        raise UserError("a workbook needs a file: add -o FILE.xlsx")
    plan = load_site(site)
    with reading(find_history(plan, simulated), pattern) as reader:
        units = _units(plan, reader, pattern)
        with writing(output) as file, closing(ExportProgress(not on_terminal)) as progress:
            if form is HistoryFormat.OPENMETRICS:
                file.writelines(as_openmetrics(reader, query, units, labels, progress))
            else:
                _write(file, form, query, _watched(reader, query, progress), units)
        if reader.damaged_records:
            remark(f"warning: {reader.damaged_records} damaged record(s) show as gaps.")


def _write(
    file: BinaryIO,
    form: HistoryFormat,
    query: Query,
    found: Iterable[Row],
    units: dict[str, str | None],
) -> None:
    if form is HistoryFormat.XLSX:
        from bridge.cli.history.workbook import write_workbook  # openpyxl is slow to load.

        write_workbook(file, query.columns, found)
    elif form is HistoryFormat.CSV:
        file.writelines(as_csv(query.columns, found))
    elif form is HistoryFormat.JSON:
        file.writelines(as_json(query.columns, found))
    else:
        file.writelines(as_table(query.columns, found, units))


def _units(plan: Plan, reader: HistoryReader, pattern: str) -> dict[str, str | None]:
    """Give the unit of each point that was found. Raises `UserError` for a mistyped pattern."""
    points: dict[str, PointPlan] = {
        f"{bus.key}/{device.key}/{point.key}": point
        for bus in plan.buses
        for device in bus.devices
        for point in device.points
    }
    if not reader.paths:
        named = [point for path, point in points.items() if matches(path, pattern)]
        if not named:
            example = next(iter(points), "bus/device/point").rpartition("/")[0]
            raise UserError(f"no point fits {pattern!r}. For a whole device, write '{example}/*'")
        if not any(point.history for point in named):
            raise UserError(f"every point that fits {pattern!r} has history: false")
        remark("Nothing has been recorded yet.")
    return {path: points[path].unit if path in points else None for path in reader.paths}


def _watched(reader: HistoryReader, query: Query, progress: ExportProgress) -> Iterator[Row]:
    """Raises `UserError` at once, and not only when the first row is taken."""
    first, last = reader.extent(reader.paths) or (0, 0)
    first, last = max(first, query.span[0]), min(last, query.span[1])
    found = rows(reader, query)

    def watch() -> Iterator[Row]:
        for count, row in enumerate(found):
            if count % 1000 == 0:
                progress.update((row[0] - first) / max(1, last - first), count)
            yield row

    return watch()
