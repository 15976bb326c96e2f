"""Frames and readings on stdout."""

import json
import sys
from collections.abc import Iterator

from bridge.cli.capture.file import Record
from bridge.cli.capture.frames import Frame, Framer
from bridge.cli.capture.readings import Reading, Readings
from bridge.cli.console import quantity, tame
from bridge.config.plan import BusPlan
from bridge.core.points.live import iso_time

_BYTES_PER_LINE = 16


class Display:
    def __init__(self, plan: BusPlan, started: float, *, readings: bool, as_json: bool) -> None:
        self.frames = 0
        self.dropped = 0
        self._framer = Framer(plan)
        self._readings = Readings(plan) if readings or as_json else None
        self._started = started
        self._as_json = as_json
        self._lines: list[str] = []

    def take(self, record: Record) -> list[Frame]:
        """Returns the frames that this record has ended. Nothing is printed before `flush`."""
        frames = self._framer.take(record)
        self.frames += len(frames)
        for frame in frames:
            readings = self._readings.of(frame) if self._readings else []
            self._lines += (self._json if self._as_json else self._text)(frame, readings)
        if record.dropped:
            self.dropped += record.dropped
            when = self._utc(record.time)
            self._lines.append(
                json.dumps({"time": when, "dropped": record.dropped})
                if self._as_json
                else f"{when[11:-1]} -- {record.dropped:,} bytes were dropped here: "
                "the trace was not read fast enough"
            )
        return frames

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        if lines:
            sys.stdout.write("\n".join(map(tame, lines)) + "\n")
            sys.stdout.flush()

    def _utc(self, time: float) -> str:
        return iso_time(max(0.0, self._started + time)) or ""

    def _text(self, frame: Frame, readings: list[Reading]) -> Iterator[str]:
        data, lead = frame.decoded.data, f"{self._utc(frame.time)[11:-1]} {frame.decoded.direction}"
        rows = [data[at : at + _BYTES_PER_LINE] for at in range(0, len(data), _BYTES_PER_LINE)]
        first, *rest = [row.hex(" ").upper() for row in rows] or [""]
        yield f"{lead} {first:{3 * _BYTES_PER_LINE}} {frame.decoded.text}".rstrip()
        indent = " " * (len(lead) + 1)
        yield from (indent + row for row in rest)
        for point, value, unit, quality in readings:
            shown = f"is {quality}" if value is None else f"= {quantity(value, unit)}"
            yield f"{indent}{point} {shown}"

    def _json(self, frame: Frame, readings: list[Reading]) -> Iterator[str]:
        yield json.dumps(
            {
                "time": self._utc(frame.time),
                "direction": frame.decoded.direction,
                "hex": frame.decoded.data.hex(" "),
                "text": frame.decoded.text,
                "readings": [reading._asdict() for reading in readings],
            }
        )
