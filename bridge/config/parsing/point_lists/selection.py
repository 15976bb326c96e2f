"""Picks the rows of a list that are a device's points."""

import re
from collections.abc import Iterator

from bridge.config.parsing.diagnostics import Place, Report, quoted, some_of
from bridge.config.parsing.notation import key_of_heading
from bridge.config.parsing.point_lists.columns import Columns
from bridge.config.parsing.point_lists.request import KEY_COLUMN, ListRequest
from bridge.config.parsing.point_lists.sheet import (
    Cell,
    Row,
    Sheet,
    StyledCell,
    heading_of,
    is_header,
    text_of,
)
from bridge.config.settings.point_list import RowFilter

ERROR_VALUE = re.compile(r"#(N/A|NV|(REF|VALUE|DIV/0|NUM|NULL|BEZUG|WERT)!|NAME\?)")
"""A spreadsheet saves a formula that went wrong as one of these."""


class _Condition:
    """One entry of `where` or `skip`: a column, and the cells that meet it."""

    def __init__(self, heading: str, values: str | tuple[str, ...], columns: Columns) -> None:
        self.heading = heading
        self.index = columns.index_of[key_of_heading(heading)]
        self._values = set(map(_comparable, [values] if isinstance(values, str) else values))

    def holds(self, row: Row) -> bool:
        return _comparable(row.cell(self.index)) in self._values


def _comparable(cell: Cell) -> str:
    """Neither letter case nor spacing counts, and 5, 05 and 5.0 are the same."""
    text = " ".join(text_of(cell).casefold().split())
    whole_number = re.fullmatch(r"0*([0-9]+)(?:[.,]0{1,2})?", text)
    return whole_number[1] if whole_number else text


def _conditions(entries: RowFilter, columns: Columns) -> list[_Condition]:
    return [_Condition(heading, values, columns) for heading, values in entries.items()]


def select_rows(sheet: Sheet, columns: Columns, request: ListRequest, report: Report) -> list[Row]:
    where = _conditions(request.settings.where, columns)
    skip = _conditions(request.settings.skip, columns)
    tag_index = columns.by_key[KEY_COLUMN].indexes[0]
    selected = []
    for row in _data_rows(sheet, tag_index, request, report):
        place = Place(request.label, row.number)
        tag = row.cell(tag_index)
        if any(condition.holds(row) for condition in skip):
            continue
        unmet = [condition for condition in where if not condition.holds(row)]
        if unmet:
            _warn_if_unassigned(row, tag, unmet, place, report)
        elif not _is_struck_out(tag, place, request, report):
            selected.append(row)
            if row.number in sheet.hidden_rows:
                report.warn(place, "this row is hidden in the workbook, but it is read")
    if sheet.has_conditional_strike:
        report.warn(
            Place(request.label, sheet.header.number),
            "a conditional format strikes out cells of this sheet, and they are read all the "
            "same: leave such rows out with the key skip of point_list",
        )
    for condition in where:
        if not any(map(condition.holds, sheet.rows)):
            texts = dict.fromkeys(text_of(row.cell(condition.index)) for row in sheet.rows)
            report.error(
                request.block.place_of("where", condition.heading),
                f"where: no row has this {condition.heading}; the list has "
                + some_of([quoted(text) for text in texts]),
            )
    return selected


def _data_rows(sheet: Sheet, tag_index: int, request: ListRequest, report: Report) -> Iterator[Row]:
    """Leave out comments, repeats of the header, and the titles of sections."""
    tag_heading = heading_of(sheet.header.cell(tag_index))
    headings = frozenset(filter(None, map(heading_of, sheet.header.cells)))
    for row in sheet.rows:
        first = text_of(row.cell(0))
        if first.startswith("#") and _is_comment(first, row, request, report):
            continue
        if heading_of(row.cell(tag_index)) == tag_heading:
            repeated = headings.intersection(map(heading_of, row.cells))
            if is_header(row.cells, frozenset()) and len(repeated) > 1:
                continue
        tag = text_of(row.cell(tag_index))
        if tag and sum(1 for cell in row.cells if text_of(cell)) == 1 and not request.as_stored:
            message = f"{quoted(tag)} stands alone in its row, so it is taken for a title"
            report.warn(Place(request.label, row.number), message)
            continue
        yield row


def _is_comment(first: str, row: Row, request: ListRequest, report: Report) -> bool:
    """Tell a comment from a row that begins with an item number such as #12, or with #REF!."""
    is_data = ERROR_VALUE.fullmatch(first) or re.fullmatch(r"# ?[0-9]+", first)
    if is_data and request.as_stored:
        message = f"this row begins with {quoted(first)}, so it is passed over as a comment"
        report.warn(Place(request.label, row.number), message)
    return request.as_stored or not is_data


def _warn_if_unassigned(
    row: Row, tag: Cell, unmet: list[_Condition], place: Place, report: Report
) -> None:
    """Some lists name the device only in the first row of each group."""
    if text_of(tag) and not any(text_of(row.cell(condition.index)) for condition in unmet):
        heading = unmet[0].heading
        report.warn(place, f"{quoted(text_of(tag))} has no {heading}, so where leaves it out")


def _is_struck_out(tag: Cell, place: Place, request: ListRequest, report: Report) -> bool:
    """Warn of a row whose tag is struck out, and tell whether it is left out."""
    if not (isinstance(tag, StyledCell) and tag.struck):
        return False
    if request.as_stored:
        outcome = "but it is still a point: delete the row, or name the list under point_list"
    else:
        outcome = "so its row is left out"
    report.warn(place, f"{quoted(text_of(tag))} is struck out, {outcome}")
    return not request.as_stored
