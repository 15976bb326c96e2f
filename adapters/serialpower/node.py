"""Node mode: a listener that registers one process, and writes in its slots."""

import math
import random
from contextlib import suppress

from adapters.kit import EchoError, Line, TooLate
from adapters.serialpower import pace
from adapters.serialpower.codec import Message
from adapters.serialpower.events import Events
from adapters.serialpower.listener import PERIODS_UNTIL_LOST, Listener
from adapters.serialpower.outputs import Outputs
from adapters.serialpower.settings import Network
from adapters.serialpower.traffic import Heard, Role
from bridge.model import Host, Outcome

WATCH_S = 0.004
"""While a write waits the node looks this often, so that it notices when it has been held up."""
CYCLES_UNTIL_FORGOTTEN = 3
"""Plug and play roams without a slot between them. Fewer may only mean that slots went unheard."""


class Node(Listener):
    def __init__(
        self, bus: Network, host: Host, line: Line, events: Events, outputs: Outputs
    ) -> None:
        super().__init__(bus, host, line, events, outputs)
        assert bus.settings.process_id is not None, "the review requires it of a node"
        self._id = bus.settings.process_id
        self._registration = Message(self.ids.register_sending_process, *[self._id] * 3)
        self._turn: tuple[Message, float] | None = None
        self._place: int | None = None
        self._last_roam: Message | None = None
        self._slotless_cycles = CYCLES_UNTIL_FORGOTTEN
        self._asked_to_join = False
        self._last_slot = host.now()
        self._slot_patience = PERIODS_UNTIL_LOST * pace.cycle(bus)
        self._chance = random.Random(self._id)

    async def run(self) -> None:
        host, timing = self.host, self.settings.timing
        while True:
            looked = host.now() if host.has_writes else math.inf
            await self.listen(min(self.review(), looked + WATCH_S))
            if self._turn is None:
                continue
            # Anything that has arrived since the offer means that the slot is no longer free.
            while await self.listen(host.now()):
                pass
            (offer, arrived), self._turn = self._turn, None
            if self.traffic.offer is offer and self.traffic.is_idle:
                await self._use(offer, min(arrived, looked) - timing.latency + timing.slot)

    async def _use(self, offer: Message, slot_end: float) -> None:
        if offer.called != self.ids.available_time_slot:
            with suppress(TooLate, EchoError):
                await self.send(self._registration, slot_end=slot_end)
                self.host.busy(self.message_time)
            return
        while self.transmitter.fits(slot_end) and (write := self.host.take_write()):
            if self.transmitter.fits(write.deadline):
                await self.write(write, slot_end)
                return
            self.host.finish(write, Outcome.FAILED, "not sent: no slot came before the deadline")

    def follow(self, heard: Heard, message: Message) -> None:
        super().follow(heard, message)
        if heard.role is Role.OFFER:
            if self._is_for_me(message):
                self._turn = message, heard.time
            elif heard.time - self._last_slot > self._slot_patience:
                self.warn(
                    f"the master gives process {self._id} no slots, so writes fail: "
                    "restart the master, or use plug_and_play on both"
                )

    def _is_for_me(self, offer: Message) -> bool:
        if offer.called == self.ids.roam_plug_and_play:
            return self._is_true_roam(offer) and self._wants_to_join()
        if offer.caller != self._id:
            return False
        if offer.called == self.ids.roam_sending_process:
            self._place = None
            return True
        self._slotless_cycles, self._asked_to_join = 0, False
        self._last_slot = self.host.now()
        # One flipped bit can put this ID on another's slot, but that slot has another place.
        place, self._place = self._place, offer.low
        return place in (None, offer.low)

    def _is_true_roam(self, roam: Message) -> bool:
        """A flipped bit can make one of any message, but not twice with the same other bytes."""
        last, self._last_roam = self._last_roam, roam
        return roam in (last, Message(roam.called))

    def _wants_to_join(self) -> bool:
        self._slotless_cycles += 1
        if not self.settings.plug_and_play or self._slotless_cycles < CYCLES_UNTIL_FORGOTTEN:
            return False
        # Every newcomer answers the same roam. After a first try, chance separates them.
        wants = not self._asked_to_join or self._chance.random() < 0.5
        self._asked_to_join, self._place = True, None
        return wants
