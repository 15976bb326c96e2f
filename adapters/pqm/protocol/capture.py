"""Waveform frames, joined into the capture of one event."""

import math
import struct
from array import array
from dataclasses import dataclass, field
from typing import Literal

import msgspec

from adapters.pqm.protocol import records
from adapters.pqm.protocol.records import Fields
from adapters.pqm.settings import WaveformLayout

MAX_SAMPLES = 1_000_000
MAX_FRAMES = 4096
MISSING = 99999
"""COMTRADE's mark for a sample that is not there."""
OF_THE_FRAME = ("sample_count", "first_sample", "total_samples")
"""Descriptor fields that count words, of all channels together."""


class LayoutMismatch(ValueError):
    """The frame is not as the layout describes it."""


class SpooledFrame(msgspec.Struct, frozen=True, kw_only=True):
    """A frame as it waits on disk. It keeps the meter's bytes, so a corrected layout applies."""

    version: Literal[1] = 1
    number: int
    received: float
    body: bytes
    after_loss: bool = False
    """The reply before this one was lost, and may have been a frame."""


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame that has been read by the layout: its descriptor's fields and its samples."""

    spooled: SpooledFrame
    fields: Fields
    samples: bytes
    first: int | None
    total: int | None

    @property
    def count(self) -> int:
        return len(self.samples) // 2


def read_frame(layout: WaveformLayout, spooled: SpooledFrame) -> Frame:
    samples = spooled.body[2 * layout.descriptor_words :]
    count = len(samples) // 2
    if not count:
        raise LayoutMismatch(f"no sample follows a descriptor of {layout.descriptor_words} words")
    fields = records.read(layout, spooled.body)
    if fields.get("sample_count", count) != count:
        raise LayoutMismatch(
            f"sample_count is {fields['sample_count']}, but {count} samples follow"
        )
    first, total = (_whole(fields, name) for name in ("first_sample", "total_samples"))
    if first is not None and not 0 <= first <= MAX_SAMPLES - count:
        raise LayoutMismatch(
            f"first_sample is {first}; a capture holds {MAX_SAMPLES:,} samples at most"
        )
    return Frame(spooled, fields, samples, first, total)


def _whole(fields: Fields, name: str) -> int | None:
    value = fields.get(name)
    return None if value is None else round(value)


@dataclass(eq=False)
class Capture:
    """The frames of one event that have arrived so far."""

    layout: WaveformLayout
    frames: list[Frame] = field(default_factory=list)
    count: int = 0
    touched: float = 0.0
    """When its last frame came, on the event loop's clock."""
    suspect: bool = False
    """A reply from the waveform queue was lost while this capture was being read."""

    def takes(self, frame: Frame) -> bool:
        """False if the frame must begin another capture, though it has the same event id."""
        if len(self.frames) >= MAX_FRAMES or self.count + frame.count > MAX_SAMPLES:
            return False
        return frame.first is None or not any(
            other.first is not None and -frame.count < frame.first - other.first < other.count
            for other in self.frames
        )

    def add(self, frame: Frame, now: float) -> None:
        self.frames.append(frame)
        self.count += frame.count
        self.touched = now

    @property
    def is_full(self) -> bool:
        total = self.frames[0].total
        return total is not None and self.count >= total

    def verdict(self) -> tuple[bool | None, str | None]:
        """Whether it is complete, or None if nothing can tell; and why not."""
        total = self.frames[0].total
        if total is not None and self.count != total:
            return False, f"{self.count} of {total} samples arrived"
        if gap := self._extent() - self.count:
            return False, f"{gap} samples are missing"
        if total is not None:
            return True, None
        if self.count % len(self.layout.channels):
            return False, "its channels have unequal numbers of samples"
        if self.suspect:
            return False, "a reply was lost while it was read, so a frame may be missing"
        return None, None

    def _extent(self) -> int:
        ends = (frame.first + frame.count for frame in self.frames if frame.first is not None)
        return max(self.count, max(ends, default=0))

    def samples(self) -> "array[int]":
        """All channels in turn, with `MISSING` in the gaps and to the end of the last row."""
        width = len(self.layout.channels)
        rows = math.ceil(self._extent() / width)
        joined = array("i", [MISSING]) * (rows * width)
        place = 0
        for frame in self.frames:
            if frame.first is not None:
                place = frame.first
            values = struct.unpack(f">{frame.count}h", frame.samples)
            joined[place : place + frame.count] = array("i", values)
            place += frame.count
        return joined
