"""The bridge on an open line: what it does alike as master, node and listener."""

import logging
import math
from abc import ABC, abstractmethod

from adapters.kit import EchoError, Line, TooLate
from adapters.serialpower import metrics, pace
from adapters.serialpower.codec import Message
from adapters.serialpower.events import Events
from adapters.serialpower.outputs import Outputs
from adapters.serialpower.presence import Presence
from adapters.serialpower.settings import Network
from adapters.serialpower.sources import Senders
from adapters.serialpower.traffic import Heard, Role, Traffic
from adapters.serialpower.transmitter import Transmitter
from bridge.model import Host, LinkError, Outcome, Write

log = logging.getLogger(__name__)

WARNING_INTERVAL_S = 600.0


class Station(ABC):
    def __init__(
        self, bus: Network, host: Host, line: Line, events: Events, outputs: Outputs
    ) -> None:
        self.bus = bus
        self.settings = bus.settings
        self.ids = bus.settings.system
        self.host = host
        self.line = line
        self.traffic = Traffic(bus.settings)
        self.senders = Senders(bus)
        self.presence = Presence(bus, host, self.senders)
        self.message_time = pace.message(bus.settings)
        self.transmitter = Transmitter(line, bus.settings)
        self._events = events
        self._outputs = outputs
        self._warned: dict[str, float] = {}

    @abstractmethod
    async def run(self) -> None: ...

    @abstractmethod
    def follow(self, heard: Heard, message: Message) -> None:
        """Act on a message, once it has been counted and its data reported."""

    async def listen(self, until: float) -> bool:
        """Handle the next bytes, or the silence up to `until`. True if there were bytes."""
        until = min(until, self.traffic.due)
        data = await self.line.read(until)
        self._handle(self.traffic.feed(self.line.arrived if data else until, data))
        return bool(data)

    async def send(
        self, message: Message, deadline: float = math.inf, slot_end: float = math.inf
    ) -> float:
        """Like `Transmitter.send`, and keeps the books."""
        try:
            began = await self.transmitter.send(message, deadline, slot_end)
        except EchoError as error:
            self.host.link_error(None, LinkError.FRAMING)
            self.warn(f"{self.settings.port}: {error}")
            raise
        self._handle(self.traffic.sent(message, began))
        return began

    async def write(self, write: Write, slot_end: float = math.inf) -> None:
        message, started = self._outputs.message(write), self.host.now()
        try:
            await self.send(message, write.deadline, slot_end)
        except TooLate as error:
            self.host.finish(write, Outcome.FAILED, f"not sent: {error}")
        except EchoError as error:
            self.host.finish(write, Outcome.FAILED, str(error))
        else:
            await self.line.drain()
            self._outputs.sent(message)
            self.host.requested(write.device, self.host.now() - started)
            self.host.finish(write, Outcome.SENT)

    def device_of(self, offer: Message | None) -> str | None:
        """The first device that reads the process to which an offer went."""
        if offer is None or offer.called == self.ids.roam_plug_and_play:
            return None
        return next(iter(self.senders.devices.get(offer.caller, ())), None)

    def warn(self, text: str) -> None:
        """For a fault that would otherwise be logged with every message."""
        if self.host.now() - self._warned.get(text, -math.inf) >= WARNING_INTERVAL_S:
            self._warned[text] = self.host.now()
            log.warning("%s", text)

    def _handle(self, batch: list[Heard]) -> None:
        host, slot = self.host, self.ids.available_time_slot
        for heard in batch:
            role, frame, time, offer, _ = heard
            if role in (Role.NOISE, Role.UNEXPECTED):
                kind = LinkError.FRAMING if role is Role.NOISE else LinkError.UNEXPECTED
                host.link_error(self.device_of(offer), kind)
            elif offer and offer.called == slot:
                host.measure(metrics.USED_SLOTS)
            if not isinstance(frame, Message):
                continue
            if role is Role.OFFER and frame.called == slot:
                host.measure(metrics.SLOTS)
            elif role is Role.DATA:
                for key, values in self.senders.readings(frame):
                    host.report(key, values, time)
                for key in self.senders.want_events(frame.caller):
                    self._events.add(key, frame, time)
            if (process := self._proved_alive(heard, frame)) in self.senders.devices:
                self.alive(process, time)
            self.follow(heard, frame)

    def alive(self, process: int, when: float) -> None:
        self.presence.heard(process, when)

    def _proved_alive(self, heard: Heard, message: Message) -> int | None:
        if heard.role is Role.DATA:
            return message.caller
        if heard.role is not Role.SYSTEM or heard.offer is None:
            return None
        if heard.offer.called != self.ids.available_time_slot:
            return message.low
        return message.caller if message.caller == heard.offer.caller else None
