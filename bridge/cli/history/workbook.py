"""Rows of history as an Excel workbook."""

import itertools
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import BinaryIO

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell

from bridge.core.history.query import Row

ROWS_A_SHEET = 1_000_000
"""Excel takes few more, so further rows go on the next sheet."""
_TIME_FORMAT = 'yyyy-mm-dd hh:mm:ss.000" UTC"'
_EPOCH = datetime.fromtimestamp(0, UTC).replace(tzinfo=None)  # Excel knows no time zones.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_workbook(file: BinaryIO, columns: Sequence[str], rows: Iterable[Row]) -> None:
    book = Workbook(write_only=True)
    remaining = iter(rows)
    first = list(itertools.islice(remaining, 1))
    while first or not book.worksheets:
        _add_sheet(book, columns, itertools.chain(first, remaining))
        first = list(itertools.islice(remaining, 1))
    book.save(file)


def _add_sheet(book: Workbook, columns: Sequence[str], rows: Iterable[Row]) -> None:
    number = len(book.worksheets) + 1
    sheet = book.create_sheet("History" if number == 1 else f"History {number}")
    sheet.freeze_panes = "A2"
    sheet.column_dimensions["A"].width = 28
    sheet.column_dimensions["B"].width = 40
    sheet.append(columns)

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", value))
        text.data_type = "s"  # Otherwise what begins with = would be stored as a formula.
        return text

    for when, point, values in itertools.islice(rows, ROWS_A_SHEET):
        time = WriteOnlyCell(sheet, _EPOCH + timedelta(milliseconds=when))
        time.number_format = _TIME_FORMAT
        sheet.append([time, point, *map(cell, values)])
