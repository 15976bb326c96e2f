"""Reads the text of a command, as it comes on a `/set` topic or from the command line."""

import json
import math
import re
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from bridge.config.states import States
from bridge.model import Kind, Value

MAX_BYTES = 1024

_WORDS = {"true": True, "on": True, "false": False, "off": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_NUMBER = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


class ParsedCommand(NamedTuple):
    """A parsed command, or the reason why it cannot be understood."""

    value: Value | None
    id: Any = None
    fault: str | None = None
    """This says why there is no value."""
    expires: float | None = None
    """The command must not be sent after this time, in seconds since 1970."""


def parse_command(payload: bytes, kind: Kind, states: States | None = None) -> ParsedCommand:
    """Read a bare value, or a JSON object with `value`, `id` and `expires`. This never raises."""
    if len(payload) > MAX_BYTES:
        return ParsedCommand(None, fault=f"the command is larger than {MAX_BYTES} bytes")
    try:
        text = payload.decode("utf-8-sig")
    except UnicodeDecodeError:
        return ParsedCommand(None, fault="the command is not UTF-8")
    is_state = states is not None and states.number_of(text) is not None
    if is_state or not text.lstrip().startswith("{"):
        return _bare(text, kind, states, None)
    try:
        # msgspec would keep the last of two values, and at a NaN it would lose the id too.
        fields = json.loads(text, object_pairs_hook=_without_repeats)
        value = fields.get("value")
        tag = fields.get("id")
        msgspec.json.encode([value, tag])  # Half a surrogate pair could not be sent on.
    except (ValueError, RecursionError) as error:
        return ParsedCommand(None, fault=f"the command is not JSON: {error}")
    if fields.keys() - {"value", "id", "expires"} or "value" not in fields:
        return ParsedCommand(
            None, tag, "expected the key value, perhaps id and expires, and no other"
        )
    if not isinstance(value, bool | int | float | str):
        return ParsedCommand(None, tag, "the value must be a number, true, false or text")
    if isinstance(value, float) and not math.isfinite(value):
        return ParsedCommand(None, tag, "expected a finite number")
    try:
        expires = _time(fields.get("expires"))
    except (ValueError, OverflowError):
        return ParsedCommand(
            None, tag, "expires must be a time with its zone: 2026-01-31T12:00:00Z"
        )
    if isinstance(value, str):
        return _bare(value, kind, states, tag)._replace(expires=expires)
    return ParsedCommand(value, tag, expires=expires)


def _time(text: Any) -> float | None:
    """Read a time. One without a zone is refused, as its sender may have meant local time."""
    if text is None:
        return None
    if not isinstance(text, str):
        raise ValueError("expected text")
    time = datetime.fromisoformat(text.upper())
    if time.tzinfo is None:
        raise ValueError("expected a zone")
    return time.timestamp()


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("a key is given twice")
    return fields


def _bare(text: str, kind: Kind, states: States | None, tag: Any) -> ParsedCommand:
    """Read a value that is given as text."""
    word = text.strip().lower()
    if kind is Kind.TEXT:
        return ParsedCommand(text, tag)
    number = states.number_of(text) if states else None
    if number is not None:
        return ParsedCommand(bool(number) if kind is Kind.BOOLEAN else number, tag)
    if word in _WORDS:
        return ParsedCommand(_WORDS[word], tag)
    if _INTEGER.fullmatch(word):
        return ParsedCommand(int(word), tag)
    if _NUMBER.fullmatch(word) and math.isfinite(float(word)):
        return ParsedCommand(float(word), tag)
    expected = "true, false, ON or OFF" if kind is Kind.BOOLEAN else "a finite number"
    if states:
        expected += f", or one of the states {', '.join(states.names.values())}"
    return ParsedCommand(None, tag, f"expected {expected}")
