"""Log lines about peers that are turned away, at a rate that they cannot raise."""

import asyncio
import logging

PERIOD_S = 60.0
MAX_LINES = 50
"""In one period."""


class RateLimitedLog:
    """Logs each peer and cause once a period. One more line then counts the rest."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._logged: set[tuple[str, str]] = set()
        self._unlogged = 0

    def note(self, peer: str, cause: str) -> None:
        """`peer` has no port in it, or each new connection would count as someone new."""
        if not self._logged:
            asyncio.get_running_loop().call_later(PERIOD_S, self._sum_up)
        if (peer, cause) in self._logged or len(self._logged) >= MAX_LINES:
            self._unlogged += 1
        else:
            self._logged.add((peer, cause))
            self._log.warning("%s: %s", peer, cause)

    def _sum_up(self) -> None:
        if self._unlogged:
            self._log.warning(
                "refusals that were not logged in the last %g s: %d", PERIOD_S, self._unlogged
            )
        self._logged.clear()
        self._unlogged = 0
