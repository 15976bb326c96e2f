"""Gets replies that can be no other node's and no earlier request's."""

import math
import random
from collections.abc import Callable, Iterable

import msgspec

from adapters.kit import Line, TooLate
from adapters.pbus.driver.link import Exchange, Link
from adapters.pbus.protocol import timing
from adapters.pbus.protocol.codec import MAX_DATA, Packet, RequestCode
from adapters.pbus.protocol.open_requests import PING_BYTES, UNKNOWN_NODE, OpenRequests
from adapters.pbus.protocol.question import Question
from adapters.pbus.settings import PbusSettings

PINGS_TO_CLOSE = 3
"""After this many, an open request waits until its own node is asked again."""
ON_TIME_CHARACTERS = 2
"""Two replies this close in time overlap on the wire, because the shortest has three characters."""


class Answer(msgspec.Struct, frozen=True):
    """What came of a question that was sent."""

    exchange: Exchange
    reply: Packet | None
    """Only a reply that is known to be this question's."""
    provisional: bool = False
    """It counts by rule 4 of `Master`, so only once the next question has gone well."""

    @property
    def in_doubt(self) -> bool:
        """A reply came, and was dropped because it may be another request's."""
        return self.reply is None and self.exchange.reply is not None


class Master:
    """Asks questions by these rules. `open_requests` explains open requests and rivals.

    1. A node with an open request, or one that is silent, is asked nothing until it echoes a ping.
    2. A reply without rivals counts. On a healthy line that is every reply, at no cost.
    3. A reply with n rivals counts once CLAST has brought the same bytes n more times. The rivals
       can have sent only n of these, so one is the node's. The node's reply before the question
       is a ping's echo, so CLAST cannot bring an older answer that looks the same.
    4. A poll that the line has no time for may do without rule 3, if all rivals are overdue and
       the reply took exactly as long as the node's last one. Another node's reply at that moment
       would have collided with it, or else be followed by it, which the next question shows.
    """

    def __init__(
        self,
        line: Line,
        settings: PbusSettings,
        observe: Callable[[Exchange], None],
        requests: OpenRequests | None = None,
    ) -> None:
        """Pass `requests` to carry the record over from an earlier connection."""
        self._line = line
        self._requests = requests or OpenRequests()
        self._link = Link(line, settings, self._requests, observe)
        self._tolerance = ON_TIME_CHARACTERS * timing.char_time(settings)
        self._nonce = random.randrange(1 << 8 * PING_BYTES)
        self._just_echoed: set[int] = set()
        self._silent: set[int] = set()
        self._durations: dict[tuple[int, int], float] = {}

    def allow_for_earlier_program(self, addresses: Iterable[int]) -> None:
        """Each of these nodes may still answer a request from before this program began."""
        for address in addresses:
            self._requests.add_unknown(address, self._line.now())
            self._silent.add(address)

    async def exchange(
        self, question: Question, deadline: float = math.inf, raw: bytes | None = None
    ) -> Exchange:
        """Send once, with nothing before or after. `raw` replaces the request's bytes."""
        self._just_echoed.discard(question.request.address)
        return await self._link.exchange(question, deadline, raw)

    async def ping(self, address: int, deadline: float = math.inf) -> bool:
        self._nonce = (self._nonce + 1) % (1 << 8 * PING_BYTES)
        request = Packet(address, RequestCode.CPING, self._nonce.to_bytes(PING_BYTES))
        exchange = await self.exchange(Question(request, PING_BYTES), deadline)
        if exchange.certain:
            self._just_echoed.add(address)
            self._silent.discard(address)
        else:
            self._silent.add(address)
        return exchange.certain

    async def close_open_requests(self, deadline: float = math.inf) -> None:
        """Ping the nodes that have open requests, so that these do not slow the others for long.

        It stops at the first node that is silent, and so costs one time-out at most.
        """
        if self._requests.is_empty:
            return
        entries = self._requests.all(self._line.now())
        due = [each for each in entries if each.pings < PINGS_TO_CLOSE]
        due.sort(key=lambda each: each.pings)
        for address in dict.fromkeys(each.address for each in due):
            if address != UNKNOWN_NODE and not await self.ping(address, deadline):
                return

    async def ask(
        self, question: Question, deadline: float = math.inf, *, hurried: bool = False
    ) -> Answer | None:
        """None if the question was not sent, because the node did not echo the ping before it.

        Raises `TooLate` only if the question was not sent. `hurried` allows rule 4.
        """
        request = question.request
        await self.close_open_requests(deadline)
        hurried = hurried and self._all_overdue()
        if self._needs_ping(request, hurried) and not await self.ping(request.address, deadline):
            return None
        after_echo = request.address in self._just_echoed
        exchange = await self.exchange(question, deadline)
        if exchange.reply is None:
            return Answer(exchange, None)
        if hurried and exchange.rivals and self._is_on_time(exchange):
            self._requests.close(self._requests.of_node(request.address)[-1])
            return Answer(exchange, exchange.reply, provisional=True)
        if exchange.rivals:
            can_prove = after_echo or hurried or request.code == RequestCode.CSTAT
            if not (can_prove and await self._is_repeated(exchange, deadline)):
                return Answer(exchange, None)
        self._durations[request.address, request.code] = exchange.ended - exchange.started
        return Answer(exchange, exchange.reply)

    def _all_overdue(self) -> bool:
        if self._requests.is_empty:
            return True
        now = self._line.now()
        return all(self._requests.is_overdue(each, now) for each in self._requests.all(now))

    def _needs_ping(self, request: Packet, hurried: bool) -> bool:
        if self._requests.is_empty:
            return request.address in self._silent
        entries = self._requests.all(self._line.now())
        if request.address in self._silent or self._requests.of_node(request.address):
            return True
        # No two replies to CSTAT are alike, because the node counts each request.
        if not entries or hurried or request.code == RequestCode.CSTAT:
            return False
        return request.address not in self._just_echoed

    def _is_on_time(self, exchange: Exchange) -> bool:
        usual = self._durations.get((exchange.request.address, exchange.request.code), math.inf)
        off_by = abs(exchange.ended - exchange.started - usual)
        return off_by <= self._tolerance and not exchange.errors

    async def _is_repeated(self, exchange: Exchange, deadline: float) -> bool:
        again = Question(Packet(exchange.request.address, RequestCode.CLAST), MAX_DATA)
        for _ in exchange.rivals:
            try:
                if (await self.exchange(again, deadline)).reply != exchange.reply:
                    return False
            except TooLate:
                return False
        return True
