"""Numbers and ranges as people and spreadsheets write them."""

import re
from collections.abc import Iterable

_SPACES = "\xa0\u202f\u2009 '\u2019"
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""1,250 is a thousand and more in one country, and one and a quarter in the next."""
_DECIMAL = re.compile(r"[-+]?[0-9]*([.,])[0-9]+([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(
    rf"(?P<whole>[-+]?[1-9][0-9]{{0,2}}(?P<separator>[.,{_SPACES}])[0-9]{{3}}"
    r"(?:(?P=separator)[0-9]{3})*)(?:(?!(?P=separator))[.,](?P<fraction>[0-9]+))?"
)
_ZERO_FRACTION = re.compile(r"([-+]?[0-9]+)\.0*")
_RANGE_WORD = re.compile(r"\.\.+|[;~\N{HORIZONTAL ELLIPSIS}]|\sto\s|\sbis\s|,\s", re.IGNORECASE)
_RANGE_DASH = re.compile(r"(?<=[0-9])\s?-")
"""A dash after a digit joins two numbers. Any other is a minus sign."""
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}", "---")


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> str | None:
    """Return the mark that all unambiguous numbers agree on, or None if there is no telling."""
    marks = set()
    for cell in cells:
        text = cell.translate(_DASHES)
        decimal = _DECIMAL.fullmatch(text)
        if decimal and not _AMBIGUOUS.fullmatch(text):
            marks.add(decimal[1])
    if len(marks) == 1:
        return marks.pop()
    if not marks and delimiter == ",":
        return "."
    return None


def plain_number(text: str, mark: str | None) -> str:
    """Write a number as YAML does. Other text stays as it is.

    `mark` is the file's decimal mark, if that is known. An ambiguous number raises `ValueError`.
    """
    if text.isdigit():
        return text
    text = text.translate(_DASHES)
    if _AMBIGUOUS.fullmatch(text) and text[-4] != mark:
        whole, fraction = text[:-4], text[-3:]
        decimal = f"{whole}{mark or '.'}{fraction}0"
        raise ValueError(f"{text} can be read in two ways: write {whole}{fraction} or {decimal}")
    if _DECIMAL.fullmatch(text):
        text = text.replace(",", ".")
    elif grouped := _GROUPED.fullmatch(text):
        whole = grouped["whole"].replace(grouped["separator"], "")
        text = f"{whole}.{grouped['fraction'] or ''}"
    whole_number = _ZERO_FRACTION.fullmatch(text)
    return whole_number[1] if whole_number else text


def range_ends(text: str, mark: str | None) -> list[str] | None:
    """Split a range such as `0-400`, `-40..85`, `[0, 5]` or `±10`. Return None if it is none."""
    inner = " ".join(text.strip("[]() ").translate(_DASHES).split())
    for sign in ("±", "+/-", "+-"):
        if inner.startswith(sign):
            size = inner.removeprefix(sign).strip()
            return [f"-{size}", size]
    ends = _RANGE_WORD.split(inner)
    if len(ends) == 1:
        ends = _RANGE_DASH.split(inner)
    if len(ends) == 1 and text.startswith(("[", "(")) and mark != ",":
        ends = inner.split(",")
    return [end.strip() for end in ends] if len(ends) == 2 else None


def without_unit(text: str, unit: str) -> str:
    """Drop a point's own unit from behind each number, as in `80 %` or `0 °C to 400 °C`."""
    if not unit or unit not in text or unit[0].isdigit():
        return text
    return re.sub(rf"(?<=[0-9])\s?{re.escape(unit)}(?![\w/])", "", text)
