"""Master mode: roams for sending processes and gives each its timeslots."""

import logging
import math
from collections import deque

from adapters.kit import EchoError, Line, Symptom
from adapters.serialpower import metrics, sources
from adapters.serialpower.driver.base_role import BaseRole
from adapters.serialpower.driver.event_sender import EventSender
from adapters.serialpower.driver.writes import WriteBuilder
from adapters.serialpower.protocol import timing
from adapters.serialpower.protocol.codec import Message
from adapters.serialpower.protocol.message_validator import JudgedFrame, Verdict
from adapters.serialpower.protocol.process_table import SWEEP_S, ProcessTable
from adapters.serialpower.settings import Network
from bridge.model import Host, LinkError, Outcome, Write

log = logging.getLogger(__name__)

LONGEST_WAIT_FOR_QUIET_S = 1.0
"""The master waits this long for a quiet line, and then speaks anyway."""
OFFERS_FOR_ECHO = 4
"""A master's message that equals one of the bridge's last few is taken for its echo."""
DEAF_AFTER_S = 3.0
"""With no good echo for this long, messages are taken not to reach the network."""


class Master(BaseRole):
    """Configures the nodes, roams all user IDs once, and then runs cycles of slots for ever."""

    def __init__(
        self,
        bus: Network,
        host: Host,
        line: Line,
        events: EventSender,
        writes: WriteBuilder,
        table: ProcessTable,
    ) -> None:
        super().__init__(bus, host, line, events, writes)
        self._table = table
        self._body_time = timing.body(bus.settings)
        self._pause = timing.pause(bus.settings)
        self._answered = False
        self._offers = 0
        self._recent_offers: deque[Message] = deque(maxlen=OFFERS_FOR_ECHO)
        self._last_sent = host.now()

    async def run(self) -> None:
        host, table = self.host, self._table
        table.recheck_all()
        await self._rest(host.now())
        while not self.calls.is_configured:
            await self._idle()
        while table.unroamed:
            await self._offer(Message(self.ids.roam_sending_process, table.unroamed[0]))
            table.unroamed.popleft()
        while True:
            began, offers = host.now(), self._offers
            await self._cycle(began)
            host.measure(metrics.REGISTERED, len(table.registered))
            for process in {part.process for _, part in self.registration_points}:
                self.report_registration(process, process in table.registered, host.now())
            if table.registered:
                host.measure(metrics.CYCLE, host.now() - began)
            if self._offers == offers:
                await self._idle()

    async def _idle(self) -> None:
        """Send what waits, or else wait for a little while."""
        host, began = self.host, self.host.now()
        if not await self._send_waiting():
            await host.wakeup.wait(min(began + SWEEP_S, self.calls.next_time))
            await self._rest(began)

    async def _cycle(self, began: float) -> None:
        ids, table = self.ids, self._table
        for process in list(table.registered):
            if process in table.registered:
                # The document does not say where places begin. From 1, no slot ends in a 00.
                place = table.registered.index(process) + 1
                await self._offer(Message(ids.available_time_slot, process, table.highest, place))
        if self.settings.plug_and_play and ids.roam_plug_and_play is not None:
            await self._offer(Message(ids.roam_plug_and_play))
        for process in table.checks(began, self.host.now()):
            await self._check(process)
        if (stranger := table.sweep(self.host.now())) is not None:
            await self._offer(Message(ids.roam_sending_process, stranger))

    async def _check(self, process: int) -> None:
        """Roam for a process, to see that it is alive. An empty slot would prove nothing."""
        roam = Message(self.ids.roam_sending_process, process)
        device = self.device_of(roam)
        if device and self._table.is_suspect(process):
            self.host.retried(device)
        if not await self._offer(roam):
            self.host.link_error(device, LinkError.TIMEOUT)
            if self._table.unanswered(process, self.host.now()):
                self.presence.lose(process)

    async def _send_waiting(self) -> bool:
        """Send one write and one call at most, so that slots are never starved. True if any."""
        if write := self.host.take_write():
            await self.write(write)
            await self._rest(self.host.now())
        if sequence := self.calls.due(self.host.now()):
            began = self.host.now()
            await self.call(sequence)
            await self._rest(max(self.host.now(), began + self.message_time))
        return bool(write or sequence)

    async def write(self, write: Write, slot_end: float = math.inf) -> None:
        source, wanted = next(iter(write.values.items()))
        part = sources.parse(source)
        if part.prefix != "registered":
            await super().write(write, slot_end)
            return
        # The table is the bridge's own, so no message is needed and the outcome is certain.
        if wanted:
            self._table.register(part.process, part.process, roamed=False)
        else:
            self._table.withdraw(part.process)
        self.host.finish(write, Outcome.CONFIRMED)
        self.report_registration(part.process, bool(wanted), self.host.now())

    async def _offer(self, offer: Message) -> bool:
        """Send what waits, and then offer a slot or a roam. True if a valid reply came."""
        await self._send_waiting()
        host, started = self.host, self.host.now()
        self._offers += 1
        self._recent_offers.append(offer.padded(self.settings.data_bytes))
        self._answered = False
        try:
            began = await self.send(offer)
        except EchoError:
            if host.now() - self._last_sent > DEAF_AFTER_S:
                self.presence.lose_network()
            slot_end = -math.inf
            ended = host.now()
        else:
            self._last_sent = began
            self.presence.network_works(began)
            slot_end = began + self._body_time + self.settings.timing.slot
            ended = await self._hold_slot(slot_end)
        if device := self.device_of(offer):
            host.requested(device, ended - started)
        else:
            host.busy(ended - started)
        # A reply may still be inside the port. Until the next offer, it can be no other slot's.
        await self._await_reply(slot_end + self.latency)
        await self._rest(ended)
        return self._answered

    async def _hold_slot(self, slot_end: float) -> float:
        """Wait for a reply or the end of the slot, and return when the line became free."""
        # Most slots are empty. Unless the power must be switched on at the slot's end, one sleep
        # covers the slot and the pause after it, which halves the wake-ups of an idle master.
        if not self.settings.driver_enable and not await self.listen(slot_end + self._pause):
            return slot_end
        await self._await_reply(slot_end)
        # The slot ends with the reply, so that the nodes get their power back early.
        self.transmitter.end_slot()
        return self.host.now()

    async def _await_reply(self, until: float) -> None:
        while self.host.now() < until and not (self._answered or self.validator.holds_message):
            await self.listen(until)

    async def _rest(self, since: float) -> None:
        """Keep the gap, and let whatever is being heard come to its end."""
        gap = self.settings.timing.gap
        until = max(since + gap, self.host.now())
        give_up = until + LONGEST_WAIT_FOR_QUIET_S
        while self.host.now() < give_up:
            if await self.listen(max(until, self._next_look())):
                until = max(until, self.host.now() + gap)
            elif self.validator.is_idle and self.host.now() >= until:
                return

    def _next_look(self) -> float:
        """When silence will settle the bytes on hand, or now if there are none."""
        return self.host.now() if self.validator.is_idle else self.validator.due

    def alive(self, process: int, when: float) -> None:
        super().alive(process, when)
        self._table.heard(process, when)

    def _heard_offer(self, heard: JudgedFrame, offer: Message) -> None:
        if self.settings.echo or offer not in self._recent_offers:
            self.line.note(Symptom.OTHER_MASTER)
            self.warn("another master is heard: stop it, or set mode: node or listen")
            return
        cause = "the port hears its own echo, which spoils the replies: set echo: true"
        self.warn(cause)
        self.presence.suspect(offer.caller, cause, heard.time)

    def follow(self, heard: JudgedFrame, message: Message) -> None:
        ids, table = self.ids, self._table
        if heard.verdict is Verdict.UNEXPECTED and message.called in ids.offers():
            self._heard_offer(heard, message)
        if heard.verdict not in (Verdict.DATA, Verdict.SYSTEM) or heard.offer is None:
            return
        self._answered = True
        if message.called == ids.register_sending_process:
            roamed = heard.offer.called == ids.roam_sending_process
            if table.register(message.low, message.high, roamed=roamed):
                log.info("process %d is registered", message.low)
                if message.low == self.settings.process_id:
                    self.warn(f"a node has registered {message.low}: choose another process_id")
        elif message.called == ids.unregister_sending_process and table.unregister(message.low):
            log.info("process %d is unregistered", message.low)
