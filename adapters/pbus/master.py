"""One request and its reply, on a line with a ninth bit."""

import itertools
import math
import random
from collections.abc import Callable
from dataclasses import dataclass

from adapters.kit import EchoError, Line, Parity, PortError, PortKind, port_kind
from adapters.pbus import codec
from adapters.pbus.codec import Command, Damaged, Packet
from adapters.pbus.settings import NinthBit, PbusSettings
from adapters.pbus.sources import Question
from bridge.model import LinkError

BITS_PER_CHARACTER = 11
TURNAROUND_S = 0.0011
"""From the end of a request to the start of the slowest reply, GET's."""
QUIET_S = 0.020
"""A node drops a cut-off request after 4.3 ms; an FTDI adapter may hold bytes for 16 ms."""
LOCAL_MARGIN_S = 0.05
NETWORK_MARGIN_S = 0.2
PING_BYTES = 2


def wire_time(settings: PbusSettings, question: Question) -> float:
    characters = 2 * codec.OVERHEAD + len(question.request.data) + question.reply_length
    return characters * BITS_PER_CHARACTER / settings.baud + TURNAROUND_S


def patience(settings: PbusSettings, reply_length: int = codec.MAX_DATA) -> float:
    """How long after the end of a request its reply must be complete."""
    if settings.timeout is not None:
        return settings.timeout
    network = port_kind(settings.port) is PortKind.SOCKET
    reply = (codec.OVERHEAD + reply_length) * BITS_PER_CHARACTER / settings.baud
    return TURNAROUND_S + reply + (NETWORK_MARGIN_S if network else LOCAL_MARGIN_S)


def parity_runs(raw: bytes, method: NinthBit) -> list[tuple[Parity, bytes]]:
    """The parities that set the ninth bit on the first byte and clear it on the rest."""
    if method == "mark_space":
        return [(Parity.MARK, raw[:1]), (Parity.SPACE, raw[1:])]
    # Even parity gives a 1 to a byte with an odd number of ones.
    parities = [
        Parity.EVEN if byte.bit_count() % 2 == (index == 0) else Parity.ODD
        for index, byte in enumerate(raw)
    ]
    groups = itertools.groupby(zip(parities, raw, strict=True), key=lambda pair: pair[0])
    return [(parity, bytes(byte for _, byte in pairs)) for parity, pairs in groups]


@dataclass(frozen=True, slots=True)
class Exchange:
    request: Packet
    started: float
    ended: float
    reply: Packet | None
    errors: tuple[LinkError, ...]


class Master:
    """Matches replies to requests, although a reply names neither its node nor its command.

    Once a reply has gone missing, it may still be on its way, and would pass for the answer of
    the next node. So the next question waits until a ping with fresh data has come back: whatever
    was late lies before that echo.
    """

    def __init__(
        self, line: Line, settings: PbusSettings, observe: Callable[[Exchange], None]
    ) -> None:
        self._line = line
        self._method = settings.ninth_bit_method()
        self._patience = [patience(settings, length) for length in range(codec.MAX_DATA + 1)]
        self._observe = observe
        self._nonce = random.randrange(1 << 16)
        self._in_step = False  # a reply to an earlier program may be under way, too
        self._unsettled = True
        if self._method != "none" and line.kind.bytes_only:
            raise PortError(f"{settings.port} carries bytes only: set ninth_bit: none")

    async def ping(self, address: int, deadline: float = math.inf) -> bool:
        self._nonce = (self._nonce + 1) % (1 << 16)
        request = Packet(address, Command.CPING, self._nonce.to_bytes(PING_BYTES))
        exchange = await self.exchange(Question(request, PING_BYTES), deadline)
        # A late echo cannot be mistaken for anything else, so a lost ping changes nothing.
        self._in_step |= exchange.reply is not None
        return exchange.reply is not None

    async def ask(self, question: Question, deadline: float = math.inf) -> Exchange | None:
        """None if the question was not sent, because the node did not answer the ping before it."""
        if not self._in_step and not await self.ping(question.request.address, deadline):
            return None
        exchange = await self.exchange(question, deadline)
        self._in_step = not exchange.errors
        return exchange

    async def exchange(
        self, question: Question, deadline: float = math.inf, raw: bytes | None = None
    ) -> Exchange:
        """Send once, with no ping before. `raw` replaces the request's bytes."""
        line = self._line
        errors = []
        if line.discard():
            errors.append(LinkError.UNEXPECTED)
        if errors or self._unsettled:
            await line.settle(QUIET_S, line.now() + self._patience[-1])
        started = line.now()
        reply = None
        try:
            sent = await self._send(raw or question.request.encode(), deadline)
        except EchoError:
            errors.append(LinkError.FRAMING)
        else:
            until = sent + self._patience[question.reply_length]
            reply = await self._receive(question, until, errors)
        self._unsettled = reply is None
        exchange = Exchange(question.request, started, line.now(), reply, tuple(errors))
        self._observe(exchange)
        return exchange

    async def _send(self, raw: bytes, deadline: float) -> float:
        if self._method == "none":
            return await self._line.write(raw, deadline)
        return await self._line.write_runs(parity_runs(raw, self._method), deadline)

    async def _receive(
        self, question: Question, deadline: float, errors: list[LinkError]
    ) -> Packet | None:
        parser = codec.Parser()
        while data := await self._line.read(deadline):
            for frame in parser.feed(data):
                if isinstance(frame, Damaged):
                    errors.append(LinkError.CHECKSUM)
                    return None
                if frame == question.request:
                    continue  # a two-wire adapter's echo; the line names the setting for it
                if frame.address == codec.MASTER and question.accepts(frame):
                    return frame
                errors.append(LinkError.UNEXPECTED)
        errors.append(LinkError.FRAMING if parser.pending else LinkError.TIMEOUT)
        return None
