"""Master mode: roams for sending processes and gives each its timeslots."""

import logging

from adapters.kit import EchoError, Line
from adapters.serialpower import codec, metrics
from adapters.serialpower.codec import Message
from adapters.serialpower.events import Events
from adapters.serialpower.outputs import Outputs
from adapters.serialpower.settings import Network
from adapters.serialpower.station import Station
from adapters.serialpower.table import SWEEP_S, Table
from adapters.serialpower.traffic import Heard, Role
from bridge.model import Host, LinkError

log = logging.getLogger(__name__)

LONGEST_BABBLE_S = 1.0
"""The master waits this long for a quiet line, and then speaks anyway."""
DEAF_AFTER_S = 3.0
"""With no good echo for this long, messages are taken not to reach the network."""


class Master(Station):
    def __init__(
        self, bus: Network, host: Host, line: Line, events: Events, outputs: Outputs, table: Table
    ) -> None:
        super().__init__(bus, host, line, events, outputs)
        self._table = table
        self._body_time = codec.BODY_BYTES * line.char_time
        self._answered = False
        self._offers = 0
        self._last_sent = host.now()

    async def run(self) -> None:
        host, table = self.host, self._table
        table.recheck_all()
        await self._rest(host.now())
        while table.unroamed:
            await self._offer(Message(self.ids.roam_sending_process, table.unroamed[0]))
            table.unroamed.popleft()
        while True:
            began, offers = host.now(), self._offers
            await self._cycle(began)
            host.measure(metrics.REGISTERED, len(table.registered))
            if table.registered:
                host.measure(metrics.CYCLE, host.now() - began)
            if self._offers == offers and not await self._write_one():
                await host.wakeup.wait(host.now() + SWEEP_S)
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
        """An empty slot proves nothing, but a node answers a roam however often it comes."""
        roam = Message(self.ids.roam_sending_process, process)
        device = self.device_of(roam)
        if device and self._table.is_suspect(process):
            self.host.retried(device)
        if not await self._offer(roam):
            self.host.link_error(device, LinkError.TIMEOUT)
            if self._table.unanswered(process, self.host.now()):
                self.presence.lose(process)

    async def _write_one(self) -> bool:
        if write := self.host.take_write():
            await self.write(write)
            await self._rest(self.host.now())
        return write is not None

    async def _offer(self, offer: Message) -> bool:
        """One turn, with at most one write before it. True if a valid reply came."""
        await self._write_one()
        host, started = self.host, self.host.now()
        self._offers += 1
        self._answered = False
        try:
            began = await self.send(offer)
        except EchoError:
            if host.now() - self._last_sent > DEAF_AFTER_S:
                self.presence.lose_network()
        else:
            self._last_sent = began
            self.presence.network_works(began)
            await self._slot(began + self._body_time + self.settings.timing.slot)
        ended = host.now()
        if device := self.device_of(offer):
            host.requested(device, ended - started)
        else:
            host.busy(ended - started)
        await self._rest(ended)
        return self._answered

    async def _slot(self, ends: float) -> None:
        """It ends with the reply, so that the nodes get their power back early."""
        if self.settings.driver_enable:
            await self.line.drain()
            self.line.set_rts(False)
        while not self.traffic.holds_message and self.host.now() < ends:
            await self.listen(ends)
        if self.settings.driver_enable:
            self.line.set_rts(True)

    async def _rest(self, since: float) -> None:
        """Keep the gap, and let whatever is being heard come to its end."""
        gap = self.settings.timing.gap
        until = max(since + gap, self.host.now())
        give_up = until + LONGEST_BABBLE_S
        while self.host.now() < give_up:
            if await self.listen(until if self.host.now() < until else self._next_look()):
                until = max(until, self.host.now() + gap)
            elif self.traffic.is_idle and self.host.now() >= until:
                return

    def _next_look(self) -> float:
        return self.host.now() if self.traffic.is_idle else self.traffic.due

    def alive(self, process: int, when: float) -> None:
        super().alive(process, when)
        self._table.heard(process, when)

    def follow(self, heard: Heard, message: Message) -> None:
        ids, table = self.ids, self._table
        if heard.role is Role.UNEXPECTED and message.called in ids.offers():
            self.warn(
                "a master's message was heard. If the adapter hears itself, set echo: true; "
                "if the network has its own master, set mode: node or listen"
            )
        if heard.role not in (Role.DATA, Role.SYSTEM) or heard.offer is None:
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
