"""Turns recorded traffic into words, for `trace` and `replay`."""

import math

from adapters.kit import port_latency
from adapters.spiral.protocol.frame_describer import FrameDescriber
from adapters.spiral.protocol.frame_reader import FrameReader
from adapters.spiral.settings import Spiral
from bridge.model import Decoded, Direction

_DIRECTIONS: tuple[Direction, ...] = ("tx", "rx")


class SpiralDecoder:
    """Decodes traffic by station codes and not by direction, so it can follow another central."""

    def __init__(self, bus: Spiral) -> None:
        dialect = bus.settings.dialect
        language = dialect.language() if dialect else None
        char_time = bus.settings.line().char_time
        latency = port_latency(bus.settings)
        self._readers = {
            direction: FrameReader(language, char_time, latency) for direction in _DIRECTIONS
        }
        self._describer = FrameDescriber(bus)

    def feed(self, time: float, direction: Direction, data: bytes) -> list[Decoded]:
        other: Direction = "rx" if direction == "tx" else "tx"
        # Noise ends when the line turns round, or it would be shown after what followed it.
        turned = math.inf if data and not self._readers[other].in_frame else time
        describe = self._describer.describe
        ended = [describe(heard, other) for heard in self._readers[other].feed(turned, b"")]
        new = [describe(heard, direction) for heard in self._readers[direction].feed(time, data)]
        return ended + new
