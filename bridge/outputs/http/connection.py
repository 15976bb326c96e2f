"""Limits on HTTP connections.

uvicorn waits for ever for a first request or a slow reader, and at its own limit it turns away the
newcomer. A few idle sockets would then fail every liveness probe.
"""

import asyncio
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

from bridge.outputs.common.connection_eviction import connection_to_drop
from bridge.outputs.common.rate_limited_log import RateLimitedLog

MAX_CONNECTIONS = 64
PATIENCE_S = 10.0
"""For the whole of a request, and for a client that has stopped reading its reply."""


class Connection(H11Protocol):
    def __init__(
        self, hosts: dict["Connection", str], refusals: RateLimitedLog, **uvicorns: Any
    ) -> None:
        """`hosts` has every open connection of the port, with the address of its host."""
        super().__init__(**uvicorns)
        self._hosts = hosts
        self._refusals = refusals
        self._clogged = False
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        if len(self._hosts) >= MAX_CONNECTIONS:
            idlest = connection_to_drop(self._hosts, lambda each: each._waiting_since)
            idlest._drop(f"{MAX_CONNECTIONS} connections are open; closing its longest idle one")
        self._hosts[self] = self.client[0] if self.client else "?"
        self._wait_anew()

    def connection_lost(self, exc: Exception | None) -> None:
        self._hosts.pop(self, None)
        if self._timer:
            self._timer.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        self._wait_anew()
        super().on_response_complete()

    def pause_writing(self) -> None:
        self._clogged = True
        self._wait_anew()
        super().pause_writing()

    def resume_writing(self) -> None:
        self._clogged = False
        self._wait_anew()
        super().resume_writing()

    def _wait_anew(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._waiting_since: float = self.loop.time()
        if self in self._hosts:
            self._timer = self.loop.call_later(PATIENCE_S, self._lose_patience)

    def _lose_patience(self) -> None:
        if self._clogged:
            self._drop(f"it has not read its reply for {PATIENCE_S:g} s; closing")
        elif self.cycle is None or self.cycle.response_complete:
            self._drop(None)  # browsers open connections that they never use

    def _drop(self, cause: str | None) -> None:
        if (host := self._hosts.pop(self, None)) and cause:
            self._refusals.note(host, cause)
        self.transport.abort()
