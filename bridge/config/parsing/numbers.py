"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

_SPACES = "\xa0\u202f\u2009 '\u2019"
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN = re.compile(r"[-+]?[0-9]*([.,])[0-9]+([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(
    rf"([-+]?[1-9][0-9]{{0,2}}([.,{_SPACES}])[0-9]{{3}}(?:\2[0-9]{{3}})*)(?:(?!\2)([.,])([0-9]+))?"
)
_WHOLE = re.compile(r"([-+]?[0-9]+)\.0*")


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> str | None:
    """What the numbers that can be read only one way agree on; None if there is no telling."""
    marks = set()
    for text in map(_signed, cells):
        if (plain := _PLAIN.fullmatch(text)) and not _EITHER.fullmatch(text):
            marks.add(plain[1])
    if not marks:
        return "." if delimiter == "," else None
    return marks.pop() if len(marks) == 1 else None


def plain_number(text: str, mark: str | None) -> str:
    """As YAML writes it. What is no number stays as it is. Raises `ValueError` if ambiguous."""
    text = _signed(text)
    if _EITHER.fullmatch(text) and text[-4] != mark:
        whole, fraction = text[:-4], text[-3:]
        decimal = f"{whole}{mark or '.'}{fraction}0"
        raise ValueError(f"{text} can be read in two ways: write {whole}{fraction} or {decimal}")
    if _PLAIN.fullmatch(text):
        text = text.replace(",", ".")
    elif grouped := _GROUPED.fullmatch(text):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or ''}"
    return whole_number[1] if (whole_number := _WHOLE.fullmatch(text)) else text


def _signed(text: str) -> str:
    return text.replace("\u2212", "-")
