"""Turns the rows of a sheet into the tree that the same points would have in YAML."""

import re

from bridge.config.parsing import notation
from bridge.config.parsing.diagnostics import Place, Report, quoted
from bridge.config.parsing.nodes import Mapping
from bridge.config.parsing.numbers import decimal_mark, plain_number, without_unit
from bridge.config.parsing.point_lists import cells
from bridge.config.parsing.point_lists.addresses import ADDRESS_KEYS, read_address
from bridge.config.parsing.point_lists.columns import Column, Columns
from bridge.config.parsing.point_lists.request import KEY_COLUMN, PLACEHOLDER, ListRequest
from bridge.config.parsing.point_lists.selection import ERROR_VALUE, select_rows
from bridge.config.parsing.point_lists.sheet import Cell, Row, Sheet, StyledCell, text_of
from bridge.config.parsing.point_notation import IN_OWN_UNIT, join_ranges
from bridge.config.settings.types import PointKey

_NOTHING = ("-", "--", "\N{EN DASH}", "\N{EM DASH}", "n/a")
"""People write these in a cell that does not apply."""
_TEXT_KEYS = ("name", "unit", "safe_value")
_NUMBER_AND_UNIT = re.compile(r"(-?[0-9.]+(?:e[-+][0-9]+)?) ?(.*)")
_READ_FIRST = ("unit", "type", "formula")
"""The reading of other cells depends on these."""


def points_of(
    sheet: Sheet, columns: Columns, request: ListRequest, report: Report
) -> Mapping | None:
    """Return the points by key, or None if the list could not pick its rows."""
    errors_before = report.errors
    rows = select_rows(sheet, columns, request, report)
    if report.errors > errors_before:
        return None
    reader = _RowReader(sheet, columns, request, report)
    for row in rows:
        reader.add(row)
    if not reader.points.items and report.errors == errors_before:
        report.warn(request.place, f"{request.label} has no points for this device")
    return reader.points


class _RowReader:
    """Adds the rows of one list to `points`."""

    def __init__(self, sheet: Sheet, columns: Columns, request: ListRequest, report: Report):
        self.points = Mapping(Place(request.label, sheet.header.number), {})
        self._header = sheet.header
        self._request = request
        self._report = report
        self._columns = sorted(columns.by_key.items(), key=lambda each: each[0] not in _READ_FIRST)
        self._tag_index = columns.by_key[KEY_COLUMN].indexes[0]
        self._tags: dict[str, str] = {}
        numeric = [column.indexes[0] for key, column in self._columns if key in cells.NUMBER_KEYS]
        numbers = (row.cell(index) for row in sheet.rows for index in numeric)
        texts = {notation.trimmed(cell) for cell in numbers if isinstance(cell, str)}
        self._mark = decimal_mark(texts, sheet.delimiter)

    def add(self, row: Row) -> None:
        point = Mapping(Place(self._request.label, row.number), {})
        texts: dict[str, str] = {}
        for key, column in self._columns:
            try:
                text = self._text(key, column, row, texts.get("unit", ""))
                if text:
                    texts[key] = text
                    self._add_key(point, key, texts, self._mark_in(column, row))
            except ValueError as error:
                self._report.error(point.place, f"{key}: {error}")
        if self._request.settings.columns is None:
            self._refuse_cells_without_heading(row, point.place)
        join_ranges(point, self._report)
        if KEY_COLUMN in texts:
            self._add_point(texts[KEY_COLUMN], point)
        elif point.items:
            heading = text_of(self._header.cell(self._tag_index))
            message = f"this row has no key in the column {heading}"
            if not self._request.as_stored:
                message += f'; to pass over such rows, add skip: {{{heading}: ""}}'
            self._report.error(point.place, message)

    def _add_key(self, point: Mapping, key: str, texts: dict[str, str], mark: str | None) -> None:
        if key == KEY_COLUMN:
            return
        text = self._key_of(texts[key]) if key == "feedback" else texts[key]
        addressing = self._request.settings.addresses
        if key in ADDRESS_KEYS and addressing:
            number = plain_number(text.lower(), mark)
            address = read_address(key, number, addressing, _may_be_bit(key, texts))
            if address.key in point.items:
                raise ValueError(f"the row has two addresses of a {address.key}")
            point.items[address.key] = cells.literal(str(address.number), point.place)
        else:
            point.items[key] = cells.node_of(key, text, texts.get("unit", ""), mark, point.place)

    def _key_of(self, tag: str) -> str:
        key = notation.key_of_tag(tag)
        if key in PointKey.RESERVED and not self._request.as_stored:
            return f"{key}_"
        return key

    def _add_point(self, tag: str, point: Mapping) -> None:
        key = self._key_of(tag)
        if key not in self.points.items:
            self.points.items[key] = point
            self._tags[key] = tag
            return
        row = self.points.items[key].place.line
        if self._tags[key].lower() != tag.lower():
            other = quoted(self._tags[key])
            message = f"{quoted(tag)} and {other} in row {row} both become the key {quoted(key)}"
        else:
            message = (
                f"duplicate point {quoted(key)}: also in row {row}. To read only some rows, use "
                "where or skip in point_list"
            )
        self._report.error(point.place, message)

    def _mark_in(self, column: Column, row: Row) -> str | None:
        """A workbook's true numbers are turned into text with a point, whatever the rest has."""
        for index in column.indexes:
            cell = row.cell(index)
            if not isinstance(cell.held if isinstance(cell, StyledCell) else cell, str):
                return "."
        return self._mark

    def _text(self, key: str, column: Column, row: Row, unit: str) -> str:
        if column.template is None:
            return self._cell_text(key, row.cell(column.indexes[0]), row, unit)
        parts = [self._cell_text(key, row.cell(index), row, unit) for index in column.indexes]
        if not any(parts):
            return ""
        remaining = iter(parts)
        return PLACEHOLDER.sub(lambda _: next(remaining), column.template)

    def _cell_text(self, key: str, cell: Cell, row: Row, unit: str) -> str:
        if isinstance(cell, Exception):
            raise ValueError(str(cell))
        if isinstance(cell, StyledCell):
            text = self._styled_text(key, cell, row, unit)
        else:
            text = text_of(cell)
        keeps_any_text = self._request.as_stored and key in _TEXT_KEYS
        if text.lower() in _NOTHING and not keeps_any_text:
            return ""
        if text.startswith("#") and ERROR_VALUE.fullmatch(text):
            if not keeps_any_text:
                raise ValueError(f"the cell shows the error {text}")
            self._warn(row, f"{key}: the cell shows the error {quoted(text)}")
        return text

    def _styled_text(self, key: str, cell: StyledCell, row: Row, unit: str) -> str:
        """Choose between what a cell holds and what it shows, and warn unless that is plain."""
        as_stored = self._request.as_stored
        held = text_of(cell.held)
        shown = text_of(cell)
        tag = row.cell(self._tag_index)
        if cell.struck and not (isinstance(tag, StyledCell) and tag.struck):
            if key == "writable" and not as_stored:
                self._warn(row, f"{key}: {quoted(held)} is struck out, so it is not writable")
                return "false"
            self._warn(row, f"{key}: {quoted(held)} is struck out, but still read: clear the cell")
        if shown == held:
            return held
        if isinstance(cell.held, str):
            used = held if as_stored else shown
            self._warn(row, f"{key}: {quoted(held)} is partly struck out; {quoted(used)} is read")
            return used
        is_quantity = key in (*cells.NUMBER_KEYS, *IN_OWN_UNIT) and key not in ADDRESS_KEYS
        if not is_quantity and not as_stored:
            return shown
        number = _NUMBER_AND_UNIT.fullmatch(shown)
        if number and number[2] in ("", unit) and _is_same_number(number[1], held):
            if is_quantity or key in ADDRESS_KEYS:
                return held
        elif not as_stored and key in IN_OWN_UNIT and without_unit(shown, unit) != shown:
            return shown
        self._warn(
            row,
            f"{key}: the cell shows {quoted(shown)} but holds {held}, and {held} is used. Format "
            "it as General, and type what is meant",
        )
        return held

    def _refuse_cells_without_heading(self, row: Row, place: Place) -> None:
        for index, cell in enumerate(row.cells):
            if cell != "" and not text_of(self._header.cell(index)) and text_of(cell):
                fault = f"{quoted(text_of(cell))} is in a column without a heading"
                self._report.error(place, f"column {index + 1}: {fault}")

    def _warn(self, row: Row, message: str) -> None:
        self._report.warn(Place(self._request.label, row.number), message)


def _may_be_bit(key: str, texts: dict[str, str]) -> bool:
    """Tell whether a short number can be a coil that has lost its leading zeros."""
    if key == "bit":
        return True
    if "type" in texts:
        return notation.squeezed(texts["type"]) in notation.BIT_TYPES
    # A bit would make a formula boolean without a word. A numeric source refuses one.
    return "formula" not in texts


def _is_same_number(one: str, other: str) -> bool:
    try:
        return float(one) == float(other)
    except ValueError:
        return False
