"""What a message on a `/set` topic asks for."""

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
    """Why there is no value."""
    expires: float | None = None
    """In seconds since 1970."""


def parse_command(payload: bytes, kind: Kind, states: States | None = None) -> ParsedCommand:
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
        # Not msgspec, which keeps the last of two values, and at a NaN would lose the id too.
        fields = json.loads(text, object_pairs_hook=_without_repeats)
        value, tag = fields.get("value"), fields.get("id")
        msgspec.json.encode([value, tag])  # half a surrogate pair could not be sent on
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
    command = (
        _bare(value, kind, states, tag) if isinstance(value, str) else ParsedCommand(value, tag)
    )
    return command._replace(expires=expires)


def _time(text: Any) -> float | None:
    """A time without a zone is refused, because its sender may have meant local time."""
    if text is None:
        return None
    if not isinstance(text, str):
        raise ValueError("expected text")
    time = datetime.fromisoformat(text.upper())
    if time.tzinfo is None:
        raise ValueError("expected a zone")
    return time.timestamp()


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return fields


def _bare(text: str, kind: Kind, states: States | None, tag: Any) -> ParsedCommand:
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
