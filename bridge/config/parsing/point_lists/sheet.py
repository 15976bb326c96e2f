"""A table of cells, whichever kind of file it came from, and how its header is found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.config.parsing import hints
from bridge.config.parsing.notation import key_of_heading, trimmed

HEADER_WITHIN = 50
"""The header must be among this many rows at the top."""
MAX_ROWS = 1_100_000
MAX_CELLS = 10_000_000


@dataclass(frozen=True, slots=True)
class StyledCell:
    """A workbook's cell that shows something other than what it holds, or is struck out."""

    held: str | float | bool
    shown: str
    struck: bool = False


Cell = str | float | bool | StyledCell | Exception
"""An exception stands for a cell that cannot be used, and says why."""


class Row(NamedTuple):
    """The cells of one row, with the number that an editor shows for it."""

    number: int
    cells: Sequence[Cell]

    def cell(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass
class Sheet:
    """A header and the rows below it, none of them empty."""

    header: Row
    rows: list[Row]
    delimiter: str | None = None
    hidden_rows: set[int] = field(default_factory=set)
    has_conditional_strike: bool = False


class SheetError(Exception):
    """The file cannot be read as a table."""

    def __init__(self, row: int, message: str) -> None:
        self.row = row
        self.message = message


def text_of(cell: Cell) -> str:
    """Return a cell as a reader of the sheet sees it."""
    if isinstance(cell, str):
        return trimmed(cell)
    if isinstance(cell, StyledCell):
        return trimmed(cell.shown)
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, Exception):
        return str(cell)
    return f"{cell:.15g}"


def heading_of(cell: Cell) -> str:
    """Return a heading in the form in which headings are compared."""
    return key_of_heading(text_of(cell))


def is_header(cells: Sequence[Cell], wanted: frozenset[str]) -> bool:
    headings = [heading for heading in map(heading_of, cells) if heading]
    return len(headings) > 1 and wanted.issubset(headings)


def likeness_to_header(cells: Sequence[Cell], wanted: frozenset[str]) -> tuple[int, int, int]:
    """Rank a row, where none has all wanted headings, so that a message can name the best one."""
    headings = {heading for heading in map(heading_of, cells) if heading}
    familiar = [each for each in headings if hints.key_called(each, hints.OTHER_NAMES)]
    words = [each for each in headings if each[0].isalpha()]
    return len(wanted & headings), len(familiar), len(words)


def no_header() -> SheetError:
    return SheetError(1, f"no header: none of the first {HEADER_WITHIN} rows has two headings")


def check_size(row: int, cells: int) -> None:
    if row > MAX_ROWS or cells > MAX_CELLS:
        raise SheetError(row, f"a list may have {MAX_ROWS:,} rows and {MAX_CELLS:,} cells")
