"""Puts frames into words, for `trace`, `replay` and the driver's log."""

from adapters.spiral import sources
from adapters.spiral.protocol import codec
from adapters.spiral.protocol.codec import Damaged, Frame
from adapters.spiral.protocol.dialect_detection import DialectDetector
from adapters.spiral.protocol.frame_reader import Reception
from adapters.spiral.protocol.messages import FROM_CENTRAL, Message, Purpose
from adapters.spiral.settings import Spiral, StationSettings
from bridge.model import Decoded, Direction


def wrong_size(station: StationSettings, reply: Message) -> str | None:
    """Why a reply cannot be this station's, as the site file describes it."""
    sent, stated = len(reply.numbers), station.size(reply.purpose)
    key = "analog_channels" if reply.purpose is Purpose.ANALOG_REPLY else "digital_ports"
    return None if sent == stated else f"its reply fits {key}: {sent}, not {stated}"


class FrameDescriber:
    """Says what a frame means or, if it cannot be read, which dialect would fit it."""

    def __init__(self, bus: Spiral) -> None:
        self._devices = {device.settings.address: device for device in bus.devices}
        self._detector = DialectDetector()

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
