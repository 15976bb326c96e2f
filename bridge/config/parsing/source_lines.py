"""Decides how much of a YAML line a message may show. Messages reach logs, and secrets must not.

A password may stand under a misspelt key, or at a wrong depth. So a value is shown only if it is
known to be harmless: it lies among a device's points, or its key is listed here.
"""

import re
from collections.abc import Iterator

_MAX_SHOWN_CHARACTERS = 120
_MAX_LINES_SEARCHED = 100_000
_HARMLESS_BLOCKS = frozenset(("points", "point_list"))
_HARMLESS_KEYS = frozenset(
    (
        *("version", "name", "state_dir", "read_only", "listen", "on_bad", "word_order"),
        *("default_unit", "protocol", "port", "baud", "parity", "stop_bits", "mode", "timeout"),
        *("retries", "write_timeout", "latency", "rs485", "echo", "address", "poll", "unit_id"),
        *("slave_id", "register_base", "bit_base", "stale_after", "profile", "points"),
        *("point_list", "source", "formula", "unit", "scale", "offset", "register", "type"),
    )
)
_SECRET = re.compile(r"pass|pwd|secret|token\b|token_|://.*@", re.IGNORECASE)
_KEY = re.compile(r"(?:^|[{,])[\s-]*([\w.-]+)\s*:(?=\s|$)")
_FIRST_WORD = re.compile(r"[\s-]*(\w*)")


def indentation(line: str) -> int:
    return len(line) - len(line.lstrip(" "))


def has_content(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith("#")


def first_word(line: str) -> str:
    match = _FIRST_WORD.match(line)
    return match[1] if match else ""


def enclosing_lines(lines: list[str], number: int) -> Iterator[str]:
    """Yield the lines that open the blocks around a line, from the innermost outwards."""
    depth = indentation(lines[number - 1])
    for index in range(number - 2, max(-1, number - _MAX_LINES_SEARCHED), -1):
        line = lines[index]
        if indentation(line) < depth and has_content(line):
            depth = indentation(line)
            yield line


def safe_to_show(lines: list[str], number: int) -> str:
    """Return the line up to its first value that could be a secret, or "" for none of it."""
    if not 1 <= number <= len(lines):
        return ""
    line = lines[number - 1].rstrip()
    outer_keys = [first_word(outer) for outer in enclosing_lines(lines, number)]
    if any(_SECRET.search(key) for key in outer_keys):
        return ""
    if _SECRET.search(line) or _HARMLESS_BLOCKS.isdisjoint(outer_keys):
        line = _harmless_part(line)
    if len(line) > _MAX_SHOWN_CHARACTERS:
        line = line[:_MAX_SHOWN_CHARACTERS] + " ..."
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in line)


def _harmless_part(line: str) -> str:
    line = line.partition(" #")[0].rstrip()
    if first_word(line) not in _HARMLESS_KEYS and not _KEY.match(line):
        return ""
    has_secret = _SECRET.search(line) is not None
    for key in _KEY.finditer(line):
        if (has_secret or key[1] not in _HARMLESS_KEYS) and line[key.end() :]:
            # Cut at its first key, the line would say no more than the message does.
            return line[: key.end()] + " ..." if key.start() else ""
    return "" if has_secret and not line.endswith(":") else line
