"""Turns one cell into the node that the same value would have in YAML."""

import re

from bridge.config.parsing import notation
from bridge.config.parsing.diagnostics import Place, quoted
from bridge.config.parsing.nodes import Mapping, Node, Scalar, Sequence
from bridge.config.parsing.numbers import plain_number, range_ends, without_unit
from bridge.config.parsing.point_notation import IN_OWN_UNIT

NUMBER_KEYS = frozenset(
    (
        *("scale", "offset", "precision", "deadband", "agree", "min", "max", "step"),
        *("register", "bit", "length", "register_scale"),
    )
)
RANGE_KEYS = ("valid", "range_raw", "range_value")
_TIME_KEYS = ("stale_after", "feedback_timeout", "safe_after")
_DECIMAL = re.compile(r"[-+]?[0-9]*([.,][0-9]+)+")
_BOTH_RANGES = re.compile(r"\{?\s*raw: *(\[.*?\]) *[,;] *value: *(\[.*?\])\s*\}?")


def node_of(key: str, text: str, unit: str, mark: str | None, place: Place) -> Node:
    """Read a cell, given the row's unit and the decimal mark. A mistake raises `ValueError`."""
    if key in IN_OWN_UNIT:
        text = without_unit(text, unit)
    if key in RANGE_KEYS:
        return _range(text, mark, place)
    if key == "range":
        both = _BOTH_RANGES.fullmatch(text.lower())
        if both is None:
            raise ValueError(
                "expected {raw: [a, b], value: [c, d]}; a single range belongs under valid, "
                "range_raw or range_value"
            )
        ends = {"raw": _range(both[1], mark, place), "value": _range(both[2], mark, place)}
        return Mapping(place, ends)
    return literal(_plain_text(key, text, mark), place)


def literal(text: str, place: Place) -> Scalar:
    """Make a node in which neither `null` nor `${NAME}` means anything."""
    return Scalar(place, text.replace("${", "$${"), plain=False)


def _plain_text(key: str, text: str, mark: str | None) -> str:
    if key == "safe_value":
        return _safe_value(text, mark)
    if key in NUMBER_KEYS:
        return plain_number(text.lower(), mark)
    if key in _TIME_KEYS and mark == ",":
        return text.replace(",", ".")
    if key == "formula" and mark != "." and re.search(r"\b[0-9]+,[0-9]", text):
        raise ValueError("write decimals with a point, and a space after a comma between arguments")
    return text.lower() if key == "source" else text


def _safe_value(text: str, mark: str | None) -> str:
    """Read a safe value, which is a number, a boolean or text, depending on its point."""
    if _DECIMAL.fullmatch(text):
        return plain_number(text, mark)
    # Only a spreadsheet's own words for TRUE and FALSE are translated. They are in capitals.
    if text.isupper() and len(text) > 3 and text.lower() in notation.BOOLEANS:
        return str(notation.BOOLEANS[text.lower()]).lower()
    return text


def _range(text: str, mark: str | None, place: Place) -> Node:
    ends = range_ends(text, mark)
    if ends is None:
        raise ValueError(f"expected two numbers, such as 0..100; not {quoted(text)}")
    return Sequence(place, [literal(plain_number(end, mark), place) for end in ends])
