"""From the rows of a sheet to the tree that the same points would have in YAML."""

import re
from collections.abc import Sequence as Cells

from bridge.config.parsing import nodes
from bridge.config.parsing.decoder import keys_of
from bridge.config.parsing.diagnostics import Place, Report, quoted
from bridge.config.parsing.numbers import decimal_mark, plain_number
from bridge.config.parsing.point_lists.sheet import KEY_COLUMN, Cell, Sheet, column_name, is_header
from bridge.config.settings.point import PointSettings

_NUMBERS = {
    *("scale", "offset", "precision", "deadband", "agree", "min", "max", "step"),
    *("register", "bit", "length", "register_scale"),
}
_PAIRS = ("valid", "range_raw", "range_value")
_FREE_TEXT = ("name", "unit")
_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description")
_COLUMNS = (KEY_COLUMN, *keys_of(PointSettings), *_PAIRS)
# A spreadsheet saves TRUE and FALSE in its own language.
_YES = ("true", "yes", "y", "x", "1", "wahr", "vrai", "verdadero", "vero", "waar", "ja")
_NO = ("false", "no", "n", "0", "falsch", "faux", "falso", "onwaar", "nein")
_BLANKS = " \t\n\xa0\u200b\ufeff"
_PAIR_SEPARATOR = re.compile(r"\s*(?:\.\.+|;|\sto\s|,\s)\s*")
_DECIMAL = re.compile(r"[-+]?[0-9]*([.,][0-9]+)+")
_RANGE = re.compile(r"\{?\s*raw: *(\[.*?\]) *[,;] *value: *(\[.*?\])\s*\}?")


def points_of(sheet: Sheet, file: str, report: Report) -> nodes.Mapping:
    (top, header), *rows = sheet.rows
    points = nodes.Mapping(Place(file, top), {})
    names = _names(header, points.place, report)
    numeric = [index for index, name in enumerate(names) if name in _NUMBERS]
    texts = (cells[index] for _, cells in rows for index in numeric if index < len(cells))
    mark = decimal_mark((t.strip(_BLANKS) for t in texts if isinstance(t, str)), sheet.delimiter)
    for number, cells in rows:
        repeated = column_name(cells[0]) == column_name(header[0]) and is_header(cells)
        if not repeated and not str(cells[0]).lstrip().startswith("#"):
            _add_point(points, _keys(names, cells, mark, Place(file, number), report), report)
    return points


def _names(header: Cells[Cell], place: Place, report: Report) -> list[str | None]:
    """None for a column that is passed over; empty for one without a heading."""
    names: list[str | None] = []
    for name in map(column_name, header):
        remark = name in _REMARKS or name.startswith("#")
        if name and not remark and name not in _COLUMNS:
            nearest = report.nearest(name, _COLUMNS) or "; to pass over it, begin its name with #"
            report.error(place, f"unknown column {quoted(name)}{nearest}")
        elif name and name in names:
            report.error(place, f"there are two columns named {name}")
        names.append(name if not name or name in _COLUMNS else None)
    return names


def _keys(
    names: list[str | None], cells: Cells[Cell], mark: str | None, place: Place, report: Report
) -> nodes.Mapping:
    keys = nodes.Mapping(place, {})
    for index, cell in enumerate(cells):
        name = names[index] if index < len(names) else ""
        if isinstance(cell, str):
            cell = cell.strip(_BLANKS)
        if name is None or cell == "":
            continue
        try:
            if not name:
                raise ValueError(f"{quoted(str(cell))} is in a column without a heading")
            keys.items[name] = _node(name, cell, mark, place)
        except ValueError as error:
            report.error(place, f"{name or f'column {index + 1}'}: {error}")
    return keys


def _add_point(points: nodes.Mapping, keys: nodes.Mapping, report: Report) -> None:
    key = keys.items.pop(KEY_COLUMN, None)
    ends = {end: keys.items.pop(f"range_{end}", None) for end in ("raw", "value")}
    if given := {end: node for end, node in ends.items() if node}:
        if "range" in keys.items:
            report.error(keys.place, "give range, or range_raw and range_value, not both")
        keys.items["range"] = nodes.Mapping(keys.place, given)
    if not isinstance(key, nodes.Scalar):
        if keys.items:
            report.error(keys.place, f"this row has no key in the column {KEY_COLUMN}")
    elif earlier := points.items.get(key.text):
        also = f"also in row {earlier.place.line}"
        report.error(keys.place, f"duplicate point {quoted(key.text)}: {also}")
    else:
        points.items[key.text] = keys


def _node(name: str, cell: Cell, mark: str | None, place: Place) -> nodes.Node:
    if isinstance(cell, Exception):
        raise ValueError(str(cell))
    if not isinstance(cell, str):
        cell, mark = str(cell).lower() if isinstance(cell, bool) else f"{cell:.15g}", "."
    if name in _PAIRS:
        return _pair(cell, mark, place)
    if name == "range":
        if not (both := _RANGE.fullmatch(cell.lower())):
            raise ValueError("expected {raw: [a, b], value: [c, d]}")
        ends = {"raw": _pair(both[1], mark, place), "value": _pair(both[2], mark, place)}
        return nodes.Mapping(place, ends)
    # Neither `null` nor `${NAME}` means anything in a cell.
    return nodes.Scalar(place, _text(name, cell, mark).replace("${", "$${"), plain=False)


def _text(name: str, cell: str, mark: str | None) -> str:
    if name in _FREE_TEXT:
        return cell
    word = cell.lower()
    if name in _NUMBERS:
        return plain_number(word, mark)
    if name == "safe_value":
        return _safe_value(cell, mark)
    if name in ("writable", "restore"):
        return "true" if word in _YES else "false" if word in _NO else cell
    if name == "formula" and mark != "." and re.search(r"\b[0-9]+,[0-9]", word):
        raise ValueError("write decimals with a point, and a space after a comma between arguments")
    if name in ("stale_after", "feedback_timeout", "safe_after"):
        return word.replace(",", ".") if mark == "," else word
    return cell.upper() if name == "word_order" else word


def _safe_value(cell: str, mark: str | None) -> str:
    """It is a number, a boolean or text, depending on its point."""
    if _DECIMAL.fullmatch(cell):
        return plain_number(cell, mark)
    # Only a spreadsheet's own words for TRUE and FALSE are translated. They are in capitals.
    if cell.isupper() and len(cell) > 3 and cell.lower() in (*_YES, *_NO):
        return "true" if cell.lower() in _YES else "false"
    return cell


def _pair(cell: str, mark: str | None, place: Place) -> nodes.Node:
    inner = cell.strip("[]() ")
    ends = _PAIR_SEPARATOR.split(inner)
    if len(ends) == 1 and inner != cell and mark != ",":
        ends = inner.split(",")
    if len(ends) != 2:
        raise ValueError(f"expected two numbers, such as 0..100; not {quoted(cell)}")
    return nodes.Sequence(place, [nodes.Scalar(place, plain_number(end, mark)) for end in ends])
