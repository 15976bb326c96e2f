"""Listening mode: follows the slots of another master."""

import math

from adapters.kit import Line
from adapters.serialpower import metrics
from adapters.serialpower.driver.base_role import BaseRole
from adapters.serialpower.driver.event_sender import EventSender
from adapters.serialpower.driver.writes import WriteBuilder
from adapters.serialpower.protocol import timing
from adapters.serialpower.protocol.codec import Message, Noise
from adapters.serialpower.protocol.message_validator import JudgedFrame, Verdict
from adapters.serialpower.settings import Network
from bridge.model import Host, Outcome

PERIODS_UNTIL_LOST = 3
SILENCE_CHECK_S = 1.0


class Listener(BaseRole):
    """Follows another master's slots, and never transmits.

    It cannot roam, so a process that sends only on a change is lost only with its slots.
    """

    def __init__(
        self, bus: Network, host: Host, line: Line, events: EventSender, writes: WriteBuilder
    ) -> None:
        super().__init__(bus, host, line, events, writes)
        self._periods = timing.periods(bus)
        self._cycle = timing.cycle(bus)
        self._last_sign_of_life = dict.fromkeys(self._periods, host.now())
        self._master_heard = self._silence_checked = host.now()
        self._has_heard_master = False
        self._garbage_heard = -math.inf
        self._last_slots: dict[int, float] = {}
        self._this_cycle: set[int] = set()
        self._last_cycle: set[int] | None = None
        self._cycle_began = -math.inf

    async def run(self) -> None:
        while True:
            await self.listen(self.check_silence())
            while write := self.host.take_write():
                self.host.finish(write, Outcome.REJECTED, "the bridge only listens on this bus")

    def check_silence(self) -> float:
        """Give up on what has been silent for too long. Returns when to call again."""
        now = self.host.now()
        if now >= self._silence_checked + SILENCE_CHECK_S:
            self._silence_checked = now
            for process, period in self._periods.items():
                expected = self._cycle if period == math.inf else period
                quiet_limit = PERIODS_UNTIL_LOST * max(expected, timing.SHORTEST_PERIOD_S)
                if now - self._last_sign_of_life[process] > quiet_limit:
                    self.presence.lose(process, self._why_missing(process, now))
            if now - self._master_heard > PERIODS_UNTIL_LOST * self._cycle:
                self.presence.lose_network(self._why_no_master(now))
                self.host.measure(metrics.REGISTERED, 0)
                self._this_cycle.clear()
                self.warn(self._why_no_master(now))
        return self._silence_checked + SILENCE_CHECK_S

    def _why_missing(self, process: int, now: float) -> str:
        if now - self._master_heard > self._cycle or not self._has_heard_master:
            return self._why_no_master(now)
        if now - self._last_slots.get(process, -math.inf) > 2 * self._cycle:
            return f"the master gives process {process} no slots: check its power and its ID"
        return (
            f"process {process} gets slots, but nothing is heard from it. Check its power; "
            "if it sends only on a change, set poll: never"
        )

    def _why_no_master(self, now: float) -> str:
        if now - self._garbage_heard < PERIODS_UNTIL_LOST * self._cycle:
            return (
                "no master is heard, only damaged or unknown messages: "
                "check baud, data_bytes, ids and the signal's polarity"
            )
        return "no master is heard, and nothing else: check its power, the wiring and port"

    def follow_noise(self, heard: JudgedFrame, noise: Noise) -> None:
        if noise.is_stray:
            return
        self._garbage_heard = heard.time
        if heard.offer and heard.offer.called == self.ids.available_time_slot:
            cause = "only damaged messages are heard in its slot: check the wiring and data_bytes"
            self.presence.suspect(heard.offer.caller, cause, heard.time)

    def alive(self, process: int, when: float) -> None:
        super().alive(process, when)
        self._last_sign_of_life[process] = when

    def follow(self, heard: JudgedFrame, message: Message) -> None:
        if heard.verdict is not Verdict.OWN:
            self.host.busy(self.message_time)
        if heard.verdict is Verdict.UNEXPECTED:
            self._garbage_heard = heard.time
        if heard.verdict is not Verdict.OFFER:
            return
        self._master_heard = heard.time
        self._has_heard_master = True
        self.presence.network_works(heard.time)
        if message.called == self.ids.available_time_slot:
            self._count_slot(message.caller, heard.time)
            self.report_registration(message.caller, True, heard.time)
            if self._periods.get(message.caller) == math.inf:
                self._last_sign_of_life[message.caller] = heard.time

    def _count_slot(self, process: int, time: float) -> None:
        self._last_slots[process] = time
        if process in self._this_cycle:
            self.host.measure(metrics.REGISTERED, len(self._this_cycle))
            self.host.measure(metrics.CYCLE, time - self._cycle_began)
            self._report_unregistered(time)
            self._this_cycle.clear()
        if not self._this_cycle:
            self._cycle_began = time
        self._this_cycle.add(process)

    def _report_unregistered(self, time: float) -> None:
        """One cycle without a slot proves nothing: its offer may have been lost."""
        if self._last_cycle is not None:
            asked = {part.process for _, part in self.registration_points}
            for process in asked - self._this_cycle - self._last_cycle:
                self.report_registration(process, False, time)
        self._last_cycle = set(self._this_cycle)
