"""What becomes of each frame that is heard: readings, signs of life, or a counted error."""

import logging
import math
from collections import Counter, deque
from dataclasses import dataclass
from typing import Literal

from adapters.kit import port_latency
from adapters.spiral import metrics, sources
from adapters.spiral.driver.acknowledgement_note import noted_stations
from adapters.spiral.driver.diagnosis import RadioSymptom, StationDiagnosis
from adapters.spiral.protocol.codec import Frame
from adapters.spiral.protocol.frame_dating import FrameDater
from adapters.spiral.protocol.frame_describer import FrameDescriber, wrong_size
from adapters.spiral.protocol.frame_reader import Reception
from adapters.spiral.protocol.messages import DATA_REPLIES, FROM_CENTRAL, REPLY_TO, Message, Purpose
from adapters.spiral.protocol.pending_requests import PendingRequests, Receipt
from adapters.spiral.settings import Spiral, StationSettings
from bridge.model import Device, Host, LinkError

log = logging.getLogger(__name__)

MAX_WARNINGS = 100
MISREAD_BEFORE_WARNING = 5
LATE_BEFORE_WARNING = 3
LONGEST_SQUELCH = 4
"""So few stray bytes come with any carrier, and are no sign of a damaged frame."""
ECHOES_AWAITED = 16
"""This many of the latest frames that were sent are recognised if they come back."""


@dataclass(eq=False)
class Exchange:
    """A request, and the state of the wait for its reply.

    It is `open` from each frame that carries the request, and `answered` when a fitting reply
    comes. A damaged or wrongly sized reply makes it `spoiled`, which ends the wait early.
    """

    key: str
    request: Message
    length: int
    """Of the reply, in characters. Zero if there is none."""
    receipt: Receipt | None = None
    """Only for a write that the station should acknowledge."""
    state: Literal["open", "answered", "spoiled"] = "open"
    frames_begun: int = 0


class FrameHandler:
    """Reports the data of each frame that is heard, and credits the frame to a request.

    A frame names its station, so its data is good whenever it comes, asked for or not.
    """

    def __init__(self, bus: Spiral, host: Host) -> None:
        settings = bus.settings
        self.exchange: Exchange | None = None
        self.heard_at: dict[str, float] = {}
        noted = noted_stations(host)
        self.pending = {
            device.key: PendingRequests(left_by_earlier_run=device.settings.address in noted)
            for device in bus.devices
        }
        self.diagnosis = StationDiagnosis(settings, host)
        self._host = host
        self._settings = settings
        self._char_time = settings.line().char_time
        self._devices = {device.settings.address: device for device in bus.devices}
        self._describer = FrameDescriber(bus)
        lead = settings.key_up + port_latency(settings)
        self._daters = {
            (device.key, reply): FrameDater(settings.max_reply_delay(), lead)
            for device in bus.devices
            for reply in DATA_REPLIES
        }
        self._not_echoed: deque[bytes] = deque(maxlen=ECHOES_AWAITED)
        self._has_echo = False
        self._late: Counter[str] = Counter()
        self._misread = 0
        self._warned: set[str] = set()

    def expect(self, exchange: Exchange, frame: bytes) -> None:
        """A request is about to leave. On a busy host, its reply is read before `send` returns."""
        self._not_echoed.append(frame)
        reply, now = REPLY_TO[exchange.request.purpose], self._host.now()
        self._note_request(exchange.key, exchange.request, now)
        if reply in DATA_REPLIES:
            self.pending[exchange.key].polled(reply, now)
        else:
            self.pending[exchange.key].written(exchange.receipt, now)
        exchange.state = "open"
        if exchange.length:
            self.exchange = exchange

    def predates_write(self, key: str, request: Purpose) -> bool:
        """Whether the latest reply to such a request may be older than the last write."""
        return self._daters[key, REPLY_TO[request]].predates_write

    def _note_request(self, key: str, request: Message, when: float) -> None:
        if request.purpose is Purpose.RELAY_WRITE:
            for reply in DATA_REPLIES:
                self._daters[key, reply].write(when)
        else:
            self._daters[key, REPLY_TO[request.purpose]].ask(when)

    def take(self, heard: Reception) -> None:
        raw, frame, message = heard.piece.raw, heard.frame, heard.message
        if raw in self._not_echoed:
            # It is our own echo, however late it comes. The line names the setting for it.
            self._not_echoed.remove(raw)
            self._has_echo = True
            if not self._settings.echo:
                self.diagnosis.note(RadioSymptom.OWN_ECHO)
            return
        if self.exchange is None:  # otherwise the request accounts for this time
            self._host.busy(len(raw) * self._char_time)
        if error := heard.error:
            self._drop(heard, error)
        elif isinstance(frame, Frame) and message:
            self._misread = 0
            if message.purpose in FROM_CENTRAL:
                self._overhear(heard, frame, message)
            else:
                self._accept(heard, frame, message)

    def _drop(self, heard: Reception, error: LinkError) -> None:
        exchange = self.exchange
        # Squelch noise can look like a short frame, so only the right length ends the wait.
        if exchange and error is LinkError.CHECKSUM and len(heard.piece.raw) == exchange.length:
            self._count_station_error(exchange.key, error)
        else:
            self._host.link_error(None, error)
        if error is LinkError.UNEXPECTED:
            self.diagnosis.note(RadioSymptom.UNKNOWN_MESSAGE)
        elif len(heard.piece.raw) > LONGEST_SQUELCH:
            self.diagnosis.note(RadioSymptom.DAMAGED)
        if heard.piece.kind != "whole":
            return
        self._misread += 1
        if self._misread == MISREAD_BEFORE_WARNING:
            text = self._describer.describe(heard).text
            self._warn("dialect", f"frame after frame is unreadable; check the dialect: {text}")

    def _count_station_error(self, key: str, error: LinkError) -> None:
        self._host.link_error(key, error)
        if self.exchange and self.exchange.key == key and self.exchange.state != "answered":
            self.exchange.state = "spoiled"

    def _overhear(self, heard: Reception, frame: Frame, request: Message) -> None:
        if self._settings.mode == "master":
            self._host.link_error(None, LinkError.UNEXPECTED)
            self.diagnosis.note(RadioSymptom.OTHER_CENTRAL)
            self._warn("central", "another central is on the air: stop it, or set mode: listen")
        elif device := self._devices.get(frame.destination):
            self._note_request(device.key, request, heard.started)

    def _accept(self, heard: Reception, frame: Frame, reply: Message) -> None:
        host, device = self._host, self._devices.get(frame.source)
        if device is None:
            host.link_error(None, LinkError.UNEXPECTED)
            self.diagnosis.note(RadioSymptom.UNKNOWN_MESSAGE)
            text = f"station {frame.source} is on the air, but not in the site file"
            self._warn(text, text)
            return
        key = device.key
        if problem := wrong_size(device.settings, reply):
            self._count_station_error(key, LinkError.UNEXPECTED)
            self.diagnosis.note(RadioSymptom.WRONG_SIZE, key, problem)
            self._warn(f"{key} {reply.purpose}", f"{key}: {problem}, so it is dropped")
            return
        if reply.purpose is not Purpose.RELAY_REPLY:
            self._report(device, reply, heard.started)
        elif self._settings.mode == "master":
            self._acknowledge(key, reply)
        self.heard_at[key] = heard.started
        self.diagnosis.answered(key)
        host.answered(key, heard.started)
        if not self._has_echo:
            # The echoes of earlier requests would have come before this frame.
            self._not_echoed = deque(list(self._not_echoed)[-1:], ECHOES_AWAITED)

    def _report(self, device: Device[StationSettings], reply: Message, started: float) -> None:
        key = device.key
        older_than = self.pending[key].heard_data(reply.purpose)
        if len(device.settings.requests()) == 1:
            # Only a reply of another kind clears lost polls, so here they would count for ever.
            older_than = math.inf
        dated = self._daters[key, reply.purpose].date(started, older_than)
        if not dated.solicited:
            self._host.measure(metrics.UNSOLICITED, 1, key)
        self._host.report(key, sources.values(reply), dated.sampled)
        exchange = self.exchange
        if exchange and (exchange.key, REPLY_TO[exchange.request.purpose]) == (key, reply.purpose):
            exchange.state = "answered"
        elif dated.solicited and self._settings.mode == "master":
            self._note_late(key)

    def _note_late(self, key: str) -> None:
        self._late[key] += 1
        if self._late[key] == LATE_BEFORE_WARNING:
            allowed = f"{self._settings.reply_timeout():.3g} s"
            self._warn(
                f"{key} late",
                f"{key}: some of its replies come too late, after more than {allowed}. "
                "Raise timeout, or latency if the port is slow",
            )

    def _acknowledge(self, key: str, reply: Message) -> None:
        if not self.pending[key].heard_acknowledgement(reply):
            self._host.link_error(key, LinkError.UNEXPECTED)
            return
        exchange = self.exchange
        if (
            exchange
            and exchange.key == key
            and exchange.receipt
            and exchange.receipt.reply == reply
        ):
            exchange.state = "answered"

    def _warn(self, topic: str, text: str) -> None:
        if topic not in self._warned and len(self._warned) < MAX_WARNINGS:
            self._warned.add(topic)
            log.warning("%s", text)
