"""CSV as spreadsheets save it."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bridge.config.parsing.point_lists import sheet
from bridge.config.parsing.point_lists.sheet import Row, Sheet, SheetError

_DELIMITERS = ",;\t|"
_SPLIT_DECIMAL = re.compile(r"(^|,)-?[0-9]+,[0-9]+(,|$)")


class _PossibleHeader(NamedTuple):
    lines_above: int
    delimiter: str
    cells: list[str]


def read_csv(text: str, wanted: frozenset[str]) -> Sheet:
    """Read from the first row that has the wanted headings, or else from the likeliest header."""
    lines = io.StringIO(text)
    head = list(itertools.islice(lines, sheet.HEADER_WITHIN))
    lines_above, delimiter, _ = _find_header(head, wanted)
    header, *rows = _rows(itertools.chain(head[lines_above:], lines), lines_above, delimiter)
    if delimiter == ",":
        _check_widths(header, rows)
    return Sheet(header, rows, delimiter)


def _find_header(head: list[str], wanted: frozenset[str]) -> _PossibleHeader:
    possible = []
    for each in _possible_headers(head):
        if sheet.is_header(each.cells, wanted):
            return each
        possible.append(each)
    if not possible:
        raise sheet.no_header()
    return max(possible, key=lambda each: sheet.likeness_to_header(each.cells, wanted))


def _possible_headers(head: list[str]) -> Iterator[_PossibleHeader]:
    delimiters = _DELIMITERS
    stated = re.fullmatch(r'"?sep=(.)"?[\s,;]*', "".join(head[:1]), re.IGNORECASE)
    if stated and stated[1] in _DELIMITERS:
        delimiters = stated[1] + delimiters
    for start, delimiter in itertools.product(range(len(head)), delimiters):
        # A heading may hold a line break, so the reader gets the following lines too.
        try:
            cells = next(csv.reader(head[start:], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        if sheet.is_header(cells, frozenset()):
            yield _PossibleHeader(start, delimiter, cells)


def _rows(lines: Iterable[str], lines_above: int, delimiter: str) -> list[Row]:
    # Spaces after a closing quote are padding, which the strict reader would refuse.
    padding = re.compile(rf'(?<=[^"{re.escape(delimiter)} ]") +(?={re.escape(delimiter)}|$)')
    unpadded = (padding.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    number = lines_above + 1
    cell_count = 0
    try:
        for cells in reader:
            cell_count += len(cells)
            sheet.check_size(number, cell_count)
            if any(cell.strip() for cell in cells):
                rows.append(Row(number, cells))
            number = lines_above + reader.line_num + 1
    except csv.Error as error:
        message = f"a quote in this row is misplaced or never closed ({error})"
        raise SheetError(number, message) from None
    return rows


def _check_widths(header: Row, rows: list[Row]) -> None:
    """Refuse an unquoted decimal comma, which moves every later cell into the next column."""
    narrowest = min((len(row.cells) for row in rows), default=0)
    width = max(len(header.cells), narrowest)
    for row in rows:
        if len(row.cells) > width and _SPLIT_DECIMAL.search(",".join(map(str, row.cells))):
            raise SheetError(
                row.number,
                "this row has more cells than the header: put a number with a decimal comma in "
                "quotes, or write it with a point",
            )
