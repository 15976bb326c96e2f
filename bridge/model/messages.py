"""What passes between the core and an adapter's process. Internal: adapters use `Host`."""

from typing import Any

import msgspec

from bridge.model.commissioning import Direction
from bridge.model.quality import Quality
from bridge.model.sources import Value
from bridge.model.writes import Cause, Outcome, Write


class _Message(msgspec.Struct, frozen=True, array_like=True, tag=True):
    """The base of all messages. Each travels as a list that begins with its class's name."""


class Heartbeat(_Message, frozen=True):
    """Shows that the adapter's event loop is still turning."""


class Readings(_Message, frozen=True):
    """Raw values of one device by source, and when they were sampled."""

    device: str
    values: dict[str, Value | None]
    sampled: float
    quality: Quality = Quality.GOOD


class Earlier(_Message, frozen=True):
    """Samples for the history alone. Each has the fields of an `EarlierSample`."""

    device: str
    samples: list[tuple[float, float, dict[str, Value | None]]]


class Answered(_Message, frozen=True):
    """A device has shown that it is alive."""

    device: str
    time: float


class Vouched(_Message, frozen=True):
    """The device's values hold until this time, and are stale from then on."""

    device: str
    until: float


class Offline(_Message, frozen=True):
    """A device is offline. It is sent again when the cause changes."""

    device: str
    cause: str | None = None


class Restarted(_Message, frozen=True):
    """A device has lost what it was told."""

    device: str


class PortState(_Message, frozen=True):
    """The bus's port has been opened, or has been lost for this reason."""

    up: bool
    reason: str = ""


class Measured(_Message, frozen=True):
    """Adds to a counter, sets a gauge or enters a histogram."""

    metric: str
    standard: bool
    device: str
    amount: float


class LinkFault(_Message, frozen=True):
    """An exchange has failed. `device` is empty if none can be blamed."""

    device: str
    kind: str


class Finished(_Message, frozen=True):
    """The outcome of a write."""

    id: int
    outcome: Outcome
    reason: str | None
    unsent: bool = False
    """It is certain that no byte of the write has left the host."""
    time: float | None = None
    """When the driver finished it. Only a sample taken later can show its effect."""
    cause: Cause | None = None


class Event(msgspec.Struct, frozen=True, array_like=True):
    """Something that happened at a device, as the adapter hands it over for storing."""

    device: str
    event_type: str
    utc: float
    fields: dict[str, Any]


class Store(_Message, frozen=True):
    """Notes, and perhaps an event, for one transaction. Answered by `Stored`."""

    id: int
    notes: dict[str, Any]
    event: Event | None = None
    can_wait: bool = False


class Traffic(_Message, frozen=True):
    """Bytes on the line, for whoever is tracing the bus."""

    time: float
    direction: Direction
    data: bytes


class Log(_Message, frozen=True):
    """A log line of the adapter's process, which the core writes."""

    level: int
    text: str


class Withdraw(_Message, frozen=True):
    """Asks that a write be dropped, if the driver has not taken it yet."""

    id: int


class Stored(_Message, frozen=True):
    """Says whether a `Store` is on disk."""

    id: int
    done: bool


class Room(_Message, frozen=True):
    """Whether the core can take more events."""

    free: bool


class Tracing(_Message, frozen=True):
    """Turns `Traffic` messages on or off."""

    on: bool


FromAdapter = (
    Heartbeat
    | Readings
    | Earlier
    | Answered
    | Vouched
    | Offline
    | Restarted
    | PortState
    | Measured
    | LinkFault
    | Finished
    | Store
    | Traffic
    | Log
)
FromCore = Write | Withdraw | Stored | Room | Tracing
