"""Which messages to believe. Every mode and the decoder judge by these same rules.

Without a checksum, all that can be checked is the order of things:

- Only the master speaks unasked. An *offer* of its (a timeslot or a roam) allows one reply.
- A reply is whole before the slot ends, and is followed by silence or the next interrupt.
- In a timeslot, a user message names the slot's process as its caller.
- After a roam, only a registration counts, and only for the ID that was asked about.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from adapters.serialpower import codec, pace
from adapters.serialpower.codec import Message, Noise
from adapters.serialpower.settings import SerialPowerSettings

SLOT_MEMORY_S = 600.0
"""A process that has had a slot this recently is on a node, so it may not speak unasked."""


class Role(Enum):
    OFFER = auto()
    DATA = auto()
    """A message whose data is known to come from its caller."""
    SYSTEM = auto()
    OWN = auto()
    """What the bridge sent, if it is no offer."""
    UNEXPECTED = auto()
    NOISE = auto()


class Heard(NamedTuple):
    role: Role
    frame: Message | Noise
    time: float
    """When its last byte arrived."""
    offer: Message | None = None
    """The offer in whose slot it came."""
    fault: str = ""


class Traffic:
    """Follows a line. It has no clock: times are handed in."""

    def __init__(self, settings: SerialPowerSettings) -> None:
        self.offer: Message | None = None
        """The latest offer, unless something has followed it."""
        self._settings = settings
        self._ids = ids = settings.system
        self._offers = ids.offers()
        self._registry = (ids.register_sending_process, ids.unregister_sending_process)
        self._silence = pace.silence(settings)
        self._parser = codec.Parser(self._offers)
        self._last_byte = self._opened = self._closes = -math.inf
        self._is_master = False
        self._slot_times: dict[int, float] = {}
        self._cycled = False

    @property
    def is_idle(self) -> bool:
        return self._parser.is_idle

    @property
    def holds_message(self) -> bool:
        """Five bytes are in, and wait for what follows them."""
        return len(self._parser.pending) == codec.MESSAGE_BYTES

    @property
    def due(self) -> float:
        """When silence will decide about the bytes on hand. Call `feed` then, with none."""
        if self._parser.is_idle:
            return math.inf
        if self._parser.pending == codec.INTERRUPT:  # the real interrupt may outlast the guess
            return self._last_byte + max(self._silence, self._settings.timing.slot)
        return self._last_byte + self._silence

    def feed(self, time: float, data: bytes) -> list[Heard]:
        # A message that the next interrupt confirms keeps the time of its own last byte.
        confirmed = self.holds_message and data.startswith(codec.INTERRUPT)
        heard = self.flush() if confirmed or time >= self.due else []
        if data:
            self._last_byte = time
            heard += [self._judge(frame, time) for frame in self._parser.feed(data)]
        return heard

    def flush(self) -> list[Heard]:
        return [self._judge(frame, self._last_byte) for frame in self._parser.flush()]

    def sent(self, message: Message, time: float) -> list[Heard]:
        """The bridge began to send the message's four bytes at `time`."""
        heard = self.flush()
        offer, self.offer = self.offer, None
        if message.called not in self._offers:
            own_slot = offer if self._settings.mode == "node" else None
            return [*heard, Heard(Role.OWN, message, time, own_slot)]
        self._is_master = True
        self._open(message, time, codec.BODY_BYTES * pace.character(self._settings))
        return [*heard, Heard(Role.OFFER, message, time)]

    def _open(self, offer: Message, time: float, margin: float) -> None:
        self.offer = offer
        self._opened, self._closes = time, time + margin + self._settings.timing.slot
        if offer.called == self._ids.available_time_slot:
            self._cycled |= offer.caller in self._slot_times
            self._slot_times[offer.caller] = time

    def _judge(self, frame: Message | Noise, time: float) -> Heard:
        offer = self.offer if self._opened <= time <= self._closes else None
        if isinstance(frame, Noise):
            cut_off = frame.raw[0] == 0 and len(frame.raw) < codec.MESSAGE_BYTES
            return Heard(Role.NOISE, frame, time, offer, "cut off" if cut_off else "noise")
        self.offer = None
        if frame.called in self._offers:
            if self._is_master:
                return Heard(Role.UNEXPECTED, frame, time, None, "an echo, or another master")
            self._open(frame, time, self._settings.timing.latency)
            return Heard(Role.OFFER, frame, time)
        verdict = self._in_slot(frame, offer) if offer else self._unasked(frame, time)
        if isinstance(verdict, str):
            return Heard(Role.UNEXPECTED, frame, time, offer, verdict)
        return Heard(verdict, frame, time, offer)

    def _in_slot(self, message: Message, offer: Message) -> Role | str:
        ids = self._ids
        if offer.called != ids.available_time_slot:
            if message.called != ids.register_sending_process:
                return "no registration, after a roam"
            if offer.called == ids.roam_sending_process and message.low != offer.caller:
                return f"the roam was for {offer.caller}"
            return Role.SYSTEM
        if message.called in self._registry:
            return Role.SYSTEM
        if message.caller == offer.caller:
            return Role.DATA
        return Role.SYSTEM if message.called == ids.flash_led else f"in the slot of {offer.caller}"

    def _unasked(self, message: Message, time: float) -> Role | str:
        """Another master may run processes of its own, and those need no slot."""
        has_slots = time - self._slot_times.get(message.caller, -math.inf) < SLOT_MEMORY_S
        to_master = message.called in (*self._registry, self._ids.flash_led)
        if self._is_master or not self._cycled or has_slots or to_master:
            return "outside any slot"
        return Role.DATA
