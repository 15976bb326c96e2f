"""Tells the next run of the bridge which stations may still acknowledge a write of this one."""

from collections.abc import Mapping
from typing import NoReturn

from adapters.spiral.protocol.pending_requests import PendingRequests
from bridge.model import Host, Wakeup

NOTE = "awaited_acknowledgements"
NOTE_VERSION = 1
REVIEW_S = 60.0
"""A station stays in the note for this long after its last write, so that a burst is one save."""


def noted_stations(host: Host) -> frozenset[int]:
    """Return the codes of the stations that an earlier run left in the note."""
    note = host.notes.get(NOTE, {})
    return frozenset(note["stations"] if note.get("version") == NOTE_VERSION else ())


class AcknowledgementNote:
    """Saves a station's code when a write to it begins, and removes it once nothing is awaited.

    A write does not wait for the disk. The note travels while the transmitter is keyed.
    """

    def __init__(self, host: Host, pending: Mapping[int, PendingRequests]) -> None:
        """`pending` has the unanswered requests by station code."""
        self._host = host
        self._pending = pending
        self._saved = noted_stations(host)
        self._last_write = {code: host.now() for code in self._saved if code in pending}
        self._changed = Wakeup()

    def writing(self, station: int) -> None:
        self._last_write[station] = self._host.now()
        self._changed.fire()

    async def run(self) -> NoReturn:
        """Keep the note up to date."""
        while True:
            self._forget_settled_stations()
            stations = frozenset(self._last_write)
            if stations != self._saved:
                note = {"version": NOTE_VERSION, "stations": sorted(stations)}
                if await self._host.save({NOTE: note}):
                    self._saved = stations
                    continue
            if stations or self._saved:
                await self._changed.wait(self._host.now() + REVIEW_S)
            else:
                await self._changed.wait()

    def _forget_settled_stations(self) -> None:
        long_ago = self._host.now() - REVIEW_S
        self._last_write = {
            station: when
            for station, when in self._last_write.items()
            if when > long_ago or self._pending[station].may_still_acknowledge
        }
