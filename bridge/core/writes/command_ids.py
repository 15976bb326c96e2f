"""The ids of commands that carry `expires`, so that each is carried out at most once."""

import hashlib
import heapq

import msgspec

from bridge.core.writes.command_store import CommandStore
from bridge.core.writes.request import Request
from bridge.core.writes.write_result import Cause, Result, rejected

MAX_IDS = 10_000
CLOCK_MARGIN_S = 3600.0
"""While there is room, an id is kept this long after it expires, in case the clock steps back."""
_PREFIX = "id "


class CommandIds:
    """Remembers each id for its point, until the command has expired."""

    def __init__(self, store: CommandStore) -> None:
        self._store = store
        self._by_expiry: list[tuple[float, str]] = sorted(
            (note["expires"], key) for key, note in store.notes.items() if key.startswith(_PREFIX)
        )

    def claim(self, request: Request, utc: float) -> Result | None:
        """Remember the request's id, or say why it is refused.

        The id reaches the disk with the next save, which the queue awaits before it sends.
        """
        if request.id is None or request.expires is None:
            return None
        self._forget_before(utc - CLOCK_MARGIN_S)
        paths = [point.path for point, _ in request.commands]
        name = msgspec.json.encode([paths, request.id], order="sorted")
        key = _PREFIX + hashlib.blake2b(name, digest_size=16).hexdigest()
        known = self._store.notes.get(key)
        if known:
            if request.expires > known["expires"]:
                self._store.set_note(key, {"expires": request.expires}, lazily=True)
            return rejected(Cause.FORBIDDEN, "duplicate: a command with this id was taken before")
        if len(self._by_expiry) >= MAX_IDS:
            self._forget_before(utc)
        if len(self._by_expiry) >= MAX_IDS:
            return rejected(Cause.BUSY, f"{MAX_IDS} commands with an id have not expired yet")
        heapq.heappush(self._by_expiry, (request.expires, key))
        self._store.set_note(key, {"expires": request.expires}, lazily=True)
        return None

    def _forget_before(self, utc: float) -> None:
        while self._by_expiry and self._by_expiry[0][0] < utc:
            _, key = heapq.heappop(self._by_expiry)
            expires = self._store.notes[key]["expires"]
            if expires < utc:
                self._store.set_note(key, None, lazily=True)
            else:  # A duplicate has come with a later time.
                heapq.heappush(self._by_expiry, (expires, key))
