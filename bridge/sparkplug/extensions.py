"""The metrics and properties with which a bridge's promises cross the broker.

They are ordinary Sparkplug, and other hosts can ignore them. docs/sparkplug.md describes each.
"""

from collections.abc import Mapping
from typing import Self

import msgspec

from bridge.model import Cause, Outcome, Value

VERSION = 1
HEARTBEAT_S = 1.0

# Metrics of the edge node.
PROTOCOL = "Fieldbridge/Protocol"
"""It holds `VERSION`. A hub takes a node with another version, or none, for someone else's."""
RUN = "Fieldbridge/Run"
"""A random id. For as long as it stays the same, `CLOCK` goes on and commands are remembered."""
SIMULATED = "Fieldbridge/Simulated"
CLOCK = "Fieldbridge/Clock"
"""The heartbeat, in seconds of the edge's steady clock. All changes until then have been sent."""
MESSAGES = "Fieldbridge/Messages"
"""Beside each heartbeat: `seq` without its wrap, so that the loss of 256 messages shows."""
PING = "Fieldbridge/Ping"
"""A host writes any text to it, and the next heartbeat repeats that text."""
RESULT = "Fieldbridge/Result"
EVENT = "Event"
FAULTS = "Faults/"
"""With a device's id after it: why the device is offline, or null."""

# A metric of each device.
ANSWERED = "Fieldbridge/Answered"
"""False until the device has answered for the first time since its bus was started."""

# Properties of `ANSWERED`, which describe the device.
WRITE_TIMEOUT = "fieldbridge.write_timeout"
ANSWER_TIME = "fieldbridge.answer_time"
EVENT_TYPES = "fieldbridge.event_types"

# Properties of a point. The first three have the names that Ignition uses.
UNIT = "engUnit"
LABEL = "documentation"
READ_ONLY = "readOnly"
PULSE = "fieldbridge.pulse"
"""True if each write has an effect of its own."""

_TERMS = "fieldbridge.command"
_MAX_JSON = 4096
_MAX_LOGGED = 500
_LONGEST_DURATION_S = 1e6


class CommandTerms(msgspec.Struct, frozen=True):
    """What a hub adds to a command, so that it is carried out in time and at most once."""

    run: str
    """The run of the edge for which it is meant."""
    sender: str
    number: int
    """It rises with each command of the sender."""
    deadline: float
    """The time, on the edge's `CLOCK`, after which it must not be sent to the device."""

    def as_properties(self) -> dict[str, Value]:
        return {_TERMS: msgspec.json.encode(self).decode()}

    @classmethod
    def of(cls, properties: Mapping[str, Value] | None) -> Self | None:
        """None if the command has no terms. Raises `ValueError` if they cannot be read."""
        if not properties or _TERMS not in properties:
            return None
        return msgspec.json.decode(_json_text(properties[_TERMS]), type=cls)


class CommandResult(msgspec.Struct, frozen=True, kw_only=True):
    """The outcome of one DCMD. It is the JSON in `RESULT`."""

    device: str
    metrics: list[str]
    outcome: Outcome
    reason: str | None = None
    cause: Cause | None = None
    unsent: bool = False
    """It is certain that no byte of it has gone to the device."""
    sender: str | None = None
    number: int | None = None

    def as_text(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def parse(cls, value: Value | None) -> Self:
        """Raises `ValueError`."""
        return msgspec.json.decode(_json_text(value, 16 * _MAX_JSON), type=cls)


def event_text(device: str, event: str) -> str:
    """The JSON in `EVENT`. `event` is JSON too: the event as MQTT has it."""
    return msgspec.json.encode({"device": device, "event": msgspec.Raw(event.encode())}).decode()


def seconds(properties: Mapping[str, Value] | None, name: str) -> float:
    """A property that holds a duration. It is 0 if it is missing or makes no sense."""
    value = (properties or {}).get(name)
    return value if type(value) is float and 0 < value < _LONGEST_DURATION_S else 0.0


def one_line(text: str) -> str:
    """Text from the broker goes into the log, where it must not start a line of its own."""
    return "".join(each if each.isprintable() else " " for each in text[:_MAX_LOGGED])


def _json_text(value: Value | None, limit: int = _MAX_JSON) -> str:
    # Brackets are counted because the parser would recurse into fields that it does not know.
    if not isinstance(value, str) or len(value) > limit or value.count("[") + value.count("{") > 99:
        raise ValueError("expected a short JSON object")
    return value
