"""Excel workbooks. Only this module, and the exports, know openpyxl."""

import bisect
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from bridge.config.parsing.point_lists import sheet
from bridge.config.parsing.point_lists.number_formats import shown_as
from bridge.config.parsing.point_lists.sheet import (
    Cell,
    Row,
    Sheet,
    SheetError,
    StyledCell,
    text_of,
)

MAX_UNPACKED_BYTES = 200 * 1024 * 1024

# openpyxl's streaming mode tells nothing of these, so they are looked up in the sheet's XML.
_MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^<>]*\bhidden="(?:1|true)")[^<>]*?\br="([0-9]+)"')
_RULE_STYLE = re.compile(rb'cfRule [^<>]*\bdxfId="([0-9]+)"')


class _UnsavedFormula(Exception):
    """This stands in for a formula's cell until its saved result is found."""


def read_xlsx(data: bytes, name: str | None, wanted: frozenset[str]) -> Sheet:
    """Read the sheet called `name`, or else the only one that has the wanted headings."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of extensions, which play no part.
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise SheetError(1, f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB")
            return _read(data, archive, name, wanted)
    except SheetError:
        raise
    except Exception as error:  # openpyxl lets every error of a damaged file through.
        message = f"this is no readable XLSX workbook ({error}): save it as one"
        raise SheetError(1, message) from error


def _read(data: bytes, archive: zipfile.ZipFile, name: str | None, wanted: frozenset[str]) -> Sheet:
    book = _open(data, results=False)
    worksheet, header = _find_header(_named(book.worksheets, name), wanted)
    xml = archive.read(worksheet._worksheet_path)
    rows = [row for row in _rows(worksheet, results=False) if row.number > header.number]
    if any(isinstance(cell, _UnsavedFormula) for row in rows for cell in row.cells):
        saved = _rows(_open(data, results=True)[worksheet.title], results=True)
        results = {row.number: row for row in saved}
        rows = [_with_results(row, results.get(row.number)) for row in rows]
    if b"strike" in xml:
        _mark_struck_inline_text(rows, xml)
    _fill_merged_cells(rows, xml)
    rule_styles = [int(index) for index in _RULE_STYLE.findall(xml)]
    return Sheet(
        header,
        [row for row in rows if not _is_empty(row)],
        hidden_rows={int(number) for number in _HIDDEN_ROW.findall(xml)},
        has_conditional_strike=any(_rule_strikes(book, index) for index in rule_styles),
    )


def _open(data: bytes, results: bool) -> Any:
    from openpyxl import load_workbook

    return load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False, rich_text=True
    )


def _named(worksheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return worksheets
    named = [each for each in worksheets if each.title.lower() == name.lower()]
    if not named:
        titles = ", ".join(each.title for each in worksheets)
        raise SheetError(1, f"no sheet {name}; there are {titles}")
    return named


def _find_header(worksheets: list[Any], wanted: frozenset[str]) -> tuple[Any, Row]:
    found = []
    possible = []
    for worksheet in worksheets:
        for row in _rows(worksheet, results=False):
            if row.number > sheet.HEADER_WITHIN:
                break
            if sheet.is_header(row.cells, wanted):
                found.append((worksheet, row))
                break
            if sheet.is_header(row.cells, frozenset()):
                possible.append((worksheet, row))
    if len(found) > 1:
        titles = ", ".join(worksheet.title for worksheet, _ in found)
        raise SheetError(1, f"several sheets are point lists ({titles}): name one, as FILE#SHEET")
    if found:
        return found[0]
    if not possible:
        raise sheet.no_header()
    return max(possible, key=lambda each: sheet.likeness_to_header(each[1].cells, wanted))


def _rows(worksheet: Any, results: bool) -> Iterator[Row]:
    worksheet.reset_dimensions()  # Many programs state a wrong size.
    cell_count = 0
    for number, cells in enumerate(worksheet.iter_rows(), 1):
        cell_count += len(cells)
        sheet.check_size(number, cell_count)
        row = Row(number, [_cell(cell, results) for cell in cells])
        if any(cell != "" for cell in row.cells):
            yield row


def _is_empty(row: Row) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in row.cells)


def _cell(cell: Any, results: bool) -> Cell:
    value = cell.value
    if cell.data_type == "f":
        return _UnsavedFormula(
            "the cell's formula has no saved result: open the workbook and save it"
        )
    if cell.data_type == "e":
        return ValueError(f"the cell shows the error {value}")
    if value is None:
        # A formula whose result is empty text is of type str. One without a result has no type.
        return " " if results and cell.data_type == "str" else ""
    struck, number_format = _style(cell)
    if isinstance(value, list):
        return _rich_text(value, struck)
    if not isinstance(value, str | int | float):
        return ValueError("the spreadsheet has made this cell a date or a time: format it as text")
    if not struck and (number_format == "General" or isinstance(value, str | bool)):
        return value
    plain = text_of(value)
    shown = plain if isinstance(value, str | bool) else shown_as(value, number_format)
    if not plain or (shown == plain and not struck):
        return value
    return StyledCell(value, shown, struck)


def _style(cell: Any) -> tuple[bool, str]:
    """Return whether the cell is struck out, and its number format."""
    try:
        return bool(cell.font.strike), cell.number_format or "General"
    except IndexError:  # Some programs write no styles at all.
        return False, "General"


def _rich_text(runs: list[Any], cell_is_struck: bool) -> Cell:
    """Read text whose runs have fonts of their own. What is struck out counts as not shown."""
    held = "".join(map(str, runs))
    standing = ""
    for run in runs:
        struck = cell_is_struck if isinstance(run, str) else run.font and run.font.strike
        if not struck:
            standing += str(run)
    if standing.strip() == held.strip():
        return held
    if not standing.strip():
        return StyledCell(held, held, struck=True)
    return StyledCell(held, standing)


def _mark_struck_inline_text(rows: list[Row], xml: bytes) -> None:
    """Restore the runs of text that is kept in the sheet itself, which openpyxl flattens."""
    from openpyxl.cell.rich_text import CellRichText
    from openpyxl.utils.cell import coordinate_to_tuple

    by_number: dict[int, Any] = {row.number: row.cells for row in rows}
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}c"):
            continue
        text: Any = element.find("{*}is")
        if text is not None and text.find(".//{*}strike") is not None and element.get("r"):
            number, column = coordinate_to_tuple(element.attrib["r"])
            if number in by_number:
                cells = by_number[number]
                was_struck = isinstance(cells[column - 1], StyledCell)
                cells[column - 1] = _rich_text(CellRichText.from_tree(text), was_struck)
        element.clear()


def _with_results(row: Row, results: Row | None) -> Row:
    cells = list(row.cells)
    for index, cell in enumerate(cells):
        if isinstance(cell, _UnsavedFormula) and results and results.cell(index) != "":
            cells[index] = results.cell(index)
    return Row(row.number, cells)


def _fill_merged_cells(rows: list[Row], xml: bytes) -> None:
    """Give every row the value of a cell that is merged down over it. Only the first holds it."""
    from openpyxl.utils.cell import range_boundaries

    numbers = [row.number for row in rows]
    filled = 0
    for reference in _MERGED_RANGE.findall(xml):
        bounds: Any = range_boundaries(reference.decode())
        column, top, _, bottom = bounds
        first = bisect.bisect_left(numbers, top)
        if numbers[first : first + 1] != [top]:
            continue
        value = rows[first].cell(column - 1)
        for row in rows[first + 1 : bisect.bisect_right(numbers, bottom)]:
            cells: Any = row.cells
            missing = max(0, column - len(cells))
            filled += 1 + missing
            sheet.check_size(row.number, filled)
            cells.extend([""] * missing)
            cells[column - 1] = value


def _rule_strikes(book: Any, index: int) -> bool:
    styles = book._differential_styles.styles
    return index < len(styles) and bool(styles[index].font and styles[index].font.strike)
