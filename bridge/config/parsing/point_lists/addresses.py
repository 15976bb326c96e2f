"""Modbus addresses as lists write them: from 0, from 1, or as references such as 40001."""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

from bridge.config.parsing.diagnostics import quoted
from bridge.config.parsing.scalars import resolve
from bridge.config.settings.point_list import Addressing

ADDRESS_KEYS = ("register", "bit")

_KEY_OF_TABLE = {"0": "bit", "1": "bit", "3": "register", "4": "register"}
_REFERENCE = re.compile(r"([0134])(?:([0-9]{4,5})|(?<!0)[x:] ?([0-9]{1,5}))")
"""0x0010 is not taken, because it could be a coil or a hexadecimal number."""
_REGISTER_WIDTHS = (1, 2, 4)


class Address(NamedTuple):
    """A zero-based address."""

    key: str
    """This is `register` or `bit`."""
    number: int


def is_register_reference(text: str) -> bool:
    reference = _REFERENCE.fullmatch(text)
    return reference is not None and _KEY_OF_TABLE[reference[1]] == "register"


def read_address(key: str, text: str, addressing: Addressing, may_be_bit: bool) -> Address:
    """Read a cell of the column `key`. A `ValueError` says what is wrong with it."""
    if addressing == "reference":
        return _read_reference(key, text, may_be_bit)
    if is_register_reference(text):
        raise ValueError(f"{text} looks like a reference; if it is one, say addresses: reference")
    number = resolve(re.sub(r"^([0-9a-f]+)h$", r"0x\1", text))
    first = 1 if addressing == "one_based" else 0
    if not isinstance(number, int) or isinstance(number, bool) or number < first:
        raise ValueError(f"expected an address from {first} up; not {quoted(text)}")
    return Address(key, number - first)


def _read_reference(key: str, text: str, may_be_bit: bool) -> Address:
    if may_be_bit and re.fullmatch(r"[0-9]{1,4}", text):
        text = text.zfill(5)  # A spreadsheet drops the zeros of a coil's 00001.
    reference = _REFERENCE.fullmatch(text)
    number = int(reference[2] or reference[3]) if reference else 0
    if reference is None or number == 0:
        raise ValueError(
            f"expected a reference such as 40001 or 00001; not {quoted(text)}. For plain "
            "addresses, say addresses: one_based or zero_based"
        )
    table = _KEY_OF_TABLE[reference[1]]
    if key == "bit" and table == "register":
        raise ValueError(f"{text} is a register, and a bit's reference begins with 0 or 1")
    return Address(table, number - 1)


def look_like_addresses(offsets: list[str], other_columns: Iterable[list[str]]) -> bool:
    """Tell whether a column headed Offset holds addresses, as vendors' lists often do."""
    if not all(text.isdecimal() and len(text) < 7 for text in offsets if text):
        return False
    numbers = [int(text) for text in offsets if text]
    if not any(numbers):
        return False
    for column in other_columns:
        pairs = [
            (int(offset), int(other))
            for offset, other in zip(offsets, column, strict=True)
            if offset and other.isdecimal() and len(other) < 7
        ]
        distances = {other - offset for offset, other in pairs}
        in_step = len(distances) == 1 and (len(set(pairs)) > 2 or distances <= {-1, 0, 1, 40001})
        in_bytes = len(pairs) > 1 and all(offset == 2 * other for offset, other in pairs)
        if in_step or in_bytes:
            return True
    steps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
    return len(steps) > 1 and all(step in _REGISTER_WIDTHS for step in steps)
