"""Turns a YAML parser's complaint into the line that is wrong and what to type there.

The parser often notices a slip one line late, and speaks of tokens and block ends. So the lines
near its complaint are searched for the slips that people make.
"""

import re
from typing import Any

from bridge.config.parsing import hints
from bridge.config.parsing.source_lines import (
    enclosing_lines,
    has_content,
    indentation,
    safe_to_show,
)

_KEY_AND_VALUE = re.compile(r"\s*(?:- )?(?P<key>[^\s:#{\[][^:#]*):(?:\s+(?P<value>.*))?$")
_BRACED_VALUE = re.compile(r"[{,]\s*(?P<key>\w+):\s+(?P<value>[%@`][^,}]*|[^,{}\[\"']*: [^,}]*)")
_NEEDS_QUOTES = re.compile(r"[%@`,]|[-?>|] *[^\s0-9+-]|[-?]$|[^\"'{\[&].*:(\s|$)|\[[^\]]*\] *\w")
_CLOSING = {"{": "}", "[": "]", '"': '"', "'": "'"}


def explain(error: Any, lines: list[str]) -> tuple[int, str]:
    """Return the number of the line to mend, and the message."""
    noticed = _line_noticed(error, lines)
    problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
    suspects = [noticed, _line_before(lines, noticed)]
    context = getattr(error, "context_mark", None)
    if context and "block" not in str(error.context):
        suspects.insert(0, min(context.line + 1, len(lines)))
    for number in filter(None, suspects):
        if advice := _slip_in_line(lines, number, problem):
            return number, f"this is not valid YAML: {advice}"
    if context and (opening := _unclosed(error, lines)):
        advice = f"a {opening} on this line is not closed with {_CLOSING[opening]}"
        if opening in "{[":
            advice += ", or a comma is missing after it"
        return context.line + 1, f"this is not valid YAML: {advice}"
    if advice := _wrong_indentation(lines, noticed):
        return noticed, f"this is not valid YAML: {advice}"
    return noticed, f"this is not valid YAML: {problem}"


def _line_noticed(error: Any, lines: list[str]) -> int:
    mark = getattr(error, "problem_mark", None)
    if mark:
        return min(int(mark.line) + 1, len(lines))
    return "\n".join(lines).count("\n", 0, getattr(error, "position", 0)) + 1


def _line_before(lines: list[str], number: int) -> int | None:
    earlier = range(number - 1, 0, -1)
    return next((each for each in earlier if has_content(lines[each - 1])), None)


def _slip_in_line(lines: list[str], number: int, problem: str) -> str | None:
    line = lines[number - 1].partition(" #")[0].rstrip()
    margin = line[: len(line) - len(line.lstrip())]
    if "\t" in margin or ("\t" in line and "\\t" in problem):
        return "indent with spaces, not tabs"
    if margin.strip(" "):
        return "the indentation has no-break spaces, as text from a web page does: type it again"
    if "\\" in line and "escape" in problem:
        return "a backslash has a meaning between double quotes, so use single quotes"
    if re.search(r"[{\[][^\"']*\$\{", line):
        return 'between braces or brackets, a variable needs quotes: "${NAME}"'
    pair = _KEY_AND_VALUE.match(line)
    if pair is None:
        return hints.missing_colon(line.strip()).removeprefix("; ") or _lone_word(line)
    if (pair["value"] or "").startswith("{"):
        pair = _BRACED_VALUE.search(line)
        if pair is None:
            return None
    elif not _NEEDS_QUOTES.match(pair["value"] or ""):
        return None
    if re.search(r"\s[a-z_]+: ", pair["value"]) and pair["key"] != "name":
        return "give each key a line of its own, or between braces put a comma before it"
    if safe_to_show(lines, number).startswith(line) and '"' not in pair["value"]:
        return f'put this value in quotes: {pair["key"]}: "{pair["value"].strip()}"'
    return "put this line's value in quotes"


def _lone_word(line: str) -> str | None:
    if re.fullmatch(r"\s*[\w-]+( [\w./-]+)?", line) and not line.lstrip().startswith("-"):
        return "a colon is missing after the key"
    return None


def _unclosed(error: Any, lines: list[str]) -> str | None:
    """Return the bracket or quote that was still open when the parser gave up."""
    mark = error.context_mark
    if mark.line >= len(lines):
        return None
    opening = lines[mark.line][mark.column : mark.column + 1]
    return opening if opening in _CLOSING and "block" not in str(error.context) else None


def _wrong_indentation(lines: list[str], number: int) -> str | None:
    before = _line_before(lines, number)
    if before is None:
        return None
    depth = indentation(lines[number - 1])
    depth_before = indentation(lines[before - 1])
    open_depths = [depth_before, *map(indentation, enclosing_lines(lines, before))]
    if depth in open_depths:
        return None
    shallower = max((each for each in open_depths if each < depth), default=0)
    if depth > depth_before:
        return (
            f"this line is indented by {depth} spaces and line {before} by {depth_before}; "
            "keys of one block need the same indentation"
        )
    deeper = min(each for each in open_depths if each > depth)
    return (
        f"this line is indented by {depth} spaces, and the keys above it by {deeper} and "
        f"{shallower}; keys of one block need the same indentation"
    )
