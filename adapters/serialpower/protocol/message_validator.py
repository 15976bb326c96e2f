"""Which messages to believe. Every mode and the decoder judge by these same rules.

Without a checksum, all that can be checked is the order of things:

- Only the master speaks unasked. An *offer* of its (a timeslot or a roam) allows one reply.
- A reply arrives before the next offer, and no later than the slot and the port's latency allow.
- It is followed by silence or the next interrupt. One stray 00 or FF may lie on either side.
- In a timeslot, a user message names the slot's process as its caller.
- After a roam, only a registration counts, and only for the ID that was asked about.

A message that would have answered an earlier offer is *late*. It is never believed, because one
flipped bit in the caller of a punctual message looks the same.
"""

import math
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from adapters.serialpower.protocol import codec, timing
from adapters.serialpower.protocol.codec import Message, Noise
from adapters.serialpower.settings import SerialPowerSettings

SLOT_MEMORY_S = 600.0
"""A process that has had a slot this recently is on a node, so it may not speak unasked."""
LATE_WITHIN_S = 2.0
"""A message counts as late if its offer went unanswered at most this long ago."""
REMEMBERED_OFFERS = 64
STRAY_MEMORY_S = 60.0
STRAYS_UNTIL_EXPECTED = 3
"""After this many replies in a row with one stray byte behind them, the next is expected to."""


class Verdict(Enum):
    """What a frame turned out to be."""

    OFFER = auto()
    DATA = auto()
    """A message whose data is known to come from its caller."""
    SYSTEM = auto()
    OWN = auto()
    """What the bridge sent, if it is no offer."""
    LATE = auto()
    UNEXPECTED = auto()
    NOISE = auto()


class JudgedFrame(NamedTuple):
    """A frame, and the verdict on it."""

    verdict: Verdict
    frame: Message | Noise
    time: float
    """When its last byte arrived."""
    offer: Message | None = None
    """The offer in whose slot it came; for a late message, the offer that it answers."""
    fault: str = ""


class _TrailingStray:
    """Follows whether the line adds a stray byte behind every reply.

    On such a line, a reply that has lost a byte still has the right length, and ends in the stray
    byte. It can be told from a whole one only by the stray byte that does not follow it.
    """

    def __init__(self, within: float) -> None:
        self._within = within
        self._reply_time: float | None = None
        self._byte = 0
        self._count = 0

    def reply(self, time: float) -> None:
        if self._reply_time is not None:  # nothing followed the one before
            self._count = 0
        self._reply_time = time

    def noise(self, noise: Noise, time: float) -> None:
        if self._reply_time is None or not noise.is_stray or time > self._reply_time + self._within:
            return
        if noise.raw[0] != self._byte:
            self._byte, self._count = noise.raw[0], 0
        self._count += 1
        self._reply_time = None

    def may_end(self, message: Message) -> bool:
        """Whether the last byte of a message that silence followed may be the stray one."""
        expected = self._count >= STRAYS_UNTIL_EXPECTED and self._reply_time is None
        return expected and message.data[-1] == self._byte


class MessageValidator:
    """Gives a verdict on each frame of a line. It has no clock: times are handed in."""

    def __init__(self, settings: SerialPowerSettings) -> None:
        self.offer: Message | None = None
        """The latest offer, unless a message has followed it."""
        self._settings = settings
        self._ids = ids = settings.system
        self._offers = ids.offers()
        self._registry = (ids.register_sending_process, ids.unregister_sending_process)
        self._silence = timing.silence(settings)
        self._latency = timing.latency(settings)
        self._parser = codec.Parser(self._offers, ids.by_number(), settings.data_bytes)
        self._trailing = _TrailingStray(settings.timing.gap)
        self._last_byte = self._opened = self._slot_ends = self._closes = -math.inf
        self._unanswered: deque[tuple[Message, float]] = deque(maxlen=REMEMBERED_OFFERS)
        self._last_stray_zero = -math.inf
        self._is_master = False
        self._slot_times: dict[int, float] = {}
        self._cycled = False

    @property
    def is_idle(self) -> bool:
        return self._parser.is_idle

    @property
    def is_quiet(self) -> bool:
        """Whether at most a stray byte has arrived since the last message.

        A 00 may also begin a message, so it passes only on a line that has had stray ones lately.
        """
        if self._parser.held == codec.INTERRUPT:
            return self._last_byte - self._last_stray_zero < STRAY_MEMORY_S
        return self._parser.held in (b"", b"\xff")

    @property
    def holds_message(self) -> bool:
        """Whether a message's bytes are all in, and wait for what follows them."""
        return len(self._parser.pending) >= self._parser.length

    @property
    def due(self) -> float:
        """When silence will decide about the bytes on hand. Call `feed` then, with none."""
        if self._parser.is_idle:
            return math.inf
        # A real interrupt may outlast the guess.
        if self._parser.pending in (codec.INTERRUPT, 2 * codec.INTERRUPT):
            return self._last_byte + max(self._silence, self._settings.timing.slot)
        return self._last_byte + self._silence

    def feed(self, time: float, data: bytes) -> list[JudgedFrame]:
        heard = self.flush() if time >= self.due else []
        for byte in data:
            self._tell_parser_what_to_expect(time)
            # A message that this byte confirms keeps the time of its own last byte.
            ended = self._last_byte if self.holds_message else time
            for frame in self._parser.feed(bytes([byte])):
                is_offer = isinstance(frame, Message) and frame.called in self._offers
                heard.append(self._judge(frame, time if is_offer else ended))
            self._last_byte = time
        return heard

    def flush(self) -> list[JudgedFrame]:
        frames = self._parser.flush()
        if frames and isinstance(last := frames[-1], Message) and self._trailing.may_end(last):
            frames[-1] = Noise(last.encode())
            self._trailing.reply(self._last_byte)
        return [self._judge(frame, self._last_byte) for frame in frames]

    def sent(self, message: Message, time: float) -> list[JudgedFrame]:
        """The bridge began to send the bytes after the message's interrupt at `time`."""
        heard = self.flush()
        if message.called not in self._offers:
            offer, self.offer = self.offer, None
            own_slot = offer if self._settings.mode == "node" else None
            return [*heard, JudgedFrame(Verdict.OWN, message, time, own_slot)]
        self._is_master = True
        self._open(message, time, time + timing.body(self._settings))
        return [*heard, JudgedFrame(Verdict.OFFER, message, time)]

    def _tell_parser_what_to_expect(self, time: float) -> None:
        offer, parser = self.offer, self._parser
        if offer is None or offer.called != self._ids.available_time_slot:
            parser.expected_caller = None
            return
        parser.expected_caller = offer.caller
        # If 0 is the ID of a slot, the next one has the highest ID where a reply after a stray 00
        # has its caller. A node could not use that slot if the parser waited to see which it is.
        parser.offer_looks_alike = not self._is_master and offer.high == offer.caller
        if parser.offer_looks_alike and 0 in self._offers and time > self._slot_ends:
            parser.expected_caller = None

    def _open(self, offer: Message, time: float, slot_begins: float) -> None:
        times = self._settings.timing
        self.offer, self._opened = offer, time
        self._slot_ends = slot_begins + times.slot
        self._closes = self._slot_ends + self._latency
        if self._is_master:
            # The line stays free until the reply is whole, so nothing else can have earned it.
            self._closes += times.gap + timing.message(self._settings)
        self._unanswered.append((offer, time))
        if offer.called == self._ids.available_time_slot:
            self._cycled |= offer.caller in self._slot_times
            self._slot_times[offer.caller] = time

    def _judge(self, frame: Message | Noise, time: float) -> JudgedFrame:
        offer = self.offer if self._opened <= time <= self._closes else None
        if isinstance(frame, Noise):
            self._trailing.noise(frame, time)
            if frame.is_stray and 0 in frame.raw:
                self._last_stray_zero = time
            return JudgedFrame(Verdict.NOISE, frame, time, offer, self._describe(frame))
        if frame.called in self._offers:
            self.offer = None
            if self._is_master:
                self._unanswered.clear()  # this, and not lateness, spoils the reply that follows
                return JudgedFrame(
                    Verdict.UNEXPECTED, frame, time, None, "an echo, or another master"
                )
            self._open(frame, time, time)
            return JudgedFrame(Verdict.OFFER, frame, time)
        self.offer = None
        self._trailing.reply(time)
        finding = self._in_slot(frame, offer) if offer else self._unasked(frame, time)
        if isinstance(finding, Verdict):
            if offer:
                self._unanswered.pop()
            return JudgedFrame(finding, frame, time, offer)
        if earlier := self._answered_late(frame, time):
            return JudgedFrame(Verdict.LATE, frame, time, earlier, finding)
        return JudgedFrame(Verdict.UNEXPECTED, frame, time, offer, finding)

    def _describe(self, noise: Noise) -> str:
        if noise.is_stray:
            return "stray byte"
        if noise.raw[0] == 0 and len(noise.raw) < self._parser.length:
            return "cut off"
        return "noise"

    def _answered_late(self, message: Message, time: float) -> Message | None:
        if self._settings.mode == "node" and message.caller == self._settings.process_id:
            return None  # it is the bridge's own echo
        for offer, offered in reversed(self._unanswered):
            if time - offered > LATE_WITHIN_S + self._settings.timing.slot + self._latency:
                break
            if offer.called == self._ids.available_time_slot:
                fits = message.caller == offer.caller
            else:
                fits = isinstance(self._in_slot(message, offer), Verdict)
            if fits:
                return offer
        return None

    def _in_slot(self, message: Message, offer: Message) -> Verdict | str:
        """The verdict on a message that came in an offer's slot, or what is wrong with it."""
        ids = self._ids
        if offer.called != ids.available_time_slot:
            if message.called != ids.register_sending_process:
                return "no registration, after a roam"
            if offer.called == ids.roam_sending_process and message.low != offer.caller:
                return f"the roam was for {offer.caller}"
            return Verdict.SYSTEM
        if message.called in self._registry:
            return Verdict.SYSTEM
        if message.caller == offer.caller:
            return Verdict.DATA
        return (
            Verdict.SYSTEM if message.called == ids.flash_led else f"in the slot of {offer.caller}"
        )

    def _unasked(self, message: Message, time: float) -> Verdict | str:
        """Another master may run processes of its own, and those need no slot."""
        has_slots = time - self._slot_times.get(message.caller, -math.inf) < SLOT_MEMORY_S
        to_master = message.called in (*self._registry, self._ids.flash_led)
        if self._is_master or not self._cycled or has_slots or to_master:
            return "outside any slot"
        return Verdict.DATA
