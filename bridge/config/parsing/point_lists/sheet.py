"""A table of cells, whichever kind of file it came from."""

import re
from collections.abc import Sequence
from typing import NamedTuple

KEY_COLUMN = "point"
HEADER_WITHIN = 50
"""How many rows may stand above the header."""
MAX_ROWS = 1_100_000
MAX_CELLS = 10_000_000

Cell = str | float | bool | Exception
"""An exception stands for a cell that cannot be used, and says why."""


class Refusal(Exception):
    def __init__(self, row: int, message: str) -> None:
        self.row, self.message = row, message


class Sheet(NamedTuple):
    rows: list[tuple[int, Sequence[Cell]]]
    """From the header on, each with its number, and none of them empty."""
    delimiter: str | None


def column_name(cell: Cell) -> str:
    return re.sub(r"[\s.-]+", "_", str(cell).strip(" \t\xa0\ufeff\u200b").lower())


def is_header(cells: Sequence[Cell]) -> bool:
    names = [name for name in map(column_name, cells) if name]
    return KEY_COLUMN in names and len(names) > 1


def no_header() -> Refusal:
    return Refusal(
        1, f"no header: none of the first {HEADER_WITHIN} rows has a column named {KEY_COLUMN}"
    )


def check_size(row: int, cells: int) -> None:
    if row > MAX_ROWS or cells > MAX_CELLS:
        raise Refusal(row, f"a list may have {MAX_ROWS:,} rows and {MAX_CELLS:,} cells")
