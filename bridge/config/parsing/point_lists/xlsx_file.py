"""Excel workbooks. Only this module, and the export of the map, know openpyxl."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from bridge.config.parsing.point_lists import sheet
from bridge.config.parsing.point_lists.sheet import Cell, Refusal, Sheet

MAX_UNPACKED_BYTES = 200 * 1024 * 1024

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+([0-9]+):[A-Z]+([0-9]+))"')
_Row = tuple[int, Sequence[Cell]]


def read_xlsx(data: bytes, name: str | None) -> Sheet:
    """The sheet called `name`, or the only one that has a header."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise Refusal(1, f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB")
            return _read(data, archive, name)
    except Refusal:
        raise
    except Exception as error:  # openpyxl lets every error of a damaged file through
        raise Refusal(1, f"this is no readable XLSX workbook ({error}): save it as one") from error


def _read(data: bytes, archive: zipfile.ZipFile, name: str | None) -> Sheet:
    chosen = _choose(_book(data, results=False).worksheets, name)
    rows = list(_from_header(chosen))
    if any(isinstance(cell, _Formula) for _, cells in rows for cell in cells):
        results = dict(_rows(_book(data, results=True)[chosen.title], results=True))
        rows = [(number, _resolved(cells, results.get(number, ()))) for number, cells in rows]
    for span, top, bottom in _MERGED.findall(archive.read(chosen._worksheet_path)):
        if rows[0][0] < int(top) < int(bottom):
            message = f"the cells {span.decode()} are merged, so only the first row has the value"
            raise Refusal(int(top), f"{message}: give each row its own")
    return Sheet(rows, None)


def _book(data: bytes, results: bool) -> Any:
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)


def _choose(sheets: list[Any], name: str | None) -> Any:
    named = [each for each in sheets if name is None or each.title.lower() == name.lower()]
    if not named:
        raise Refusal(1, f"no sheet {name}; there are {', '.join(each.title for each in sheets)}")
    lists = [each for each in named if next(_from_header(each), None)]
    if not lists:
        raise sheet.no_header()
    if len(lists) > 1:
        titles = ", ".join(each.title for each in lists)
        raise Refusal(1, f"several sheets are point lists ({titles}): name one, as FILE#SHEET")
    return lists[0]


def _from_header(worksheet: Any) -> Iterator[_Row]:
    rows = _rows(worksheet, results=False)
    for number, cells in itertools.takewhile(lambda row: row[0] <= sheet.HEADER_WITHIN, rows):
        if sheet.is_header(cells):
            yield number, cells
            yield from rows


def _rows(worksheet: Any, results: bool) -> Iterator[_Row]:
    worksheet.reset_dimensions()  # many programs state a wrong size
    total = 0
    for number, row in enumerate(worksheet.iter_rows(), 1):
        total += len(row)
        sheet.check_size(number, total)
        cells = [_cell(cell, results) for cell in row]
        if any(cell != "" and not str(cell).isspace() for cell in cells):
            yield number, cells


class _Formula(Exception):
    pass


def _cell(cell: Any, results: bool) -> Cell:
    if cell.data_type == "f":
        return _Formula("the cell's formula has no saved result: open the workbook and save it")
    if cell.data_type == "e":
        return ValueError(f"the cell shows the error {cell.value}")
    if cell.value is None:
        # A formula whose result is empty text is of type str. One without a result has no type.
        return " " if results and cell.data_type == "str" else ""
    if not isinstance(cell.value, str | int | float):
        return ValueError("the spreadsheet has made this cell a date or a time: format it as text")
    return cell.value


def _resolved(cells: Sequence[Cell], results: Sequence[Cell]) -> list[Cell]:
    return [
        result if isinstance(cell, _Formula) and result != "" else cell
        for cell, result in zip(cells, itertools.chain(results, itertools.repeat("")), strict=False)
    ]
