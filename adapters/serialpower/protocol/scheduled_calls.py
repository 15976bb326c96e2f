"""The messages that the bridge sends by itself: configuration and queries. It has no clock."""

import math
from dataclasses import dataclass

from adapters.serialpower.protocol import timing
from adapters.serialpower.protocol.codec import Message
from adapters.serialpower.settings import Call, Network


@dataclass(slots=True)
class CallSequence:
    """A list of calls that are sent in order: once, or in every period."""

    calls: tuple[Call, ...]
    caller: int
    period: float = math.inf
    device: str | None = None
    due: float = -math.inf
    _next: int = 0
    _began: float = -math.inf

    @property
    def message(self) -> Message:
        call = self.calls[self._next]
        return Message.with_data(call.to, self.caller, bytes(call.data))

    def start(self, now: float) -> None:
        self._next = 0
        self.due = now + self.calls[0].after if self.calls else math.inf

    def advance(self, sent: float) -> None:
        """The due message has left the line at `sent`."""
        if self._next == 0:
            self._began = self.due
        self._next = (self._next + 1) % len(self.calls)
        self.due = sent + self.calls[self._next].after
        if self._next == 0:
            self.due = max(self.due, self._began + self.period)


class CallSchedule:
    """Says which message is due. No query goes out before the configuration is complete.

    The bridge cannot know what a call does to a node, so a read-only bus sends none.
    """

    def __init__(self, bus: Network, now: float) -> None:
        settings = bus.settings
        caller = settings.process_id or 0
        self._configuration = CallSequence((), caller)
        self._queries: list[CallSequence] = []
        if not settings.read_only and settings.mode != "listen":
            self._configuration = CallSequence(settings.manager.configure, caller)
            for device in bus.devices:
                if device.settings.query:
                    period = timing.query_period(bus, device.settings)
                    self._queries.append(
                        CallSequence(device.settings.query, caller, period, device.key)
                    )
        self.restart(now)

    @property
    def is_configured(self) -> bool:
        return self._configuration.due == math.inf

    @property
    def next_time(self) -> float:
        return self._earliest().due

    def restart(self, now: float) -> None:
        """The network has powered up, so its nodes have forgotten what they were told."""
        for sequence in (self._configuration, *self._queries):
            sequence.start(now)

    def due(self, now: float) -> CallSequence | None:
        sequence = self._earliest()
        return sequence if sequence.due <= now else None

    def _earliest(self) -> CallSequence:
        if not self.is_configured or not self._queries:
            return self._configuration
        return min(self._queries, key=lambda sequence: sequence.due)
