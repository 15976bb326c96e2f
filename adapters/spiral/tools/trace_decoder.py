"""Traffic in words, for `trace` and `replay`, and for the log of a listener without a dialect."""

import math

from adapters.kit import port_latency
from adapters.spiral import sources
from adapters.spiral.protocol import codec
from adapters.spiral.protocol.codec import Damaged, Frame
from adapters.spiral.protocol.dialect_detection import DialectDetector
from adapters.spiral.protocol.frame_reader import FrameReader, Reception
from adapters.spiral.protocol.messages import FROM_CENTRAL, Message, Purpose
from adapters.spiral.settings import Spiral, StationSettings
from bridge.model import Decoded, Direction

_DIRECTIONS: tuple[Direction, ...] = ("tx", "rx")


def wrong_size(station: StationSettings, reply: Message) -> str | None:
    """Why a reply cannot be this station's, as the site file describes it."""
    sent, stated = len(reply.numbers), station.size(reply.purpose)
    key = "analog_channels" if reply.purpose is Purpose.ANALOG_REPLY else "digital_ports"
    return None if sent == stated else f"its reply fits {key}: {sent}, not {stated}"


class SpiralDecoder:
    """Goes by station codes, not by direction, so it can also follow another central."""

    def __init__(self, bus: Spiral) -> None:
        dialect = bus.settings.dialect
        language = dialect.language() if dialect else None
        char_time = bus.settings.line().char_time
        latency = port_latency(bus.settings)
        self._readers = {
            direction: FrameReader(language, char_time, latency) for direction in _DIRECTIONS
        }
        self._devices = {device.settings.address: device for device in bus.devices}
        self._detector = DialectDetector()

    def feed(self, time: float, direction: Direction, data: bytes) -> list[Decoded]:
        other: Direction = "rx" if direction == "tx" else "tx"
        # Noise ends when the line turns round, or it would be shown after what followed it.
        turned = math.inf if data and not self._readers[other].in_frame else time
        return [
            self.describe(heard, way)
            for way, when, given in ((other, turned, b""), (direction, time, data))
            for heard in self._readers[way].feed(when, given)
        ]

    def describe(self, heard: Reception, direction: Direction = "rx") -> Decoded:
        raw, frame, message = heard.piece.raw, heard.frame, heard.message
        if heard.piece.kind == "noise":
            return Decoded(direction, raw, "noise")
        if isinstance(frame, Frame) and message:
            return self._understood(direction, raw, frame, message)
        if heard.piece.kind == "cut off":
            remark = "cut off"
        elif isinstance(frame, Frame):
            remark = "no message of this dialect between its central and a station"
        elif isinstance(frame, Damaged):
            remark = frame.fault
            if self._detector.take(raw) is None:
                remark += f" in this dialect; it fits {self._detector.verdict()}"
        else:
            remark = self._detector.take(raw) or self._what_fits()
        return Decoded(direction, raw, f"{codec.spell(raw)}  ({remark})")

    def _what_fits(self) -> str:
        share = "all" if self._detector.all_agree() else "most"
        return f"so far {share} fit {self._detector.verdict()}"

    def _understood(
        self, direction: Direction, raw: bytes, frame: Frame, message: Message
    ) -> Decoded:
        if message.purpose in FROM_CENTRAL:
            return Decoded(direction, raw, f"to station {frame.destination}: {message}")
        text = f"from station {frame.source}: {message}"
        device = self._devices.get(frame.source)
        if device is None:
            return Decoded(direction, raw, f"{text}  (not in the site file)")
        if problem := wrong_size(device.settings, message):
            return Decoded(direction, raw, f"{text}  (dropped: {problem})")
        values = sources.values(message)
        return Decoded(direction, raw, text, [(device.key, values)] if values else [])
