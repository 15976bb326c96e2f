"""One process on a simulated PICAXE. Its behaviour and its values are invented."""

import math
import random
from collections import deque
from typing import Literal

TEMPERATURE_READING_S = 0.75
"""The document's figure for a DS18B20. The node hears nothing meanwhile."""
BETWEEN_READINGS_S = (3.0, 7.0)
BETWEEN_PRESSES_S = (5.0, 15.0)
PRESSED = 0x4F4B
"""The "OK" that the document's push-button sends."""

Kind = Literal["thermometer", "button", "receiver"]
Body = tuple[int, ...]
"""The called process, the caller and the data."""


class Process:
    """A simulated process on a node.

    A thermometer sends in every slot, a button when pressed, and a receiver never.
    """

    def __init__(self, number: int, kind: Kind, generator: random.Random) -> None:
        self.number = number
        self.kind = kind
        self.devices: set[str] = set()
        self.calls: deque[int] = deque([0])
        """The processes to which it sends, in turn."""
        self.query: Body | None = None
        """If set, a thermometer sends only after it has heard this called process and data."""
        self.asked = False
        self.answers_roams = kind != "receiver"
        self.received: deque[bytes] = deque(maxlen=100)
        """The data of the latest messages to it."""
        self.held: int | None = None
        """A thermometer's word, if it is held. A held button is never pressed by chance."""
        self.told: int | None = None
        """The last word that it received."""
        self.outbox: deque[Body] = deque(maxlen=100)
        self.connected_at = -math.inf
        self.wants_slots = False
        """A newcomer, which answers plug and play roams until it gets a slot."""
        self.measures = kind == "thermometer"
        """Whether its readings make it deaf."""
        self.busy_until = -math.inf
        self._random = generator
        self._next_reading = math.inf
        self._next_press: float | None = None

    def hears(self, now: float) -> bool:
        while self._next_reading <= now:
            if self.measures:
                self.busy_until = max(self.busy_until, self._next_reading + TEMPERATURE_READING_S)
            self._next_reading += self._random.uniform(*BETWEEN_READINGS_S)
        return now >= max(self.busy_until, self.connected_at)

    def queue(self, word: int) -> None:
        self.outbox.append((self.calls[0], self.number, word // 256, word % 256))
        self.calls.rotate(-1)

    def use_slot(self, now: float) -> Body | None:
        self.wants_slots = False
        if self._next_reading == math.inf:  # no sooner, or it could miss the master's only roam
            self._next_reading = now + self._random.uniform(0, BETWEEN_READINGS_S[1])
        if not self.outbox:
            if self.kind == "thermometer" and (self.asked or self.query is None):
                self.asked = False
                for _ in range(len(self.calls)):
                    self.queue(self._temperature() if self.held is None else self.held)
            elif self.kind == "button" and self.held is None and self._is_pressed(now):
                self.queue(PRESSED)
        return self.outbox.popleft() if self.outbox else None

    def _temperature(self) -> int:
        """In sixteenths of a degree, as READTEMP12 gives it. It stands until the next reading."""
        phase = self._next_reading / 20 + self.number
        return round(16 * (18 + self.number % 7 + 2 * math.sin(phase)))

    def _is_pressed(self, now: float) -> bool:
        due = self._next_press
        if due is None or now >= due:
            self._next_press = now + self._random.uniform(*BETWEEN_PRESSES_S)
        return due is not None and now >= due
