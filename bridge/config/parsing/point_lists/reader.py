"""Opens a point list, and tells its kind by what is in it."""

from pathlib import Path

from bridge.config.parsing.diagnostics import Place, Report
from bridge.config.parsing.encoding import decode, read_bytes
from bridge.config.parsing.nodes import Mapping
from bridge.config.parsing.point_lists.columns import points_of
from bridge.config.parsing.point_lists.csv_file import read_csv
from bridge.config.parsing.point_lists.sheet import Refusal, Sheet
from bridge.config.parsing.point_lists.xlsx_file import read_xlsx

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_point_list(path: Path, named_at: Place, report: Report) -> Mapping | None:
    """`path` may end in `.xlsx#SHEET`."""
    stem, mark, sheet_name = str(path).rpartition(".xlsx#")
    file = f"{stem}.xlsx" if mark else str(path)
    data = read_bytes(Path(file), named_at, report)
    if data is None:
        return None
    try:
        sheet = _sheet(data, file, sheet_name if mark else None, report)
    except Refusal as refusal:
        report.error(Place(str(path), refusal.row), refusal.message)
        return None
    return None if sheet is None else points_of(sheet, str(path), report)


def _sheet(data: bytes, file: str, name: str | None, report: Report) -> Sheet | None:
    if data.startswith(_OLD_EXCEL):
        raise Refusal(1, "this is an old or encrypted workbook: save it as plain XLSX or as CSV")
    if data.startswith(_ZIP):
        return read_xlsx(data, name)
    text = decode(data, file, report)
    return None if text is None else read_csv(text)
