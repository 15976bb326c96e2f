"""Who asks: the rights of a connection, and what is remembered of each master."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bridge.core.writes.request import Presence
from bridge.outputs.modbus import descriptions, exceptions

MAX_RECORDS = 256
"""Beyond this many masters, the one that was heard longest ago is forgotten."""
HINTS_OF_A_KIND = 3
"""A master that scans every address must not fill the log."""


class Hint(NamedTuple):
    """Advice for a master that seems to be set up wrongly."""

    kind: str
    text: str


class ClientRecord:
    """One host over one transport, or one serial line. It outlasts the connections."""

    def __init__(self, address: str, transport: str, log: Callable[[str, str], None]) -> None:
        self.address = address
        self.transport = transport
        self.connections = 0
        self.requests = 0
        self.exceptions = 0
        self.heard = 0.0
        """When it last connected or was answered, on `clock.now`."""
        self.last: tuple[int, bytes, bytes] | None = None
        """The unit id, the request and the reply of its last exchange."""
        self.hint: str | None = None
        self._hinted = 0.0
        self._log = log
        self._logged: set[Hint] = set()
        self._kinds: Counter[str] = Counter()

    def show(self, hint: Hint, now: float) -> None:
        """Show a hint on the status page."""
        self.hint = hint.text
        self._hinted = now

    def advise(self, hint: Hint, now: float) -> None:
        """Show a hint, and log it unless it has been logged before."""
        self.show(hint, now)
        if hint not in self._logged and self._kinds[hint.kind] < HINTS_OF_A_KIND:
            self._logged.add(hint)
            self._kinds[hint.kind] += 1
            self._log(self.address, hint.text)

    def describe(self, now: float) -> dict[str, Any]:
        asked = got = None
        failed = False
        if self.last:
            unit_id, request, reply = self.last
            asked, got = descriptions.of_request(unit_id, request), descriptions.of_reply(reply)
            failed = not reply or exceptions.code_in(reply) is not None
        return {
            "address": self.address,
            "transport": self.transport,
            "connections": self.connections,
            "requests": self.requests,
            "exceptions": self.exceptions,
            "age": round(now - self.heard, 1),
            "asked": asked,
            "got": got,
            "failed": failed,
            "hint": self.hint,
            "hint_age": round(now - self._hinted, 1) if self.hint else None,
        }


@dataclass(slots=True)
class Client:
    """The other end of one connection or serial line."""

    name: str
    """It stands in the audit log."""
    may_read: bool
    may_write: bool
    record: ClientRecord
    presence: Presence = field(default_factory=lambda: Presence(None))


class ClientList:
    """The records of the masters that have been heard most recently."""

    def __init__(self, log: Callable[[str, str], None]) -> None:
        self._log = log
        self._records: dict[tuple[str, str], ClientRecord] = {}

    def record_of(self, address: str, transport: str, now: float) -> ClientRecord:
        key = address, transport
        if key not in self._records:
            if len(self._records) >= MAX_RECORDS:
                oldest = min(self._records.values(), key=_importance)
                del self._records[oldest.address, oldest.transport]
            self._records[key] = ClientRecord(address, transport, self._log)
        self._records[key].heard = now
        return self._records[key]

    def describe(self, now: float) -> list[dict[str, Any]]:
        """List the masters in an order that does not change with each request."""
        return [record.describe(now) for _, record in sorted(self._records.items())]


def _importance(record: ClientRecord) -> tuple[bool, float]:
    return record.connections > 0, record.heard
