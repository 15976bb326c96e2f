"""TLS around a server's protocol.

asyncio's own TLS layer is not used. It neither tells why a handshake failed nor bounds how many are
under way, and it reads on while its protocol has paused, which would hide how old a write is.
"""

import asyncio
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bridge.outputs.common.connection_eviction import connection_to_drop
from bridge.outputs.common.credential_watcher import WatchedCredentials
from bridge.outputs.common.rate_limited_log import RateLimitedLog
from bridge.outputs.common.tls_errors import explain

HANDSHAKE_S = 10.0
MAX_HANDSHAKES = 64
_RECORD_BYTES = 16 * 1024


class TlsAcceptor:
    """Runs the handshakes of one port. A host for which `welcome` is False gets none."""

    def __init__(
        self,
        context: WatchedCredentials[ssl.SSLContext],
        refusals: RateLimitedLog,
        welcome: Callable[[str], bool] = lambda host: True,
    ) -> None:
        self.context = context
        self.refusals = refusals
        self.welcome = welcome
        self.handshakes: dict[_TlsLayer, str] = {}
        """The handshakes that are under way, each with the address of its host."""

    def around(self, protocol: asyncio.Protocol) -> asyncio.Protocol:
        """`protocol` hears of the connection only once the handshake has succeeded."""
        return _TlsLayer(self, protocol)

    def close(self) -> None:
        for layer in list(self.handshakes):
            layer.abort()


class _TlsLayer(asyncio.Protocol, asyncio.Transport):
    """A protocol to the socket below it, and a transport to the protocol above it."""

    def __init__(self, acceptor: TlsAcceptor, above: asyncio.Protocol) -> None:
        super().__init__()
        self._acceptor = acceptor
        self._above = above
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = acceptor.context.current.wrap_bio(
            self._incoming, self._outgoing, server_side=True
        )
        self._established = self._spoke = False
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        self._below: asyncio.Transport = transport
        acceptor, peer = self._acceptor, transport.get_extra_info("peername")
        if not peer or not acceptor.welcome(peer[0]):
            transport.abort()
            return
        if len(acceptor.handshakes) >= MAX_HANDSHAKES:
            oldest = connection_to_drop(acceptor.handshakes, lambda each: each._began)
            oldest._give_up(f"it is the oldest of {MAX_HANDSHAKES} that are under way")
        loop = asyncio.get_running_loop()
        acceptor.handshakes[self] = peer[0]
        self._began: float = loop.time()
        late = f"the client did not finish it within {HANDSHAKE_S:g} s"
        self._timer = loop.call_later(HANDSHAKE_S, self._give_up, late)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._established:
            self._above.connection_lost(exc)
        else:
            # A peer that connects and sends nothing is a port probe, and is not logged.
            self._end_handshake("the client hung up during it" if self._spoke else None)

    def data_received(self, data: bytes) -> None:
        self._spoke = True
        self._incoming.write(data)
        if not self._established:
            self._shake_hands()
        if self._established and not self.is_closing():
            self._decrypt()

    def eof_received(self) -> bool:
        if self._established:
            self._above.eof_received()
        return False

    def pause_writing(self) -> None:
        if self._established:
            self._above.pause_writing()

    def resume_writing(self) -> None:
        if self._established:
            self._above.resume_writing()

    def _shake_hands(self) -> None:
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            self._flush()
        except ssl.SSLError as error:
            self._flush()  # This sends the alert, which tells the client why.
            self._give_up(explain(error, "the client"))
        else:
            self._flush()
            self._end_handshake(None)
            self._established = True
            self._above.connection_made(self)

    def _give_up(self, cause: str) -> None:
        self._end_handshake(cause)
        self.abort()

    def _end_handshake(self, failure: str | None) -> None:
        if self._timer:
            self._timer.cancel()
        if (host := self._acceptor.handshakes.pop(self, None)) and failure:
            self._acceptor.refusals.note(host, f"the TLS handshake failed: {failure}")

    def _decrypt(self) -> None:
        pieces = []
        ended = True
        try:
            while piece := self._tls.read(_RECORD_BYTES):
                pieces.append(piece)
        except ssl.SSLWantReadError:
            ended = False
        except ssl.SSLZeroReturnError:
            pass
        except ssl.SSLError as error:
            host = (self.get_extra_info("peername") or "?")[0]
            self._acceptor.refusals.note(host, f"TLS failed: {explain(error, 'the client')}")
            self.abort()
            return
        self._flush()
        if pieces:
            self._above.data_received(b"".join(pieces))
        if ended:
            self._above.eof_received()
            self.close()

    def _flush(self) -> None:
        if self._outgoing.pending and not self.is_closing():
            self._below.write(self._outgoing.read())

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if data and not self.is_closing():
            self._tls.write(data)
            self._flush()

    def close(self) -> None:
        if not self.is_closing():
            with suppress(ssl.SSLError):  # The client's close_notify is not waited for.
                self._tls.unwrap()
            self._flush()
            self._below.close()

    def abort(self) -> None:
        self._below.abort()

    def is_closing(self) -> bool:
        return self._below.is_closing()

    def pause_reading(self) -> None:
        self._below.pause_reading()

    def resume_reading(self) -> None:
        self._below.resume_reading()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        if name == "sslcontext":
            return self._tls.context
        if name == "peercert":
            return self._tls.getpeercert()
        return self._below.get_extra_info(name, default)
