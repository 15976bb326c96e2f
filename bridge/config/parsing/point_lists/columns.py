"""Finds what the columns of a list mean. Where that is in doubt, there is one message."""

import difflib
from dataclasses import dataclass

from bridge.config.parsing.diagnostics import Place, Report, quoted, some_of
from bridge.config.parsing.notation import key_of_heading
from bridge.config.parsing.numbers import range_ends
from bridge.config.parsing.point_lists import addresses
from bridge.config.parsing.point_lists.request import (
    COLUMN_KEYS,
    KEY_COLUMN,
    PLACEHOLDER,
    ListRequest,
    headings_in,
)
from bridge.config.parsing.point_lists.sheet import Sheet, heading_of, text_of
from bridge.config.parsing.point_lists.suggestion import block_to_paste

_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description")
_WRITE_LIMITS = ("min", "max", "step")
_TYPO_LIKENESS = 0.8


@dataclass(frozen=True, slots=True)
class Column:
    """Where one key of a point comes from: a column, or a template over several."""

    indexes: tuple[int, ...]
    template: str | None = None


@dataclass(frozen=True)
class Columns:
    """The meaning of a list's columns."""

    by_key: dict[str, Column]
    index_of: dict[str, int]
    """The position of each heading, as `heading_of` spells it."""


def find_columns(sheet: Sheet, request: ListRequest, report: Report) -> Columns | None:
    """Return None, after reporting why, if the rows cannot be read without a guess."""
    finder = _ColumnFinder(sheet, request, report)
    errors_before = report.errors
    by_key = finder.by_own_names() if request.settings.columns is None else finder.as_mapped()
    if report.errors == errors_before:
        finder.check_addresses(by_key)
    if report.errors > errors_before:
        return None
    return Columns(by_key, finder.index_of)


class _ColumnFinder:
    def __init__(self, sheet: Sheet, request: ListRequest, report: Report) -> None:
        self._sheet = sheet
        self._request = request
        self._report = report
        self._place = Place(request.label, sheet.header.number)
        self._written = [" ".join(text_of(cell).split()) for cell in sheet.header.cells]
        self._headings = [heading_of(cell) for cell in sheet.header.cells]
        self.index_of = {heading: index for index, heading in enumerate(self._headings)}

    def as_mapped(self) -> dict[str, Column]:
        """Follow the key `columns`."""
        mapped = self._request.settings.columns or {}
        if not self._has_each_once(self._request.headings()):
            return {}
        by_key = {}
        for key, text in mapped.items():
            if text:
                indexes = tuple(self.index_of[key_of_heading(each)] for each in headings_in(text))
                by_key[key] = Column(indexes, text if PLACEHOLDER.search(text) else None)
        used = {index for column in by_key.values() for index in column.indexes}
        for key in _WRITE_LIMITS:
            index = self.index_of.get(key)
            if "writable" in by_key and key not in mapped and index not in (None, *used):
                heading = self._written[self.index_of[key]]
                self._report.warn(
                    self._request.block.place_of("columns"),
                    f"the list's column {heading} is passed over, so it limits no write: add "
                    f"{key}: {heading} to columns, or {key}: null if that is meant",
                )
        return by_key

    def by_own_names(self) -> dict[str, Column]:
        """Take each heading for the key of that name."""
        settings = self._request.settings
        filters = [*settings.where, *settings.skip]
        passed_over = ("", *_REMARKS, *map(key_of_heading, filters))
        unknown = [
            heading
            for heading in self._headings
            if heading not in (*COLUMN_KEYS, *passed_over) and not heading.startswith("#")
        ]
        if unknown or KEY_COLUMN not in self.index_of:
            self._refuse_unknown(unknown)
            return {}
        keys = [heading for heading in self.index_of if heading in COLUMN_KEYS]
        if not self._has_each_once([*keys, *filters]):
            return {}
        if any(range_ends(text, None) for text in self._texts("range") if "raw" not in text):
            self._ask("the column range could be what a reading may be, or what it is scaled to")
        self._warn_of_address_offsets()
        return {key: Column((self.index_of[key],)) for key in keys}

    def check_addresses(self, by_key: dict[str, Column]) -> None:
        """Say so once if the list counts its addresses in a way that the site does not state."""
        settings = self._request.settings
        if settings.addresses:
            return
        for key in addresses.ADDRESS_KEYS:
            if key not in by_key:
                continue
            index = by_key[key].indexes[0]
            heading = self._written[index]
            texts = self._texts(self._headings[index])
            reference = next(filter(addresses.is_register_reference, texts), None)
            if reference and settings.columns is None:
                self._ask(f"the column {heading} has references such as {reference}")
            elif reference:
                message = f"the column {heading} has references such as {reference}"
                self._report.error(self._request.place, f"{message}: add addresses: reference")
            elif self._headings[index] != key:
                self._report.warn(
                    self._request.place,
                    f"the column {heading} is taken to count from 0: add addresses: zero_based "
                    "if it does, or else addresses: one_based",
                )

    def _texts(self, heading: str) -> list[str]:
        if heading not in self.index_of:
            return []
        rows = (row for row in self._sheet.rows if not text_of(row.cell(0)).startswith("#"))
        return [text_of(row.cell(self.index_of[heading])).lower() for row in rows]

    def _has_each_once(self, headings: list[str]) -> bool:
        errors_before = self._report.errors
        missing = [each for each in headings if key_of_heading(each) not in self.index_of]
        if missing:
            present = list(filter(None, self._written))
            nearest = self._report.nearest(missing[0], present) if len(missing) == 1 else ""
            hint = nearest or f"; its headings are {', '.join(map(quoted, present[:50]))}"
            names = " or ".join(map(quoted, missing))
            self._report.error(self._place, f"the list has no column {names}{hint}")
        for heading in headings:
            if self._headings.count(key_of_heading(heading)) > 1:
                self._report.error(self._place, f"there are two columns named {heading}")
        return self._report.errors == errors_before

    def _refuse_unknown(self, unknown: list[str]) -> None:
        free = [key for key in COLUMN_KEYS if key not in self.index_of]
        if len(unknown) == 1:
            meant = difflib.get_close_matches(unknown[0][:80], free, 1, _TYPO_LIKENESS)
            if meant:
                message = f"unknown column {quoted(unknown[0])}; did you mean {meant[0]}?"
                self._report.error(self._place, message)
                return
        if unknown:
            names = some_of([quoted(self._written[self.index_of[each]]) for each in unknown])
            self._ask(f"the list has headings of its own: {names}")
        else:
            self._ask(f"the list has no column named {KEY_COLUMN}")

    def _ask(self, doubt: str) -> None:
        """Report a doubt that a `point_list` block settles, with that block."""
        file, line = self._request.place
        self._report.error(
            self._place,
            f"{doubt}. Say what its columns mean: check this block, and put it in place of the "
            f"key on line {line} of {file}",
            detail=block_to_paste(self._sheet, self._request, self._report),
        )

    def _warn_of_address_offsets(self) -> None:
        others = [each for each in self.index_of if each == "register" or each.startswith("#")]
        offsets = self._texts("offset")
        if offsets and addresses.look_like_addresses(offsets, map(self._texts, others)):
            self._report.warn(
                self._place,
                "the column offset seems to hold addresses, but it is added to each value. If it "
                "holds addresses, head it register, or #offset to pass over it",
            )
