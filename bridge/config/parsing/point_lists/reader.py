"""Opens a point list, and tells its kind by what is in it."""

from pathlib import Path

from bridge.config.parsing.diagnostics import Place, Report
from bridge.config.parsing.encoding import decode, read_bytes
from bridge.config.parsing.nodes import Mapping, Node
from bridge.config.parsing.notation import key_of_heading
from bridge.config.parsing.point_lists.columns import find_columns
from bridge.config.parsing.point_lists.csv_file import read_csv
from bridge.config.parsing.point_lists.request import ListRequest, read_request
from bridge.config.parsing.point_lists.rows import points_of
from bridge.config.parsing.point_lists.sheet import Sheet, SheetError
from bridge.config.parsing.point_lists.xlsx_file import read_xlsx

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class PointLists:
    """Reads the lists of one site. Each is read once, however many devices use it alike."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._sheets: dict[tuple[str, frozenset[str]], Sheet | None] = {}
        self._points: dict[tuple[str, bool], Mapping | None] = {}

    def read(self, key: str, node: Node) -> Mapping | None:
        """Return the points that a device's `points` or `point_list` names, or None on an error."""
        request = read_request(key, node, self._report)
        if request is None:
            return None
        use = repr(request.settings), request.as_stored
        if use not in self._points:
            self._points[use] = self._read_points(request)
        return self._points[use]

    def _read_points(self, request: ListRequest) -> Mapping | None:
        self._report.point_lists.add(request.label)
        wanted = frozenset(map(key_of_heading, request.headings()))
        if (request.label, wanted) not in self._sheets:
            self._sheets[request.label, wanted] = self._read_sheet(request, wanted)
        sheet = self._sheets[request.label, wanted]
        if sheet is None:
            return None
        columns = find_columns(sheet, request, self._report)
        if columns is None:
            return None
        return points_of(sheet, columns, request, self._report)

    def _read_sheet(self, request: ListRequest, wanted: frozenset[str]) -> Sheet | None:
        path, sheet_name = request.path_and_sheet
        data = read_bytes(path, request.block.place_of("file"), self._report)
        if data is None:
            return None
        try:
            return self._parse(data, path, sheet_name, wanted)
        except SheetError as error:
            self._report.error(Place(request.label, error.row), error.message)
            return None

    def _parse(
        self, data: bytes, path: Path, sheet_name: str | None, wanted: frozenset[str]
    ) -> Sheet | None:
        if data.startswith(_OLD_EXCEL):
            message = "this is an old or encrypted workbook: save it as plain XLSX or as CSV"
            raise SheetError(1, message)
        if data.startswith(_ZIP):
            return read_xlsx(data, sheet_name, wanted)
        text = decode(data, str(path), self._report)
        return None if text is None else read_csv(text, wanted)
