"""What the simulated meter measures and records. Every structure here is invented."""

import math
import struct
from collections import deque
from collections.abc import Mapping

from adapters.pqm.settings import (
    Channel,
    EventLayout,
    Layout,
    MeterSettings,
    RecordField,
    WaveformLayout,
)

FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
NOMINAL_V = 230.0
RESULT_WORDS = 64
MAX_EVENTS = 50_000
MAX_FRAMES = 200
CAPTURE_ROWS = 960
FRAME_SAMPLES = 1020
LEVELS = {"sag": 0.62, "swell": 1.18, "interruption": 0.02}
"""The voltage during each kind of event, as a share of the nominal one."""

_SHARED = {
    "type": RecordField(word=0),
    "start": RecordField(word=1, type="uint32"),
    "start_ms": RecordField(word=3),
    "duration": RecordField(word=4, type="uint32", scale=0.001),
    "event_id": RecordField(word=6, type="uint32"),
}
EVENTS = EventLayout(
    fields=_SHARED | {"phase": RecordField(word=8), "voltage": RecordField(word=9, scale=0.1)},
    types={1: "sag", 2: "swell", 3: "interruption"},
    empty_type=0,
)
WAVEFORMS = WaveformLayout(
    fields=_SHARED
    | {
        "sample_count": RecordField(word=8),
        "first_sample": RecordField(word=9, type="uint32"),
        "total_samples": RecordField(word=11, type="uint32"),
    },
    empty_type=0,
    descriptor_words=13,
    sample_rate=3200,
    channels=tuple(Channel(name=f"V{phase}", scale=1000 / 4096) for phase in "ABC"),
)


def _record(layout: Layout, words: int, values: Mapping[str, float]) -> bytes:
    record = bytearray(2 * words)
    for name, field in layout.fields.items():
        value = values.get(name, 0) / (field.scale or 1)
        form = FORMATS[field.type]
        if field.type != "float32":
            form = form.upper()
            value = round(value) % 256 ** struct.calcsize(form)
        struct.pack_into(form, record, 2 * field.word, value)
    return bytes(record)


class Grid:
    """Records follow the site's layouts, or those of the example profile if it has none."""

    def __init__(self, settings: MeterSettings) -> None:
        self.events: deque[bytes] = deque(maxlen=MAX_EVENTS)
        self.frames: deque[bytes] = deque(maxlen=MAX_FRAMES)
        self.last_id = 0
        self.last_capture: list[int] = []
        self.result_words = RESULT_WORDS
        self.held: dict[int, bytes] = {}
        """Words that an order holds at a value."""
        self._events = settings.event_layout or EVENTS
        self._waveforms = settings.waveform_layout or WAVEFORMS
        fields = self._events.fields.values()
        self._event_words = max((f.word + 1 + ("32" in f.type) for f in fields), default=1)
        self._counts = dict.fromkeys(LEVELS, 0)

    def results(self, now: float) -> bytes:
        volts = [NOMINAL_V + 2.5 * math.sin(now / 7 + 2 * n) for n in range(3)]
        amps = [42 + 9 * math.sin(now / 11 + n) for n in range(3)]
        factor = 0.93 + 0.03 * math.sin(now / 17)
        apparent = sum(v * a for v, a in zip(volts, amps, strict=True))
        powers = (apparent * factor, apparent * math.sqrt(1 - factor**2))
        distortion = (round(240 + 60 * math.sin(now / 13 + n)) for n in range(3))
        data = bytearray(struct.pack(">7f", *volts, *amps, 50 + 0.04 * math.sin(now / 5)))
        data += struct.pack(">2ih3H", *map(round, powers), round(1000 * factor), *distortion)
        data += struct.pack(">2I", self._counts["sag"], self._counts["swell"])
        data = data.ljust(2 * self.result_words, b"\0")
        for word, value in self.held.items():
            data[2 * word : 2 * word + 2] = value
        return bytes(data[: 2 * self.result_words])

    def empty_record(self, *, of_frames: bool) -> bytes | None:
        """A record of the type that means "no more", if the layout has one."""
        layout = self._waveforms if of_frames else self._events
        words = self._waveforms.descriptor_words if of_frames else self._event_words
        empty = layout.empty_type
        return None if empty is None else _record(layout, words, {"type": empty})

    def disturb(self, kind: str, clock: float, *, captured: bool = True) -> None:
        """Queue an event at that time of the meter's clock, and its waveform."""
        self.last_id += 1
        self._counts[kind] += 1
        numbers = {name: number for number, name in self._events.types.items()}
        seconds, milliseconds = divmod(round(clock * 1000), 1000)
        values = {
            "type": numbers.get(kind, list(LEVELS).index(kind) + 1),
            "start": seconds,
            "start_ms": milliseconds,
            "duration": 0.06 + 0.02 * (self.last_id % 5),
            "event_id": self.last_id,
            "phase": self.last_id % 3 + 1,
            "voltage": NOMINAL_V * LEVELS[kind],
        }
        self.events.append(_record(self._events, self._event_words, values))
        if captured:
            self._capture(LEVELS[kind], values)

    def _capture(self, level: float, values: dict[str, float]) -> None:
        layout = self._waveforms
        samples = self.last_capture = []
        for row in range(CAPTURE_ROWS):
            time = row / layout.sample_rate - layout.pretrigger
            for index, channel in enumerate(layout.channels):
                struck = index % 3 + 1 == values["phase"] and 0 <= time < values["duration"]
                angle = 2 * math.pi * (layout.line_frequency * time - index / 3)
                wave = math.sin(angle) + 0.025 * math.sin(5 * angle)
                volts = NOMINAL_V * math.sqrt(2) * wave * (level if struck else 1)
                count = (volts - channel.offset) / (channel.scale or 1)
                samples.append(round(max(-32768, min(32767, count))))
        for first in range(0, len(samples), FRAME_SAMPLES):
            part = samples[first : first + FRAME_SAMPLES]
            own = {"sample_count": len(part), "first_sample": first, "total_samples": len(samples)}
            descriptor = _record(layout, layout.descriptor_words, values | own)
            self.frames.append(descriptor + struct.pack(f">{len(part)}h", *part))
