"""The keys of a device's `point_list` block."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from bridge.model import Settings

Addressing = Literal["reference", "one_based", "zero_based"]
RowFilter = dict[str, str | tuple[str, ...]]


class PointListSettings(Settings, frozen=True, kw_only=True):
    """A spreadsheet that holds a device's points, and how it is to be read."""

    file: Annotated[Path, Meta(description="A CSV file or an XLSX workbook.")]
    sheet: Annotated[str | None, Meta(description="Which sheet of a workbook.")] = None
    columns: Annotated[
        dict[str, str | None] | None,
        Meta(description="For each key of a point, the heading of its column."),
    ] = None
    where: Annotated[RowFilter, Meta(description="Read only the rows with these cells.")] = {}
    skip: Annotated[RowFilter, Meta(description="Pass over the rows with these cells.")] = {}
    addresses: Annotated[
        Addressing | None,
        Meta(description="Whether the first register is called 40001, 1 or 0."),
    ] = None
