"""CSV as spreadsheets save it."""

import csv
import io
import itertools
import re
from collections.abc import Sequence

from bridge.config.parsing.point_lists import sheet
from bridge.config.parsing.point_lists.sheet import Cell, Refusal, Sheet

_DELIMITERS = ",;\t|"


def read_csv(text: str) -> Sheet:
    lines = io.StringIO(text)
    head = list(itertools.islice(lines, sheet.HEADER_WITHIN))
    stated = re.fullmatch(r'"?sep=(.)"?[\s,;]*', head[0], re.IGNORECASE) if head else None
    for skipped, line in enumerate(head):
        for delimiter in (stated[1] if stated and stated[1] in _DELIMITERS else "") + _DELIMITERS:
            if _is_header(line, delimiter):
                return _rows(itertools.chain(head[skipped:], lines), skipped, delimiter)
    raise sheet.no_header()


def _is_header(line: str, delimiter: str) -> bool:
    try:
        return sheet.is_header(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return False


def _rows(lines: "itertools.chain[str]", skipped: int, delimiter: str) -> Sheet:
    # Spaces after a closing quote are padding, which the strict reader would refuse.
    padding = re.compile(rf'(?<=[^"{re.escape(delimiter)} ]") +(?={re.escape(delimiter)}|$)')
    unpadded = (padding.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[tuple[int, Sequence[Cell]]] = []
    number, cells = skipped + 1, 0
    try:
        for row in reader:
            cells += len(row)
            sheet.check_size(number, cells)
            if any(cell.strip() for cell in row):
                rows.append((number, row))
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        raise Refusal(
            number, f"a quote in this row is misplaced or never closed ({error})"
        ) from None
    _check_widths(rows, delimiter)
    return Sheet(rows, delimiter)


def _check_widths(rows: list[tuple[int, Sequence[Cell]]], delimiter: str) -> None:
    """An unquoted decimal comma moves every later cell into the next column."""
    width = max(len(rows[0][1]), min((len(cells) for _, cells in rows[1:]), default=0))
    for number, cells in rows[1:] if delimiter == "," else ():
        if len(cells) > width and re.search(
            r"(^|,)-?[0-9]+,[0-9]+(,|$)", ",".join(map(str, cells))
        ):
            raise Refusal(
                number,
                "this row has more cells than the header: put a number with a decimal comma in "
                "quotes, or write it with a point",
            )
