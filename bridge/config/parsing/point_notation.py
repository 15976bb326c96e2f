"""Lets the points of a YAML file say what the rows of a point list may say.

That is a tag for a key, a heading's spelling of a key, `range_raw` with `range_value`, and the
point's own unit behind a number. Words such as `REAL` and `R/W` are left to the decoder.
"""

from dataclasses import replace

from bridge.config.parsing.decoder import keys_of
from bridge.config.parsing.diagnostics import Report, quoted
from bridge.config.parsing.nodes import Mapping, Node, Scalar
from bridge.config.parsing.notation import key_of_heading, key_of_tag
from bridge.config.parsing.numbers import without_unit
from bridge.config.settings.point import PointSettings

IN_OWN_UNIT = frozenset(("offset", "deadband", "min", "max", "step", "valid", "range_value"))
"""The values of these keys are in the point's unit."""

_OWN_KEYS = frozenset(keys_of(PointSettings))
_RANGE_KEYS = {"range_raw": "raw", "range_value": "value"}


def in_own_notation(points: Mapping, report: Report) -> Mapping:
    by_key: dict[str, Node] = {}
    for tag, node in points.items.items():
        key = key_of_tag(tag)
        if key in by_key:
            other = f"the point on line {by_key[key].place.line}"
            report.error(node.place, f"{quoted(tag)} and {other} both become the key {key}")
        else:
            by_key[key] = _point(node, report) if isinstance(node, Mapping) else node
    return Mapping(points.place, by_key)


def join_ranges(point: Mapping, report: Report) -> None:
    """Replace a point's `range_raw` and `range_value` with `range`."""
    ends = {end: point.items.pop(key) for key, end in _RANGE_KEYS.items() if key in point.items}
    if ends:
        if "range" in point.items:
            report.error(point.place, "give range, or range_raw and range_value, not both")
        point.items["range"] = Mapping(point.place, ends)


def _point(written: Mapping, report: Report) -> Mapping:
    if _OWN_KEYS.issuperset(written.items) and IN_OWN_UNIT.isdisjoint(written.items):
        return written
    point = Mapping(written.place, {})
    for name, node in written.items.items():
        key = key_of_heading(name)
        is_known = key in _OWN_KEYS or key in _RANGE_KEYS
        is_taken = key in written.items or key in point.items
        point.items[key if is_known and not is_taken else name] = node
    unit = point.given("unit")
    for key in IN_OWN_UNIT.intersection(point.items):
        node = point.items[key]
        if isinstance(node, Scalar) and isinstance(unit, Scalar) and "${" not in node.text:
            point.items[key] = replace(node, text=without_unit(node.text, unit.text))
    join_ranges(point, report)
    return point
