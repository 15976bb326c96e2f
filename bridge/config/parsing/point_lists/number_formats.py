"""What a workbook's number format makes of a number, where that changes its meaning.

A cell that holds 0.2 may show 20%, and one that holds 101 may show TT-101. Rounding and thousands
separators change no meaning, so they are left out here.
"""

import functools
import re
from typing import NamedTuple

_TOKEN = re.compile(
    r'"(?P<text>[^"]*)"|\\(?P<escaped>.)|\[\$(?P<currency>[^\]-]*)[^\]]*\]'
    r"|(?P<layout>[_*].|\[[^\]]*\])"
    r"|(?P<digits>general|@|\.?[0#?](?:[0#?,.]|[ /][0#?])*(?:/[0-9]+|e[+-]0+)?)|(?P<other>.)",
    re.IGNORECASE | re.DOTALL,
)


class _Section(NamedTuple):
    """One of the parts of a format that semicolons divide: for positive, negative, zero."""

    texts: list[str]
    """The literal text before, between and after the groups of digits."""
    digits: list[str]
    percent_signs: list[str]


def shown_as(value: float, number_format: str) -> str:
    sections = _sections(number_format)
    index = 0
    if value < 0:
        index = 1
    elif value == 0:
        index = 2
    own = sections[index] if index < len(sections) else sections[0]
    if not own.digits:
        return own.texts[0]  # Formats such as "Yes";;"No" and ;;; show no number at all.
    # The other sections differ from the first only in how they mark a sign.
    section = sections[0] if sections[0].digits else own
    last = section.digits[-1]
    thousands = len(last) - len(last.rstrip(","))
    number = f"{value * 100 ** len(section.percent_signs) / 1000**thousands:.15g}"
    # Digits fill the groups from the right, and the first group takes all that are left.
    shown = section.texts[-1]
    for group, text in zip(section.digits[:0:-1], section.texts[-2:0:-1], strict=True):
        shown = text + number[-len(group) :].zfill(group.count("0")) + shown
        number = number[: -len(group)]
    padded_to = section.digits[0].partition(".")[0].count("0")
    return (section.texts[0] + number.zfill(padded_to) + shown).strip()


@functools.lru_cache(maxsize=256)
def _sections(number_format: str) -> list[_Section]:
    sections = [_Section([""], [], [])]
    for token in _TOKEN.finditer(number_format):
        section = sections[-1]
        if token["other"] == ";":
            sections.append(_Section([""], [], []))
        elif token["digits"]:
            section.digits.append(token["digits"])
            section.texts.append("")
        elif not token["layout"]:
            section.texts[-1] += token[token.lastgroup or 0]
            if token["other"] == "%":
                section.percent_signs.append("%")
    return sections
