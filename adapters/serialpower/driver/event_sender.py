"""Hands events to the core without making the bus wait for the disk."""

import logging
from collections import deque

from adapters.serialpower import metrics, sources
from adapters.serialpower.protocol.codec import Message
from bridge.model import Host, Wakeup

log = logging.getLogger(__name__)

MAX_WAITING_EVENTS = 1000
"""Beyond this, new events are dropped and counted."""


class EventSender:
    """A bounded queue of the messages that become events."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._waiting: deque[tuple[str, Message, float]] = deque()
        self._added = Wakeup()
        self._overflowing = False

    def add(self, device: str, message: Message, heard: float) -> None:
        host = self._host
        if len(self._waiting) < MAX_WAITING_EVENTS:
            self._waiting.append((device, message, host.utc() - (host.now() - heard)))
            self._added.fire()
            return
        host.measure(metrics.DROPPED_EVENTS)
        if not self._overflowing:
            self._overflowing = True
            log.warning("%d events wait to be stored, so new ones are dropped", MAX_WAITING_EVENTS)

    async def run(self) -> None:
        while True:
            while not self._waiting:
                self._overflowing = False
                await self._added.wait()
            device, message, utc = self._waiting.popleft()
            fields: dict[str, int | str] = {
                "from": message.caller,
                "to": message.called,
                "word": message.word,
                "high": message.high,
                "low": message.low,
            }
            if message.extra:
                fields["data"] = message.data.hex().upper()
            await self._host.emit(device, sources.EVENT_TYPE, fields, utc=utc)
