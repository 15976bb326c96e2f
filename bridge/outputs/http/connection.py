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
CLIENT_TIMEOUT_S = 10.0
"""A client has this long to send a whole request, and to go on reading a reply."""


class HttpConnection(H11Protocol):
    """One client's connection, which is closed when it is idle, stuck or one too many."""

    def __init__(
        self, hosts: dict["HttpConnection", str], refusals: RateLimitedLog, **uvicorn_arguments: Any
    ) -> None:
        """`hosts` has every open connection of the port, with the address of its host."""
        super().__init__(**uvicorn_arguments)
        self._hosts = hosts
        self._refusals = refusals
        self._write_paused = False
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        if len(self._hosts) >= MAX_CONNECTIONS:
            idlest = connection_to_drop(self._hosts, lambda each: each._waiting_since)
            idlest._drop(f"{MAX_CONNECTIONS} connections are open; closing its longest idle one")
        self._hosts[self] = self.client[0] if self.client else "?"
        self._restart_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        self._hosts.pop(self, None)
        if self._timer:
            self._timer.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        self._restart_timer()
        super().on_response_complete()

    def pause_writing(self) -> None:
        self._write_paused = True
        self._restart_timer()
        super().pause_writing()

    def resume_writing(self) -> None:
        self._write_paused = False
        self._restart_timer()
        super().resume_writing()

    def _restart_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._waiting_since: float = self.loop.time()
        if self in self._hosts:
            self._timer = self.loop.call_later(CLIENT_TIMEOUT_S, self._time_out)

    def _time_out(self) -> None:
        if self._write_paused:
            self._drop(f"it has not read its reply for {CLIENT_TIMEOUT_S:g} s; closing")
        elif self.cycle is None or self.cycle.response_complete:
            self._drop(None)  # Browsers open connections that they never use.

    def _drop(self, cause: str | None) -> None:
        host = self._hosts.pop(self, None)
        if host and cause:
            self._refusals.note(host, cause)
        self.transport.abort()
