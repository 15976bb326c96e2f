"""The load report as a workbook: a summary, and a sheet with charts for each station."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from openpyxl import Workbook
from openpyxl.chart import Reference, ScatterChart, Series
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from adapters.tokenbus.tools.report import StationReport
from bridge.model import UserError

MOST_ROWS = 1_000_000
"""A sheet takes few more."""
_TIME = "yyyy-mm-dd hh:mm"
_SUMMARY_FORMATS = ("@", _TIME, "0.000", "0.000", _TIME, "0.00", "0.0", "0.0", "0.0%")
_PROFILE_HEADINGS = ("from", "demand kW", "lowest V", "highest V", "coverage")
_PROFILE_FORMATS = (_TIME, "0.000", "0.0", "0.0", "0.0%")
_LONGEST_TITLE = 31


def write_workbook(
    path: Path, headings: Sequence[str], stations: Sequence[StationReport], note: str
) -> None:
    if any(len(station.intervals) > MOST_ROWS for station in stations):
        raise UserError(f"a sheet takes {MOST_ROWS:,} intervals: ask for less time")
    book = Workbook()
    _write_summary(book.worksheets[0], headings, stations, note)
    for number, station in enumerate(stations, 1):
        # The number keeps long keys apart, and keys that Excel reserves, such as "history".
        _write_profile(book.create_sheet(f"{number} {station.device}"[:_LONGEST_TITLE]), station)
    try:
        book.save(path)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error


def _write_summary(
    sheet: Worksheet, headings: Sequence[str], stations: Sequence[StationReport], note: str
) -> None:
    sheet.title = "Summary"
    rows = [
        (
            station.device,
            _local(each.time),
            each.kilowatt_hours,
            each.peak.kilowatts if each.peak else None,
            _local(each.peak.time) if each.peak else None,
            each.load_factor,
            each.lowest_volts,
            each.highest_volts,
            each.coverage,
        )
        for station in stations
        for each in station.summaries
    ]
    _write_table(sheet, headings, _SUMMARY_FORMATS, rows)
    sheet.cell(len(rows) + 3, 1, note)


def _write_profile(sheet: Worksheet, station: StationReport) -> None:
    rows = [
        (_local(each.time), each.kilowatts, each.lowest_volts, each.highest_volts, each.coverage)
        for each in station.intervals
    ]
    _write_table(sheet, _PROFILE_HEADINGS, _PROFILE_FORMATS, rows)
    sheet.add_chart(_chart(sheet, f"Demand of {station.device}", "kW", (2,)), "G2")
    sheet.add_chart(_chart(sheet, f"Voltage of {station.device}", "V", (3, 4)), "G22")


def _write_table(
    sheet: Worksheet,
    headings: Sequence[str],
    formats: Sequence[str],
    rows: Sequence[Sequence[object]],
) -> None:
    sheet.append(list(headings))
    sheet.freeze_panes = "A2"
    for row in rows:
        sheet.append(list(row))
    for number, (column, form) in enumerate(zip(sheet.columns, formats, strict=True), 1):
        sheet.column_dimensions[get_column_letter(number)].width = 18
        column[0].font = Font(bold=True)
        for cell in column[1:]:
            cell.number_format = form


def _chart(sheet: Worksheet, title: str, unit: str, columns: Sequence[int]) -> ScatterChart:
    chart = ScatterChart()
    chart.title = title
    assert chart.title
    chart.title.overlay = False
    chart.width, chart.height = 26, 9
    chart.display_blanks = "gap"  # A time without measurements must not be drawn as a line.
    chart.y_axis.title = unit
    chart.x_axis.number_format = "mm-dd hh:mm"
    chart.x_axis.tickLblPos = "low"
    chart.x_axis.delete = chart.y_axis.delete = False
    times = Reference(sheet, min_col=1, min_row=2, max_row=sheet.max_row)
    for column in columns:
        values = Reference(sheet, min_col=column, min_row=1, max_row=sheet.max_row)
        series = Series(values, times, title_from_data=True)
        series.smooth = False
        series.marker.symbol = "none"
        chart.series.append(series)
    return chart


def _local(utc: float) -> datetime:
    """Excel knows no time zones."""
    return datetime.fromtimestamp(utc).astimezone().replace(tzinfo=None)
