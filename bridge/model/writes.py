"""Commands to a device, and how they end."""

from enum import StrEnum

import msgspec

from bridge.model.sources import Value

SUPERSEDED = "superseded"
"""The reason with which a waiting write is rejected when a newer one takes its place."""


class Outcome(StrEnum):
    """How a write ended."""

    CONFIRMED = "confirmed"
    """The device acknowledged it."""
    SENT = "sent"
    """It left on the wire; the protocol has no acknowledgement."""
    UNCHANGED = "unchanged"
    """The output shows the value already, so nothing was sent. Only the core gives this."""
    REJECTED = "rejected"
    """The bridge refused it. Nothing was sent."""
    REFUSED = "refused"
    """The device refused it."""
    FAILED = "failed"
    """No answer in time. It may or may not have taken effect."""


class Cause(StrEnum):
    """Why a write was not sent. It chooses the Modbus exception."""

    FORBIDDEN = "forbidden"
    NOT_WRITABLE = "not_writable"
    BAD_VALUE = "bad_value"
    EXPIRED = "expired"
    BUSY = "busy"
    PORT_DOWN = "port_down"


class Write(msgspec.Struct, frozen=True, array_like=True, tag=True):
    """Raw values, by source, for one device. Nothing of it may be sent after `deadline`."""

    id: int
    device: str
    values: dict[str, Value]
    deadline: float
