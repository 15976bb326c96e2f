"""The bridge on an open line: what it does alike as master, node and listener."""

import logging
import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict

from adapters.kit import EchoError, Line, TooLate
from adapters.serialpower import metrics, sources
from adapters.serialpower.driver.event_sender import EventSender
from adapters.serialpower.driver.presence import Presence
from adapters.serialpower.driver.transmitter import Transmitter
from adapters.serialpower.driver.writes import UnknownByte, WriteBuilder
from adapters.serialpower.protocol import timing
from adapters.serialpower.protocol.codec import Message, Noise
from adapters.serialpower.protocol.message_validator import JudgedFrame, MessageValidator, Verdict
from adapters.serialpower.protocol.scheduled_calls import CallSchedule, CallSequence
from adapters.serialpower.settings import Network
from bridge.model import Host, LinkError, Outcome, Write

log = logging.getLogger(__name__)

WARNING_INTERVAL_S = 600.0
MESSAGES_PER_DESTINATION = 5
"""Fewer messages to one process may all be others' with a flipped bit."""


class BaseRole(ABC):
    """Hears and sends messages, reports their data and counts their faults."""

    def __init__(
        self, bus: Network, host: Host, line: Line, events: EventSender, writes: WriteBuilder
    ) -> None:
        self.bus = bus
        self.settings = bus.settings
        self.ids = bus.settings.system
        self.host = host
        self.line = line
        self.validator = MessageValidator(bus.settings)
        self.senders = sources.Senders(bus)
        self.presence = Presence(bus, host, self.senders)
        self.message_time = timing.own_message(bus.settings)
        self.latency = timing.latency(bus.settings)
        self.transmitter = Transmitter(line, bus.settings)
        self.calls = CallSchedule(bus, host.now())
        self.writes = writes
        self.registration_points = sources.used(bus, "registered")
        self._events = events
        self._system = self.ids.by_number()
        self._warned: dict[str, float] = {}
        self._destinations: defaultdict[int, Counter[int]] = defaultdict(Counter)

    @abstractmethod
    async def run(self) -> None: ...

    @abstractmethod
    def follow(self, heard: JudgedFrame, message: Message) -> None:
        """Act on a message, once it has been counted and its data reported."""

    def follow_noise(self, heard: JudgedFrame, noise: Noise) -> None:  # noqa: B027 - optional
        """Act on bytes that are no message, once they have been counted."""

    async def listen(self, until: float) -> bool:
        """Handle the next bytes, or the silence up to `until`. True if there were bytes."""
        until = min(until, self.validator.due)
        data = await self.line.read(until)
        self._handle(self.validator.feed(self.line.arrived if data else until, data))
        return bool(data)

    async def send(
        self, message: Message, deadline: float = math.inf, slot_end: float = math.inf
    ) -> float:
        """Send as `Transmitter.send` does, and tell the validator or count the fault."""
        message = message.padded(self.settings.data_bytes)
        try:
            began = await self.transmitter.send(message, deadline, slot_end)
        except EchoError as error:
            self.host.link_error(None, LinkError.FRAMING)
            self.warn(f"{self.settings.port}: {error}")
            raise
        self._handle(self.validator.sent(message, began))
        return began

    async def write(self, write: Write, slot_end: float = math.inf) -> None:
        """Send a write to a `to` source, and finish it."""
        try:
            message, remark = self.writes.prepare(write)
        except UnknownByte as error:
            self.host.finish(write, Outcome.REJECTED, str(error))
            return
        in_doubt = self.writes.sending(write)
        try:
            if await self.deliver(write, message, slot_end, remark):
                self.writes.sent(write)
                if remark:
                    self.warn(f"{write.device}: {remark}", topic=f"bytes for {message.called}")
        finally:
            if self.transmitter.sent_only_interrupt:
                self.writes.not_sent(in_doubt)
            self.writes.save_soon()

    async def deliver(
        self, write: Write, message: Message, slot_end: float, remark: str | None = None
    ) -> bool:
        """Send a write's message, and finish the write. True if its outcome is `sent`."""
        host, started = self.host, self.host.now()
        unsent_because = "the port was lost"
        try:
            await self.send(message, write.deadline, slot_end)
        except TooLate as error:
            unsent_because = str(error)
            return False
        except EchoError as error:
            host.finish(write, Outcome.FAILED, str(error))
            return False
        finally:
            if self.transmitter.sent_only_interrupt:
                host.not_sent(write, unsent_because)
        await self.line.drain()
        host.requested(write.device, host.now() - started)
        if doubt := self.slot_doubt(slot_end):
            host.finish(write, Outcome.FAILED, doubt)
            return False
        host.finish(write, Outcome.SENT, remark)
        return True

    def slot_doubt(self, slot_end: float) -> str | None:
        """Why the message that has just left may have missed its slot."""
        return None

    async def call(self, sequence: CallSequence, slot_end: float = math.inf) -> None:
        """Send the next message of a query or of the configuration."""
        host, started, message = self.host, self.host.now(), sequence.message
        try:
            await self.send(message, slot_end=slot_end)
        except TooLate:
            return  # it stays due
        except EchoError:
            if sequence.device is None:
                self.warn(f"the configuration for process {message.called} may not have arrived")
        ended = max(host.now(), started + self.message_time)
        sequence.advance(ended)
        if sequence.device:
            host.requested(sequence.device, ended - started)
        else:
            host.busy(ended - started)

    def report_registration(self, process: int, registered: bool, when: float) -> None:
        for key, part in self.registration_points:
            if part.process == process:
                self.host.report(key, {f"registered.{process}": registered}, when)

    def device_of(self, offer: Message | None) -> str | None:
        """The first device that reads the process to which an offer went."""
        if offer is None or offer.called == self.ids.roam_plug_and_play:
            return None
        return next(iter(self.senders.devices.get(offer.caller, ())), None)

    def warn(self, text: str, topic: str | None = None) -> None:
        """For a fault that would otherwise be logged with every message."""
        if self.host.now() - self._warned.get(topic or text, -math.inf) >= WARNING_INTERVAL_S:
            self._warned[topic or text] = self.host.now()
            log.warning("%s", text)

    def alive(self, process: int, when: float) -> None:
        self.presence.heard(process, when)

    def _handle(self, batch: list[JudgedFrame]) -> None:
        for heard in batch:
            self._count(heard)
            message = heard.frame
            if isinstance(message, Noise):
                self.follow_noise(heard, message)
                continue
            if heard.verdict is Verdict.DATA:
                self._report(message, heard.time)
            elif heard.verdict is Verdict.LATE:
                self._tell_late(heard)
            process = self._proved_alive(heard, message)
            if process in self.senders.devices:
                self.alive(process, heard.time)
            self.follow(heard, message)

    def _count(self, heard: JudgedFrame) -> None:
        verdict, frame, _, offer, _ = heard
        slot = self.ids.available_time_slot
        if isinstance(frame, Noise):
            # A stray byte says nothing about the process in whose slot it falls.
            device = None if frame.is_stray else self.device_of(offer)
            self.host.link_error(device, LinkError.FRAMING)
        elif verdict in (Verdict.UNEXPECTED, Verdict.LATE):
            self.host.link_error(self.device_of(offer), LinkError.UNEXPECTED)
        elif offer and offer.called == slot:
            self.host.measure(metrics.USED_SLOTS)
        elif verdict is Verdict.OFFER and frame.called == slot:
            self.host.measure(metrics.SLOTS)

    def _report(self, message: Message, time: float) -> None:
        for key, values in self.senders.readings(message):
            self.host.report(key, values, time)
        for key in self.senders.want_events(message):
            self._events.add(key, message, time)
        self.writes.overheard(message)
        if message.called not in self._system and self.senders.ignores_destination(message.caller):
            self._notice_destination(message.caller, message.called)

    def _notice_destination(self, process: int, destination: int) -> None:
        """Say once if a point mixes the messages of one process to several others."""
        counts = self._destinations[process]
        counts[destination] += 1
        if counts[destination] != MESSAGES_PER_DESTINATION:
            return
        others = [n for n, count in counts.items() if count >= MESSAGES_PER_DESTINATION]
        if len(others) == 2:
            log.warning(
                "process %d sends to both %d and %d, and from.%d shows whichever came last. "
                "If they differ in meaning, use a source such as from.%d.to.%d.word",
                *(process, *others, process, process, others[0]),
            )

    def _tell_late(self, heard: JudgedFrame) -> None:
        remedy = (
            f"if the port is slow, raise latency (now {self.latency * 1000:.0f}ms); "
            f"if the node is, raise timing.slot (now {self.settings.timing.slot * 1000:.0f}ms)"
        )
        self.warn(f"messages come late, after their slot, and are dropped: {remedy}")
        if heard.offer and heard.offer.caller in self.senders.devices:
            cause = f"its messages come late, after their slot: {remedy}"
            self.presence.suspect(heard.offer.caller, cause, heard.time)

    def _proved_alive(self, heard: JudgedFrame, message: Message) -> int | None:
        if heard.verdict is Verdict.DATA:
            return message.caller
        if heard.verdict is not Verdict.SYSTEM or heard.offer is None:
            return None
        if heard.offer.called != self.ids.available_time_slot:
            return message.low
        return message.caller if message.caller == heard.offer.caller else None
