"""The STATE message, with which a primary host says that it is there. It is JSON."""

import msgspec

_MAX_BYTES = 4096


class HostState(msgspec.Struct, frozen=True):
    """A host's birth or death."""

    online: bool
    timestamp: int | float
    """In milliseconds since 1970, by the host's clock."""

    def encode(self) -> bytes:
        return msgspec.json.encode(self)


def parse_state(data: bytes) -> HostState | None:
    """None if it is no STATE message of Sparkplug 3.0."""
    if len(data) > _MAX_BYTES:
        return None
    try:
        return msgspec.json.decode(data, type=HostState)
    except (ValueError, RecursionError):
        return None
