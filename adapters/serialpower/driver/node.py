"""Node mode: a listener that registers one process, and sends in that process's slots."""

import math
import random
from collections import deque
from contextlib import suppress

from adapters.kit import EchoError, Line, TooLate
from adapters.serialpower import sources
from adapters.serialpower.driver.event_sender import EventSender
from adapters.serialpower.driver.listener import PERIODS_UNTIL_LOST, Listener
from adapters.serialpower.driver.writes import WriteBuilder
from adapters.serialpower.protocol import capacity, timing
from adapters.serialpower.protocol.codec import Message
from adapters.serialpower.protocol.message_validator import JudgedFrame, Verdict
from adapters.serialpower.settings import Network
from bridge.model import Host, Write

WATCH_S = 0.004
"""While a message waits the node looks this often, so that it notices when it has been held up."""
CYCLES_UNTIL_FORGOTTEN = 3
"""Plug and play roams without a slot between them. Fewer may only mean that slots went unheard."""
MISSED_SLOTS_UNTIL_WARNING = 3
DELAYED_ACK_S = 0.2


class Node(Listener):
    """Registers with another master, and sends in the slots that it is given.

    A slot carries one message. Writes take turns with the messages that the site file asks for.

    A message is begun only if it will end in the slot, even when the offer was held up on its way
    in and the message will be on its way out, for the whole of the port's latency.
    """

    def __init__(
        self, bus: Network, host: Host, line: Line, events: EventSender, writes: WriteBuilder
    ) -> None:
        super().__init__(bus, host, line, events, writes)
        assert bus.settings.process_id is not None, "the review requires it of a node"
        self._id = bus.settings.process_id
        self._turn: tuple[Message, float] | None = None
        self._place: int | None = None
        self._last_roam: Message | None = None
        self._last_offer: Message | None = None
        self._slotless_cycles = CYCLES_UNTIL_FORGOTTEN
        self._asked_to_join = False
        self._last_slot = host.now()
        self._longest_slot_wait = PERIODS_UNTIL_LOST * timing.cycle(bus)
        self._random = random.Random(self._id)
        self._missed_slots = 0
        self._wrote_last = False
        self._to_register: deque[int] = deque()
        self._plan_registrations()

    async def run(self) -> None:
        if reason := capacity.unreachable_slot(self.settings):
            await self._only_listen(reason)
        host = self.host
        while True:
            looked = host.now() if self._has_message() else math.inf
            await self.listen(min(self.check_silence(), looked + WATCH_S))
            if self._turn is None:
                continue
            # Anything that has arrived since the offer means that the slot is no longer free.
            while await self.listen(host.now()):
                pass
            offer, arrived = self._turn
            self._turn = None
            if self.validator.offer is offer and self.validator.is_quiet:
                opened = min(arrived, looked) - self.latency
                await self._use(offer, opened + self.settings.timing.slot)

    async def _only_listen(self, reason: str) -> None:
        self.warn(f"the bridge only listens, and writes fail: {reason}")
        while True:
            await self.listen(
                min(self.check_silence(), self.host.now() + timing.turn(self.settings))
            )
            while write := self.host.take_write():
                self.host.not_sent(write, reason)

    def _has_message(self) -> bool:
        return self.host.has_writes or self._has_own_message()

    def _has_own_message(self) -> bool:
        return bool(self._to_register or self.calls.due(self.host.now()))

    async def _use(self, offer: Message, slot_end: float) -> None:
        if offer.called != self.ids.available_time_slot:
            await self._register(self._id, slot_end)
        elif not self._has_message():
            return
        elif not self.transmitter.fits(slot_end):
            self._miss_slot()
        elif self._has_own_message() and (self._wrote_last or not self.host.has_writes):
            self._missed_slots = 0
            self._wrote_last = False
            await self._send_own_message(slot_end)
        else:
            self._missed_slots = 0
            self._wrote_last = True
            await self._send_write(slot_end)

    def _miss_slot(self) -> None:
        self._missed_slots += 1
        if self._missed_slots >= MISSED_SLOTS_UNTIL_WARNING:
            self.warn(
                "the bridge hears of its slots too late to use them: the host is too busy, or "
                "timing.slot leaves too little room beside latency"
            )

    async def _send_write(self, slot_end: float) -> None:
        while write := self.host.take_write():
            if self.transmitter.fits(write.deadline):
                await self.write(write, slot_end)
                return
            self.host.not_sent(write, "no slot came before the deadline")

    async def write(self, write: Write, slot_end: float = math.inf) -> None:
        source, wanted = next(iter(write.values.items()))
        part = sources.parse(source)
        if part.prefix != "registered":
            await super().write(write, slot_end)
            return
        self._forget_registration(part.process)
        await self.deliver(write, self._registration(part.process, bool(wanted)), slot_end)

    def slot_doubt(self, slot_end: float) -> str | None:
        limit = slot_end + self.latency  # `slot_end` is early by that much
        if self.line.kind.network:
            # A serial server may hold its acknowledgement back until the master's next message.
            times = self.settings.timing
            limit += self.message_time + max(times.gap, self.latency + DELAYED_ACK_S - times.slot)
        if self.host.now() <= limit:
            return None
        return "the port held the message up, so it may have left after its slot: check latency"

    async def _send_own_message(self, slot_end: float) -> None:
        if self._to_register:
            process = self._to_register.popleft()
            if process in self._to_register:
                await self._register(process, slot_end)
            else:
                self.warn(f"the master gives process {process} no slots: its table may be full")
        elif sequence := self.calls.due(self.host.now()):
            await self.call(sequence, slot_end)

    async def _register(self, process: int, slot_end: float) -> None:
        with suppress(TooLate, EchoError):
            await self.send(self._registration(process, wanted=True), slot_end=slot_end)
            self.host.busy(self.message_time)

    def _registration(self, process: int, wanted: bool) -> Message:
        ids = self.ids
        called = ids.register_sending_process if wanted else ids.unregister_sending_process
        return Message(called, caller=self._id, high=self._id, low=process)

    def _plan_registrations(self) -> None:
        """Each process is listed once for each attempt, and once more to give up on it.

        It leaves the list when it is heard to get a slot.
        """
        processes = list(dict.fromkeys(self.settings.manager.register))
        if not self.settings.read_only:
            self._to_register = deque(processes * (self.settings.retries + 2))

    def _forget_registration(self, process: int) -> None:
        while process in self._to_register:
            self._to_register.remove(process)

    def follow(self, heard: JudgedFrame, message: Message) -> None:
        super().follow(heard, message)
        if heard.verdict is not Verdict.OFFER:
            return
        if message.called == self.ids.available_time_slot:
            self._forget_registration(message.caller)
        if self._shows_power_up(message):
            self._network_restarted(heard.time)
        if self._is_for_me(message):
            self._turn = message, heard.time
        elif heard.time - self._last_slot > self._longest_slot_wait:
            self.warn(
                f"the master gives process {self._id} no slots, so writes fail: "
                "restart the master, or use plug_and_play on both"
            )

    def _shows_power_up(self, offer: Message) -> bool:
        """A master roams IDs in a row at power-up. A lone roam may be a slot with a flipped bit."""
        last, self._last_offer = self._last_offer, offer
        roam = self.ids.roam_sending_process
        if last is None or last.called != roam or offer.called != roam:
            return False
        return offer.caller == last.caller + 1 and self._id in (last.caller, offer.caller)

    def _network_restarted(self, now: float) -> None:
        """Begin afresh with the nodes, which the master powers and so has restarted."""
        self.calls.restart(now)
        self._plan_registrations()
        self.writes.network_restarted()
        for key in {key for key, _ in sources.used(self.bus, "to")}:
            self.host.restarted(key)

    def _is_for_me(self, offer: Message) -> bool:
        if offer.called == self.ids.roam_plug_and_play:
            return self._is_true_roam(offer) and self._wants_to_join()
        if offer.caller != self._id:
            return False
        if offer.called == self.ids.roam_sending_process:
            self._place = None
            return True
        self._slotless_cycles = 0
        self._asked_to_join = False
        self._last_slot = self.host.now()
        # One flipped bit can put this ID on another's slot, but that slot has another place.
        place, self._place = self._place, offer.low
        return place in (None, offer.low)

    def _is_true_roam(self, roam: Message) -> bool:
        """A flipped bit can make one of any message, but not twice with the same other bytes."""
        last, self._last_roam = self._last_roam, roam
        return roam in (last, Message(roam.called).padded(self.settings.data_bytes))

    def _wants_to_join(self) -> bool:
        self._slotless_cycles += 1
        if not self.settings.plug_and_play or self._slotless_cycles < CYCLES_UNTIL_FORGOTTEN:
            return False
        # Every newcomer answers the same roam. After a first try, chance separates them.
        wants = not self._asked_to_join or self._random.random() < 0.5
        self._asked_to_join = True
        self._place = None
        return wants
