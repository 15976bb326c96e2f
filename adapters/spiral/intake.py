"""What becomes of each frame that is heard: readings, signs of life, or a counted error."""

import logging
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Literal

from adapters.spiral import metrics, sources
from adapters.spiral.backlog import Backlog
from adapters.spiral.codec import Frame
from adapters.spiral.decoder import SpiralDecoder, wrong_size
from adapters.spiral.ear import Heard
from adapters.spiral.messages import FROM_CENTRAL, REPLY_TO, Message, Purpose
from adapters.spiral.settings import Spiral
from bridge.model import Host, LinkError

log = logging.getLogger(__name__)

MAX_WARNINGS = 100
MISREAD_BEFORE_WARNING = 5


@dataclass(eq=False)
class Wanted:
    """A reply that the driver is waiting for."""

    key: str
    request: Message
    length: int
    """Of the reply, in characters. Zero if there is none."""
    state: Literal["open", "answered", "spoiled", "ambiguous"] = "open"
    """Ambiguous: an acknowledgement came that may be that of an earlier write."""


class Intake:
    """A frame names its station, so its data is good whenever it comes, asked for or not."""

    def __init__(self, bus: Spiral, host: Host) -> None:
        self.wanted: Wanted | None = None
        self.last_sent = b""
        self.heard_at: dict[str, float] = {}
        self._host = host
        self._settings = bus.settings
        self._char_time = bus.settings.line().char_time
        self._devices = {device.settings.address: device for device in bus.devices}
        self._decoder = SpiralDecoder(bus)
        self._backlogs: dict[tuple[str, Purpose], Backlog] = defaultdict(
            lambda: Backlog(bus.settings.lateness())
        )
        self._unacknowledged = {device.key: deque[tuple[float, Wanted]]() for device in bus.devices}
        self._misread = 0
        self._warned: set[str] = set()

    def expect(self, wanted: Wanted) -> None:
        """A request is about to leave. On a busy host, its reply is read before `send` returns."""
        reply, when = REPLY_TO[wanted.request.purpose], self._host.now()
        self.wanted = wanted
        if wanted.state != "answered":
            wanted.state = "open"
        if reply is Purpose.RELAY_REPLY:
            self._owed(wanted.key, when).append((when, wanted))
        else:
            self._backlogs[wanted.key, reply].ask(when)

    def owes_for(self, key: str) -> float:
        """For how much longer the station may still acknowledge a write."""
        owed = self._owed(key, now := self._host.now())
        return owed[-1][0] + self._settings.lateness() - now if owed else 0.0

    def take(self, heard: Heard) -> None:
        raw, frame, message = heard.piece.raw, heard.frame, heard.message
        if raw == self.last_sent:
            return  # an echo; the line names the setting for it
        if self.wanted is None:  # otherwise the request accounts for this time
            self._host.busy(len(raw) * self._char_time)
        if error := heard.error:
            self._drop(heard, error)
        elif isinstance(frame, Frame) and message:
            self._misread = 0
            if message.purpose in FROM_CENTRAL:
                self._overhear(heard, frame, message)
            else:
                self._accept(heard, frame, message)

    def _drop(self, heard: Heard, error: LinkError) -> None:
        wanted, whole = self.wanted, heard.piece.kind == "whole"
        # Squelch noise can look like a short frame, so only the right length ends the wait.
        if wanted and error is LinkError.CHECKSUM and len(heard.piece.raw) == wanted.length:
            self._blame(wanted.key, error)
        else:
            self._host.link_error(None, error)
        self._misread += whole
        if whole and self._misread == MISREAD_BEFORE_WARNING:
            text = self._decoder.describe(heard).text
            self._warn("dialect", f"frame after frame is unreadable; check the dialect: {text}")

    def _blame(self, key: str, error: LinkError) -> None:
        self._host.link_error(key, error)
        if self.wanted and self.wanted.key == key and self.wanted.state != "answered":
            self.wanted.state = "spoiled"

    def _overhear(self, heard: Heard, frame: Frame, request: Message) -> None:
        if self._settings.mode == "master":
            self._host.link_error(None, LinkError.UNEXPECTED)
            self._warn("central", "another central is on the air: stop it, or set mode: listen")
        elif device := self._devices.get(frame.destination):
            self._backlogs[device.key, REPLY_TO[request.purpose]].ask(heard.started)

    def _accept(self, heard: Heard, frame: Frame, reply: Message) -> None:
        host, device = self._host, self._devices.get(frame.source)
        if device is None:
            host.link_error(None, LinkError.UNEXPECTED)
            text = f"station {frame.source} is on the air, but not in the site file"
            self._warn(text, text)
            return
        key = device.key
        if problem := wrong_size(device.settings, reply):
            self._blame(key, LinkError.UNEXPECTED)
            self._warn(f"{key} {reply.purpose}", f"{key}: {problem}, so it is dropped")
            return
        if reply.purpose is not Purpose.RELAY_REPLY:
            self._report(key, reply, heard.started)
        elif self._settings.mode == "master":
            self._acknowledge(key, reply, heard.started)
        self.heard_at[key] = heard.started
        host.answered(key, heard.started)

    def _report(self, key: str, reply: Message, started: float) -> None:
        # A station makes up its frame first, and then waits for the channel and its transmitter.
        sampled = started - self._settings.key_up
        if (asked := self._backlogs[key, reply.purpose].answer(started)) is not None:
            sampled = min(asked, started)
        else:
            self._host.measure(metrics.UNSOLICITED, 1, key)
        self._host.report(key, sources.values(reply), sampled)
        wanted = self.wanted
        if wanted and (wanted.key, REPLY_TO[wanted.request.purpose]) == (key, reply.purpose):
            wanted.state = "answered"

    def _acknowledge(self, key: str, reply: Message, started: float) -> None:
        """Credit the oldest write that it can be for, or a late one would confirm a lost write."""
        owed = self._owed(key, started)
        entry = next((each for each in owed if _confirms(reply, each[1].request)), None)
        if entry is None:
            self._host.link_error(key, LinkError.UNEXPECTED)
            return
        owed.remove(entry)
        entry[1].state = "answered"
        if self.wanted and self.wanted.key == key and self.wanted.state == "open":
            self.wanted.state = "ambiguous"

    def _owed(self, key: str, now: float) -> deque[tuple[float, Wanted]]:
        owed = self._unacknowledged[key]
        while owed and now - owed[0][0] > self._settings.lateness():
            owed.popleft()
        return owed

    def _warn(self, topic: str, text: str) -> None:
        if topic not in self._warned and len(self._warned) < MAX_WARNINGS:
            self._warned.add(topic)
            log.warning("%s", text)


def _confirms(reply: Message, write: Message) -> bool:
    """An acknowledgement need not repeat the write's fields, but those that it has must agree."""
    pairs = ((reply.port, write.port), (reply.on, write.on), (reply.off, write.off))
    return all(repeated in (None, sent) for repeated, sent in pairs)
