"""Records into frames, through an adapter's decoder. `trace` and `replay` take the same way."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from bridge.cli.capture.file import Record
from bridge.config import registry
from bridge.config.plan import BusPlan
from bridge.model import Decoded, Decoder, Direction

_LONG_AFTER_S = 3600.0


class Frame(NamedTuple):
    time: float
    """Of its last bytes."""
    decoded: Decoded


class _PlainBytes:
    def feed(self, time: float, direction: Direction, data: bytes) -> Sequence[Decoded]:
        return [Decoded(direction, data, "")] if data else []


class Framer:
    def __init__(self, plan: BusPlan) -> None:
        self._plan = plan
        self._decoder: Decoder | None = None
        self._last: dict[Direction, float] = {"tx": 0.0, "rx": 0.0}

    def take(self, record: Record) -> list[Frame]:
        # What time alone has ended comes first, and keeps the time of its own bytes.
        frames = self._feed(record.time, "rx", b"")
        if record.dropped or record.end:
            return frames + self.break_off()
        if data := record.data:
            self._last[record.direction] = record.time
            frames += self._feed(record.time, record.direction, data)
        return frames

    def break_off(self) -> list[Frame]:
        """What was unfinished gives no readings: nobody knows how it went on."""
        frames = self._feed(max(self._last.values()) + _LONG_AFTER_S, "rx", b"")
        self._decoder = None
        return [Frame(time, replace(decoded, readings=())) for time, decoded in frames]

    def _feed(self, time: float, direction: Direction, data: bytes) -> list[Frame]:
        try:
            if self._decoder is None:
                adapter = registry.adapter_for(self._plan.protocol)
                self._decoder = adapter.decoder(self._plan.bus) or _PlainBytes()
            found = self._decoder.feed(time, direction, data)
        except Exception as error:  # noqa: BLE001 - the traffic that breaks it is worth saving
            news = bool(data) or self._decoder is not None
            self._decoder = None
            found = [Decoded(direction, data, f"the decoder has failed: {error!r}")] if news else []
        return [Frame(self._last[decoded.direction], decoded) for decoded in found]
