"""What a site file asks of a point list, through `points: FILE` or a `point_list` block."""

import re
from dataclasses import dataclass
from pathlib import Path

from bridge.config.parsing import hints
from bridge.config.parsing.decoder import keys_of, read_struct
from bridge.config.parsing.diagnostics import Place, Report, quoted
from bridge.config.parsing.nodes import Mapping, Node, Scalar
from bridge.config.parsing.notation import key_of_heading
from bridge.config.settings.point import PointSettings
from bridge.config.settings.point_list import PointListSettings

KEY_COLUMN = "point"
COLUMN_KEYS = (KEY_COLUMN, *keys_of(PointSettings), "range_raw", "range_value")
"""These are what a column can mean."""
PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
"""A heading within a template, such as `adc.{Channel}`."""


@dataclass(frozen=True)
class ListRequest:
    """One device's use of a list."""

    settings: PointListSettings
    block: Mapping
    """The keys as they are written, for the places of messages."""
    as_stored: bool
    """True under `points: FILE`, where a list keeps the meaning that it has always had.

    There, a workbook's cell counts as what it holds, and its format or strike-through gets a
    warning. Under `point_list`, a cell counts as what it shows.
    """

    @property
    def place(self) -> Place:
        return self.block.place

    @property
    def label(self) -> str:
        """The list's name in messages."""
        if self.settings.sheet:
            return f"{self.settings.file}#{self.settings.sheet}"
        return str(self.settings.file)

    @property
    def path_and_sheet(self) -> tuple[Path, str | None]:
        stem, mark, sheet = str(self.settings.file).rpartition(".xlsx#")
        if mark:
            return Path(f"{stem}.xlsx"), self.settings.sheet or sheet
        return self.settings.file, self.settings.sheet

    def headings(self) -> list[str]:
        """Return the headings that the list must have, as the site file writes them."""
        named = [KEY_COLUMN]
        if self.settings.columns is not None:
            texts = filter(None, self.settings.columns.values())
            named = [heading for text in texts for heading in headings_in(text)]
        return list(dict.fromkeys([*named, *self.settings.where, *self.settings.skip]))


def headings_in(text: str) -> list[str]:
    """Return the headings in an entry of `columns`: a template's, or the entry itself."""
    return PLACEHOLDER.findall(text) or [text]


def read_request(key: str, node: Node, report: Report) -> ListRequest | None:
    """Read the value of `points` or `point_list`. Return None if it has a mistake."""
    block = Mapping(node.place, {"file": node}) if isinstance(node, Scalar) else node
    if not isinstance(block, Mapping):
        report.error(node.place, f"{key}: expected a file's name, or a block with the key file")
        return None
    errors_before = report.errors
    settings = read_struct(PointListSettings, block, key, report)
    if settings and settings.columns is not None:
        _check_columns(settings.columns, block, report)
    if settings is None or report.errors > errors_before:
        return None
    return ListRequest(settings, block, as_stored=key == "points")


def _check_columns(columns: dict[str, str | None], block: Mapping, report: Report) -> None:
    errors_before = report.errors
    for key, heading in columns.items():
        if key in COLUMN_KEYS:
            continue
        if heading and key_of_heading(heading) in COLUMN_KEYS:
            hint = f"; the key comes first, as in {key_of_heading(heading)}: {key}"
        elif meant := hints.key_called(key, COLUMN_KEYS):
            hint = f"; did you mean {meant}?"
        else:
            hint = report.nearest(key, COLUMN_KEYS)
        message = f"columns: {quoted(key)} is no key of a point{hint}"
        report.error(block.place_of("columns", key), message)
    if not columns.get(KEY_COLUMN) and report.errors == errors_before:
        message = f"columns: name the column that has the tags, as in {KEY_COLUMN}: Tag"
        report.error(block.place_of("columns"), message)
