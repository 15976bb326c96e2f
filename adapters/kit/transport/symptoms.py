"""Collects the signs of what is wrong with a line, and weighs them for each device.

A turn is one transmission and what is heard until the next. The driver ends it by reporting an
answer or a link error. On a polled line the rules are:

- A failed turn in which a message was heard is DAMAGED. Otherwise it is NOTHING.
- A message that begins after its turn has ended is LATE, if a recent request is still without a
  reply. If none is, nobody asked for it, which is a sign of an OTHER_MASTER.

Where devices speak unasked, only the driver's link errors and notes count. The echo and the gaps
between runs are judged on every line. One sign proves nothing, unless the driver has noted it.
"""

import asyncio
import logging
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from enum import StrEnum

from adapters.kit.transport.echo import STRAY_BYTES
from adapters.kit.transport.port import LineSettings
from bridge.model import LinkError

log = logging.getLogger(__name__)

SIGNS_KEPT = 12
SIGNS_NEEDED = 2
LINE_MEMORY_S = 60.0
"""How long a sign counts that belongs to no one device."""
LATEST_REPLY_S = 10.0
_SHORTEST_SILENCE_S = 0.05
_LONGEST_MESSAGE_S = 1.0
_HEARD_BYTES_KEPT = 64
_LONG_GAPS_BEFORE_WARNING = 3
_GAP_WARNING_INTERVAL_S = 3600.0


class Symptom(StrEnum):
    """What was heard in place of an answer. Each explains those below it, so the first wins."""

    NO_ECHO = "no_echo"
    OWN_ECHO = "own_echo"
    LONG_GAPS = "long_gaps"
    OTHER_MASTER = "other_master"
    LATE = "late"
    DAMAGED = "damaged"
    NOTHING = "nothing"


def is_message(data: bytes) -> bool:
    """False for what drivers leave when they turn round or power up: 00s and FFs, or one byte."""
    return len(data) > 1 and bool(data.translate(None, STRAY_BYTES))


class SymptomLog:
    """What one open line has heard. `Line` feeds it bytes, and `Diagnosis` the driver's reports."""

    def __init__(self, settings: LineSettings, latency: float) -> None:
        self.settings = settings
        self.latency = latency
        self.on_sign: Callable[[Symptom, str | None], None] = lambda symptom, device: None
        self._now = asyncio.get_running_loop().time
        self._polled = settings.polled and settings.transmit
        self._silence = max(_SHORTEST_SILENCE_S, 10 * settings.char_time, latency)
        self._of_device: defaultdict[str, deque[Symptom]] = defaultdict(
            lambda: deque(maxlen=SIGNS_KEPT)
        )
        self._of_line: defaultdict[Symptom, deque[float]] = defaultdict(
            lambda: deque(maxlen=SIGNS_NEEDED)
        )
        self._in_turn = False
        self._unanswered: deque[tuple[float, str]] = deque(maxlen=SIGNS_KEPT)
        self._heard = b""
        """The start of what was heard in this turn, or of the latest message after it."""
        self._judged = False
        """True once the message in `_heard` has been counted as a reply or as a sign."""
        self._message_began = self._last_heard = -math.inf
        self._expected_echo = b""
        self._echo_warned = False
        self._last_good_echo = -math.inf
        self._long_gaps: deque[bool] = deque(maxlen=SIGNS_KEPT)
        self._gap_warned = -math.inf

    # The verdict

    def verdict(self, device: str) -> Symptom:
        """Return the first symptom of which there are enough signs, for this device or its line."""
        signs = Counter(self._of_device[device])
        for symptom, times in self._of_line.items():
            signs[symptom] += sum(time > self._now() - LINE_MEMORY_S for time in times)
        for symptom in Symptom:
            if signs[symptom] >= SIGNS_NEEDED:
                return symptom
        return Symptom.NOTHING

    def note(self, symptom: Symptom, device: str | None = None, *, certain: bool = False) -> None:
        """Count one sign, of a device or of the line. A `certain` one is enough by itself."""
        for _ in range(SIGNS_NEEDED if certain else 1):
            if device:
                self._of_device[device].append(symptom)
            else:
                self._of_line[symptom].append(self._now())
        self.on_sign(symptom, device)

    # What the driver reports

    def answered(self, device: str) -> None:
        self._end_turn()
        self._of_device.pop(device, None)
        self._of_line.pop(Symptom.DAMAGED, None)

    def failed(self, device: str, kind: str) -> None:
        """An attempt has failed. `device` is empty if none can be blamed."""
        if not self._polled or not device:
            if kind in (LinkError.CHECKSUM, LinkError.FRAMING):
                self.note(Symptom.DAMAGED, device)
            elif kind == LinkError.TIMEOUT and device:
                self.note(Symptom.NOTHING, device)
        elif self._in_turn:
            self._end_turn()
            self._unanswered.append((self._now(), device))
            self.note(Symptom.DAMAGED if is_message(self._heard) else Symptom.NOTHING, device)

    def _end_turn(self) -> None:
        if self._in_turn:
            self._in_turn = False
            self._judged = is_message(self._heard)

    # What the line sees

    def sent(self, data: bytes) -> None:
        self._in_turn = True
        self._heard = b""
        self._expected_echo = b"" if self.settings.echo else data

    def received(self, data: bytes) -> None:
        if self._expected_echo:
            data = self._without_own_echo(data)
        if not data or not self._polled:
            return
        now = self._now()
        after_silence = now - self._last_heard > self._silence
        endless = now - self._message_began > _LONGEST_MESSAGE_S
        self._last_heard = now
        if after_silence or endless:
            self._message_began = now
            if not self._in_turn:
                self._heard = b""
                self._judged = False
        self._heard = (self._heard + data)[:_HEARD_BYTES_KEPT]
        if not self._in_turn and not self._judged and is_message(self._heard):
            self._judged = True
            self._heard_unasked()

    def _heard_unasked(self) -> None:
        if self._unanswered and self._unanswered[-1][0] > self._now() - LATEST_REPLY_S:
            self.note(Symptom.LATE, self._unanswered.pop()[1])
        else:
            self.note(Symptom.OTHER_MASTER)

    def _without_own_echo(self, data: bytes) -> bytes:
        """Notice an echo that the settings do not expect, and return the bytes after it."""
        shared = min(len(data), len(self._expected_echo))
        if data[:shared] != self._expected_echo[:shared]:
            self._expected_echo = b""
            self._of_line.pop(Symptom.OWN_ECHO, None)
            return data
        self._expected_echo = self._expected_echo[shared:]
        if not self._expected_echo:
            self.note(Symptom.OWN_ECHO)
            if len(self._of_line[Symptom.OWN_ECHO]) == SIGNS_NEEDED and not self._echo_warned:
                self._echo_warned = True
                log.warning("%s hears what it sends: set echo: true", self.settings.port)
        return data[shared:]

    def echoed(self, *, intact: bool) -> None:
        """The wait for an expected echo has ended."""
        if intact:
            self._last_good_echo = self._now()
            self._of_line.pop(Symptom.NO_ECHO, None)
        elif self._now() - self._last_good_echo < LATEST_REPLY_S:
            self.note(Symptom.DAMAGED)  # The line does echo, so this was a collision or noise.
        else:
            self.note(Symptom.NO_ECHO)

    def measured_gap(self, gap: float) -> None:
        """The longest idle time inside the message that has just been sent."""
        limit = self.settings.max_gap
        if limit is None:
            return
        self._long_gaps.append(gap > limit)
        if gap <= limit:
            self._of_line.pop(Symptom.LONG_GAPS, None)
            return
        self.note(Symptom.LONG_GAPS)
        often = sum(self._long_gaps) >= _LONG_GAPS_BEFORE_WARNING
        if often and self._now() - self._gap_warned > _GAP_WARNING_INTERVAL_S:
            self._gap_warned = self._now()
            log.warning(
                "%s left a gap of up to %.1f ms inside a request, and the devices allow %.1f ms. "
                "%d of the last %d requests were over that limit: use a built-in UART",
                self.settings.port,
                gap * 1000,
                limit * 1000,
                sum(self._long_gaps),
                len(self._long_gaps),
            )
