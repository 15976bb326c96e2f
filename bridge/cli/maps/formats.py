"""The register map as a table, CSV, XLSX or JSON."""

import csv
import io
import re
from collections.abc import Sequence

import msgspec

from bridge.config.register_map import Row

FORMAT_VERSION = 1
COLUMNS = Row.__struct_fields__

# Each heading of the table, with its column.
_TABLE = {
    "point": "path",
    "unit id": "unit_id",
    "register": "register",
    "4xxxx": "register_reference",
    "type": "type",
    "order": "word_order",
    "divide by": "register_scale",
    "quality": "quality_register",
    "bit": "bit",
    "0xxxx": "bit_reference",
    "bit quality": "bit_quality_register",
    "unit": "unit",
    "access": "access",
    "topic": "topic",
    "marker": "marker",
    "min": "min",
    "max": "max",
    "step": "step",
    "states": "states",
}
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]")


def _text(value: object) -> str:
    if value is None:
        return ""
    return f"{value:.15g}" if isinstance(value, float) else _CONTROLS.sub(" ", str(value))


def as_table(rows: Sequence[Row], notes: Sequence[str]) -> bytes:
    """Leave out the columns that no point uses, and put the notes below."""
    columns = [
        [title, *(_text(getattr(row, key)) for row in rows)] for title, key in _TABLE.items()
    ]
    used = [(cells, max(map(len, cells))) for cells in columns if any(cells[1:]) or not rows]
    lines = (
        "  ".join(cells[line].ljust(width) for cells, width in used).rstrip() + "\n"
        for line in range(len(rows) + 1)
    )
    below = "".join(f"\n{note}" for note in notes) + "\n" if notes else ""
    return ("".join(lines) + below).encode()


def as_json(rows: Sequence[Row], notes: Sequence[str]) -> bytes:
    document = msgspec.json.encode({"version": FORMAT_VERSION, "notes": notes, "points": rows})
    return msgspec.json.format(document) + b"\n"


def as_csv(rows: Sequence[Row], notes: Sequence[str]) -> bytes:
    """CSV has no place beside its rows, so the notes are in a last column of the first row."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*COLUMNS, "notes"])
    for number, row in enumerate(rows):
        cells = (*msgspec.structs.astuple(row), " ".join(notes) if number == 0 else None)
        writer.writerow(map(inert, cells))
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel garbles °C


def inert(value: object) -> str:
    """Make the text of a CSV cell that no spreadsheet runs.

    A spreadsheet runs a cell that begins like a formula, and may start a cell at any `;`.
    """
    if not isinstance(value, str) or re.fullmatch("-[0-9]+", value):
        return _text(value)
    return re.sub(r"(^|;)(?=[\s\"]*[-=+@])", r"\1'", _text(value))


def as_xlsx(rows: Sequence[Row], notes: Sequence[str]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Points")
    sheet.freeze_panes = "A2"
    for number, key in enumerate(COLUMNS, 1):
        widest = max((len(_text(getattr(row, key))) for row in rows), default=0)
        sheet.column_dimensions[get_column_letter(number)].width = min(
            60, max(len(key), widest) + 2
        )

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _text(value))
        text.data_type = "s"  # or openpyxl would store what begins with = as a formula
        return text

    sheet.append(COLUMNS)
    for row in rows:
        sheet.append([cell(value) for value in msgspec.structs.astuple(row)])
    notes_sheet = book.create_sheet("Notes")
    for note in notes:
        notes_sheet.append([note])
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
