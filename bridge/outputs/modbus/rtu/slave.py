"""The slave on one RTU line: which requests it answers, and when.

RTU has no transaction ids, and the line may be shared. A reply at the wrong moment is taken for
another's, or collides with it. So:

- Only an intact request to one of our units is answered. A broadcast is not even carried out.
- The reply waits until the line has been silent for 3.5 characters.
- Whatever is heard after a request means that its master has moved on, and cancels the reply.
  Over TCP, requests that arrive together are answered in turn.
- Nothing is sent later than `reply_within`. Just before that, a write that is not done gets 0B.
- A write that is repeated while its outcome is awaited is the master's retry, and shares it.
"""

import asyncio
import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

from bridge.model import clock
from bridge.outputs.modbus import exceptions, hints, pdus
from bridge.outputs.modbus.clients import Client, Hint
from bridge.outputs.modbus.request_handler import Reply, RequestHandler
from bridge.outputs.modbus.rtu import framing
from bridge.outputs.modbus.rtu.counters import LineCounters
from bridge.outputs.modbus.rtu.echo import EchoFilter
from bridge.outputs.modbus.rtu.framing import Damage, Frame, FrameReader
from bridge.outputs.modbus.settings import RtuSettings

MAX_PIPELINED = 64
"""Of more requests than this that arrive together over TCP, the oldest are dropped."""
TIMER_SHARE = 0.05
"""A slow write gets its 0B this share of `reply_within` early, because timers run late."""
_UNITS = range(1, 248)
_SUSPICIOUS = 3
"""After this many signs in a row of a wrong set-up, the log says so."""
_SHORTEST_TIMER_S = 0.001


class Line(Protocol):
    """What carries the slave's bytes."""

    def send(self, frame: bytes) -> None: ...

    def poll(self) -> None:
        """Pass whatever has arrived to the slave, which is about to rely on the silence."""


@dataclass(slots=True)
class _Exchange:
    request: Frame
    arrived: float
    deadline: float
    reply: Reply | None = None


class RtuSlave:
    """Takes the bytes of one line or connection, and sends the replies."""

    def __init__(
        self, handler: RequestHandler, client: Client, settings: RtuSettings, line: Line
    ) -> None:
        self.active = clock.now()
        """When it last heard an intact frame, or replied."""
        self._handler = handler
        self._client = client
        self._settings = settings
        self._line = line
        self._reader = FrameReader(self._is_ours)
        # A master on a network is fast enough for its repetitions to look like echoes.
        self._echo = EchoFilter(settings.echo if settings.port else bool(settings.echo))
        self._counters = LineCounters()
        self._waiting: deque[_Exchange] = deque()
        self._last_write: tuple[Frame, asyncio.Future[bytes]] | None = None
        self._last_byte = self._earliest = self._arrived = -math.inf
        self._timer: asyncio.TimerHandle | None = None
        self._closed = False
        self._was_asked = False
        self._unanswered_by_anyone = 0
        self._damaged_in_a_row = 0

    @property
    def writing(self) -> bool:
        return bool(self._waiting)

    def close(self) -> None:
        self._closed = True
        self._waiting.clear()
        if self._timer:
            self._timer.cancel()

    def receive(self, data: bytes, earliest: float) -> None:
        """Take bytes that have arrived at the time `earliest`, or later."""
        self._last_byte = clock.now()
        data = self._echo.remove(data)
        found = self._reader.feed(data)
        if found or (data and self._reader.undecided):
            self._earliest = earliest
            self._arrived = self._handler.host.stalls.arrival()
            self._give_up()
            self._take(found)
        self._advance()

    def _is_ours(self, unit_id: int) -> bool:
        chosen = self._settings.units or _UNITS
        return unit_id in chosen and unit_id in self._handler.units

    def _take(self, found: list[Frame | Damage]) -> None:
        for item in found:
            if isinstance(item, Damage):
                self._take_damage(item)
            elif not self._is_echo(item):
                self._take_frame(item)
        if self._settings.port and self._reader.undecided:
            self._give_up()

    def _is_echo(self, frame: Frame) -> bool:
        is_echo = self._echo.is_echo(framing.encode(frame.unit_id, frame.pdu), self._earliest)
        if is_echo and self._echo.echoes is None:
            self._advise(hints.GUESSED_ECHO)
        return is_echo

    def _take_frame(self, frame: Frame) -> None:
        self.active = clock.now()
        self._counters.frames += 1
        self._damaged_in_a_row = 0
        if not (frame.is_request and self._is_ours(frame.unit_id)):
            self._give_up()
            self._notice_wrong_unit(frame)
            return
        self._was_asked = True
        self._counters.requests += 1
        self._client.presence.heard = self.active
        self._give_up(keep=0 if self._settings.port else MAX_PIPELINED - 1)
        deadline = self._earliest + self._settings.reply_within
        self._waiting.append(_Exchange(frame, self._arrived, deadline))

    def _take_damage(self, damage: Damage) -> None:
        self._counters.damaged += 1
        self._damaged_in_a_row += 1
        self._echo.damage_heard()
        self._give_up()
        if framing.is_modbus_tcp(damage.data):
            self._advise(hints.TCP_ON_RTU)
        elif framing.is_modbus_ascii(damage.data):
            self._advise(hints.ASCII_ON_RTU)
        elif self._settings.port and self._damaged_in_a_row >= _SUSPICIOUS:
            self._advise(hints.only_damage(self._settings.baud, self._settings.parity))

    def _notice_wrong_unit(self, frame: Frame) -> None:
        """Other units are normal on a shared line, unless nobody answers and we are never asked."""
        if not frame.is_request or frame.pdu[0] in pdus.ECHOED:
            self._unanswered_by_anyone = 0
            return
        self._unanswered_by_anyone += 1
        if self._unanswered_by_anyone >= _SUSPICIOUS and not self._was_asked:
            ours = list(filter(self._is_ours, self._handler.units.ids()))
            self._advise(hints.unknown_unit(frame.unit_id, ours, is_rtu=True))

    def _advise(self, hint: Hint) -> None:
        self._client.record.advise(hint, clock.now())

    def _give_up(self, keep: int = 0) -> None:
        """Leave the oldest requests unanswered, until only this many are waiting."""
        while len(self._waiting) > keep:
            self._finish(b"")

    def _advance(self) -> None:
        """Send the replies that are due, and set the timer for whatever comes next."""
        due = self._send_replies()
        if self._reader.undecided:
            due = min(due, self._last_byte + self._settings.longest_gap)
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if due != math.inf and not self._closed:
            delay = max(_SHORTEST_TIMER_S, due - clock.now())
            self._timer = asyncio.get_running_loop().call_later(delay, self._wake)

    def _wake(self, _: object = None) -> None:
        if not self._closed:
            self._line.poll()
        if self._closed:
            return
        if self._reader.undecided and clock.now() >= self._last_byte + self._settings.longest_gap:
            self._take(self._reader.flush())
        self._advance()

    def _send_replies(self) -> float:
        """Return the time at which to look again."""
        while self._waiting:
            exchange = self._waiting[0]
            silent_at = self._last_byte + self._settings.silence
            if clock.now() < silent_at:
                return silent_at
            last_moment = exchange.deadline - TIMER_SHARE * self._settings.reply_within
            if exchange.reply is None:
                exchange.reply = self._ask(exchange, last_moment)
            if isinstance(exchange.reply, bytes):
                reply = exchange.reply
            elif exchange.reply.done():
                reply = exchange.reply.result()
            elif clock.now() < last_moment:
                return last_moment
            else:
                reply = exceptions.reply(exchange.request.pdu[0], exceptions.NO_RESPONSE)
                self._advise(hints.too_slow(self._settings.reply_within))
            self._finish(reply if clock.now() <= exchange.deadline else b"")
        return math.inf

    def _ask(self, exchange: _Exchange, deadline: float) -> Reply:
        request = exchange.request
        if self._last_write:
            earlier, outcome = self._last_write
            if earlier == request and not outcome.done():
                return outcome
        reply = self._handler.answer(
            self._client,
            request.unit_id,
            request.pdu,
            exchange.arrived,
            deadline,
            self._counters.diagnose,
        )
        if request.pdu[0] in pdus.WRITES:
            self._last_write = None
        if not isinstance(reply, bytes):
            self._last_write = request, reply
            reply.add_done_callback(self._wake)
        return reply

    def _finish(self, reply: bytes) -> None:
        """End the oldest exchange with this reply. An empty one stands for silence."""
        request = self._waiting.popleft().request
        self._handler.replied(self._client, request.unit_id, request.pdu, reply)
        if not reply:
            self._counters.unanswered += 1
            return
        self._counters.count_reply(reply)
        # A master that waits for its reply is not silent.
        self.active = self._client.presence.heard = clock.now()
        frame = framing.encode(request.unit_id, reply)
        on_the_wire = len(frame) * self._settings.character_time
        echo_due = self.active + on_the_wire + self._settings.longest_gap
        self._echo.sent(frame, reply == request.pdu, echo_due)
        self._line.send(frame)
