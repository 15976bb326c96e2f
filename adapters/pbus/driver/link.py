"""One request and what is heard after it, on a line with a ninth bit."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

from adapters.kit import EchoError, Line, Parity, PortError, Symptom, TooLate
from adapters.pbus.protocol import codec, timing
from adapters.pbus.protocol.codec import Damaged, Packet
from adapters.pbus.protocol.framing import CutOff, Frame, FrameFinder, Stray
from adapters.pbus.protocol.open_requests import UNKNOWN_NODE, OpenRequest, OpenRequests
from adapters.pbus.protocol.question import Question
from adapters.pbus.settings import NinthBit, PbusSettings
from bridge.model import LinkError


def _parity_for(byte: int, *, ninth_bit: bool) -> Parity:
    even_parity_bit = byte.bit_count() % 2 == 1
    return Parity.EVEN if even_parity_bit == ninth_bit else Parity.ODD


def parity_runs(raw: bytes, method: NinthBit) -> list[tuple[Parity, bytes]]:
    """The parities that set the ninth bit on the first byte and clear it on the rest."""
    if method == "mark_space":
        return [(Parity.MARK, raw[:1]), (Parity.SPACE, raw[1:])]
    parities = [_parity_for(byte, ninth_bit=index == 0) for index, byte in enumerate(raw)]
    groups = itertools.groupby(zip(parities, raw, strict=True), key=lambda pair: pair[0])
    return [(parity, bytes(byte for _, byte in pairs)) for parity, pairs in groups]


@dataclass(slots=True)
class Exchange:
    """One request on the wire, and what came of it."""

    request: Packet
    started: float = 0.0
    ended: float = 0.0
    reply: Packet | None = None
    """A packet of the right form. It is this request's for certain only if it has no rivals."""
    rivals: tuple[OpenRequest, ...] = ()
    errors: tuple[LinkError, ...] = ()
    late_nodes: tuple[int, ...] = ()
    """The nodes whose replies to earlier requests were heard meanwhile."""

    @property
    def certain(self) -> bool:
        return self.reply is not None and not self.rivals


class Link:
    """Sends requests, and enters them and all that it hears in the record of open requests."""

    def __init__(
        self,
        line: Line,
        settings: PbusSettings,
        requests: OpenRequests,
        observe: Callable[[Exchange], None],
    ) -> None:
        self._line = line
        self._method = settings.ninth_bit_method()
        self._timeouts = [timing.timeout(settings, size) for size in range(codec.MAX_DATA + 1)]
        self._quiet = timing.quiet_time(settings)
        self._requests = requests
        self._observe = observe
        self._finder = FrameFinder()
        self._unsettled = True
        if self._method != "none" and line.kind.bytes_only:
            raise PortError(f"{settings.port} carries bytes only: set ninth_bit: none")

    async def exchange(
        self, question: Question, deadline: float = math.inf, raw: bytes | None = None
    ) -> Exchange:
        """Send once. `raw` replaces the request's bytes. Raises `TooLate` if nothing was sent."""
        exchange = Exchange(question.request)
        await self._clear_line(exchange)
        exchange.started = self._line.now()
        entry = self._requests.add(question, exchange.started)
        try:
            sent = await self._send(raw or question.raw, deadline)
        except TooLate:
            self._requests.close(entry)
            raise
        except EchoError:
            exchange.errors += (LinkError.FRAMING,)
        else:
            await self._receive(exchange, question, entry, sent)
        if exchange.certain:
            self._requests.close(entry)
        self._unsettled = exchange.reply is None
        exchange.ended = self._line.now()
        self._observe(exchange)
        return exchange

    async def _clear_line(self, exchange: Exchange) -> None:
        """Account for what has arrived since the last reply, and let a packet under way end."""
        line = self._line
        unread = line.discard()
        if not (unread or self._unsettled or self._finder.pending):
            return
        frames = self._finder.feed(unread)
        heard = any(not isinstance(frame, Stray) for frame in frames)
        if self._unsettled or heard or self._finder.inside_packet:
            deadline = line.now() + self._quiet + self._timeouts[-1]
            frames += self._finder.feed(await line.settle(self._quiet, deadline))
        for frame in frames + self._finder.flush():
            if isinstance(frame, Packet):
                self._overhear(exchange, frame, self._requests.take_echo(frame), None)
            elif not isinstance(frame, Stray) and LinkError.UNEXPECTED not in exchange.errors:
                exchange.errors += (LinkError.UNEXPECTED,)

    async def _send(self, raw: bytes, deadline: float) -> float:
        if self._method == "none":
            return await self._line.write(raw, deadline)
        return await self._line.write_runs(parity_runs(raw, self._method), deadline)

    async def _receive(
        self, exchange: Exchange, question: Question, entry: OpenRequest, sent: float
    ) -> None:
        deadline = sent + self._timeouts[question.reply_length]
        while data := await self._line.read(deadline):
            frames = self._finder.feed(data, question.accepts)
            usable = [self._take(exchange, question, entry, frame) for frame in frames]
            if not all(usable):
                exchange.reply = None
                return
            if exchange.reply:
                return
        left = self._finder.flush()
        if any(isinstance(frame, Damaged) for frame in left):
            exchange.errors += (LinkError.CHECKSUM,)
        elif any(isinstance(frame, CutOff) for frame in left):
            exchange.errors += (LinkError.FRAMING,)
        else:
            exchange.errors += (LinkError.TIMEOUT,)

    def _take(
        self, exchange: Exchange, question: Question, entry: OpenRequest, frame: Frame
    ) -> bool:
        """Enter a frame in the exchange. False if no reply can be believed after it."""
        if isinstance(frame, Stray):
            return True
        if not isinstance(frame, Packet):
            exchange.errors += (LinkError.CHECKSUM,)
            return False
        if frame.address != codec.MASTER:
            return self._overhear(exchange, frame, None, entry)
        ping = self._requests.take_echo(frame)
        if ping is entry:
            exchange.reply = frame
        elif ping is None and exchange.reply is None and question.accepts(frame):
            exchange.reply = frame
            exchange.rivals = tuple(self._requests.rivals(frame, self._line.now(), but=entry))
        else:
            return self._overhear(exchange, frame, ping, entry)
        return True

    def _overhear(
        self,
        exchange: Exchange,
        packet: Packet,
        ping: OpenRequest | None,
        current: OpenRequest | None,
    ) -> bool:
        """Enter a packet that is not the awaited reply. False if it puts that reply in doubt."""
        now = self._line.now()
        if packet.address != codec.MASTER and self._requests.has_sent(packet):
            return True  # This is a two-wire adapter's echo. The line names the setting for it.
        exchange.errors += (LinkError.UNEXPECTED,)
        if packet.address != codec.MASTER:
            self._line.note(Symptom.OTHER_MASTER)
            self._requests.add_unknown(UNKNOWN_NODE, now)
            return False
        owners = [ping] if ping else self._requests.rivals(packet, now, but=current)
        known = [each for each in owners if each.question]
        if known:
            self._requests.note_late_reply(known[-1], now)
            exchange.late_nodes += (known[-1].address,)
        else:
            self._requests.add_unknown(UNKNOWN_NODE, now)
        if ping:
            return True
        return exchange.reply is None
