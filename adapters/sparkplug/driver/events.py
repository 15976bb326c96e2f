"""The events of bridges, on their way into the hub's own outbox."""

import logging
from collections import deque
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from adapters.sparkplug.driver.node import EdgeNode
from bridge.model import Host, LinkError, Value, Wakeup

log = logging.getLogger(__name__)

MAX_WAITING_BYTES = 16 * 1024 * 1024
"""Events that wait for the hub's disk. Beyond this the newest are dropped, and the log says so."""
MAX_EVENT_BYTES = 256 * 1024
MAX_NESTING = 16
REMEMBERED = 10_000
"""An edge node repeats events of whose delivery it is not sure. So many ids are known again."""


class _Envelope(msgspec.Struct):
    device: str
    event: dict[str, Any]


class _Header(msgspec.Struct):
    event_type: str
    time: datetime
    id: str


class _Waiting(NamedTuple):
    device: str
    header: _Header
    fields: dict[str, Any]
    size: int


class EventRelay:
    """Hands each event to the core once, in order."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._waiting: deque[_Waiting] = deque()
        self._waiting_bytes = 0
        self._dropped = 0
        self._seen: dict[int, None] = {}
        self._arrived = Wakeup()

    def take(self, node: EdgeNode, text: Value | None) -> None:
        try:
            envelope, header = _parse(text)
        except (ValueError, OverflowError, RecursionError):
            self._host.link_error(None, LinkError.FRAMING)
            return
        identity = hash((node.id, header.id))
        if envelope.device not in node.devices or identity in self._seen:
            return
        size = len(str(text))
        if self._waiting_bytes + size > MAX_WAITING_BYTES:
            self._dropped += 1
            return
        self._seen[identity] = None
        if len(self._seen) > REMEMBERED:
            del self._seen[next(iter(self._seen))]
        # The core gives the event an id of its own.
        fields = envelope.event | {"edge_id": header.id}
        for reader in node.devices[envelope.device].readers:
            self._waiting.append(_Waiting(reader.key, header, fields, size))
            self._waiting_bytes += size
        self._arrived.fire()

    async def run(self) -> None:
        while True:
            while self._waiting:
                device, header, fields, size = self._waiting.popleft()
                self._waiting_bytes -= size
                utc = header.time.timestamp()
                await self._host.emit(device, header.event_type, fields, utc=utc)
                if self._dropped:
                    log.error("dropped %d events: they came faster than the disk", self._dropped)
                    self._dropped = 0
            await self._arrived.wait()


def _parse(text: Value | None) -> tuple[_Envelope, _Header]:
    if not isinstance(text, str) or len(text) > MAX_EVENT_BYTES:
        raise ValueError("expected JSON")
    envelope = msgspec.json.decode(text, type=_Envelope)
    _check_content(envelope.event, MAX_NESTING)
    header = msgspec.convert(envelope.event, _Header)
    if header.time.tzinfo is None or not header.event_type.isprintable():
        raise ValueError("expected a time with its zone, and a plain type")
    return envelope, header


def _check_content(value: Any, depth: int) -> None:
    """Refuse what a message to the core could not carry."""
    if isinstance(value, dict | list):
        if depth == 0:
            raise ValueError("it is nested too deep")
        for each in value.values() if isinstance(value, dict) else value:
            _check_content(each, depth - 1)
    elif isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise ValueError("a number is too large")
