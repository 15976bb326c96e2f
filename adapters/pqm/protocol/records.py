"""Event records and waveform descriptors, read by the layouts that the user supplies."""

import math
from typing import Any, NamedTuple

from adapters.kit import FIELDS
from adapters.pqm.protocol import codec, timestamps
from adapters.pqm.protocol.codec import Reply, Status
from adapters.pqm.settings import EventLayout, Layout, RecordField, WaveformLayout
from bridge.model import tidy

RAW = "raw"
"""An event that no layout explains."""
UNNAMED = "unnamed"
"""An event whose type the layout gives no name."""
UNREADABLE = "unreadable"
WAVEFORM = "waveform"
WAVEFORM_FRAME = "waveform_frame"
OWN_TYPES = (RAW, UNNAMED, UNREADABLE, WAVEFORM, WAVEFORM_FRAME)
OWN_FIELDS = (
    *("event_type", "time", "id", "received", "words", "problem"),
    *("file", "complete", "samples", "frames", "cause"),
)

Fields = dict[str, int | float | None]


class Event(NamedTuple):
    """An event as it is published: its type, its time and its fields."""

    event_type: str
    utc: float
    fields: dict[str, Any]


def size(layout: Layout) -> int:
    """The words that a record needs to hold every field."""
    return max((f.word + FIELDS[f.type].size // 2 for f in layout.fields.values()), default=0)


def read(layout: Layout, body: bytes) -> Fields:
    return {name: _value(field, body) for name, field in layout.fields.items()}


def _value(field: RecordField, body: bytes) -> int | float | None:
    value = FIELDS[field.type].read(body, 2 * field.word)
    if value is not None and field.scale != 1:
        value = tidy(value * field.scale)
    return value if value is not None and math.isfinite(value) else None


def is_empty(layout: Layout | None, reply: Reply) -> bool:
    """Whether this reply, by itself, says that its queue is empty. See also `empty_queue`."""
    if not reply.body:
        return reply.status in (Status.OK, Status.EMPTY)
    if not any(reply.body):
        return True
    if isinstance(layout, WaveformLayout) and _has_no_samples(layout, reply.body):
        return True
    if layout is None or layout.empty_type is None:
        return False
    return _value(layout.fields["type"], reply.body) == layout.empty_type


def _has_no_samples(layout: WaveformLayout, body: bytes) -> bool:
    """Zeros after a descriptor that counts no samples are padding."""
    descriptor_bytes = 2 * layout.descriptor_words
    if len(body) < descriptor_bytes or any(body[descriptor_bytes:]):
        return False
    if "sample_count" in layout.fields:
        return _value(layout.fields["sample_count"], body) == 0
    return len(body) == descriptor_bytes


def take_start(fields: Fields) -> float | None:
    """Turn `start` and `start_ms` into seconds since 1970, and remove them if they are a time."""
    seconds, milliseconds = fields.get("start"), fields.get("start_ms", 0)
    if seconds is None or milliseconds is None:
        return None
    if not (0 <= seconds < 2**32 and 0 <= milliseconds < 1000):
        return None
    del fields["start"]
    fields.pop("start_ms", None)
    return codec.EPOCH_UTC + seconds + milliseconds / 1000


def type_name(layout: EventLayout | None, fields: Fields) -> str:
    number = fields.get("type")
    return layout.types.get(number, UNNAMED) if layout and isinstance(number, int) else UNNAMED


def raw(event_type: str, body: bytes, received: float, problem: str | None = None) -> Event:
    fields: dict[str, Any] = {"problem": problem} if problem else {}
    fields |= {"received": timestamps.iso(received), "words": codec.words(body)}
    return Event(event_type, received, fields)


def event(layout: EventLayout | None, body: bytes, received: float) -> Event:
    """The words always go along: the meter has no other copy, and the layout may be wrong."""
    if layout is None:
        return raw(RAW, body, received)
    if len(body) // 2 < size(layout):
        problem = f"the record has {len(body) // 2} words, and event_layout needs {size(layout)}"
        return raw(RAW, body, received, problem)
    fields = read(layout, body)
    start = take_start(fields)
    whole = fields | raw(RAW, body, received).fields
    return Event(type_name(layout, fields), received if start is None else start, whole)


def unreadable(queue: str, data: bytes, received: float, reason: str) -> Event:
    return Event(UNREADABLE, received, {"queue": queue, "problem": reason, "bytes": data.hex()})
