"""One run of `trace`: from batches of traffic to the screen and the capture."""

import math
from pathlib import Path
from typing import Any

import msgspec

from bridge import __version__
from bridge.cli.capture.display import Display
from bridge.cli.capture.file import FORMAT, VERSION, Header, Record, Writer
from bridge.cli.capture.masking import Masker
from bridge.cli.console import remark


class Session:
    def __init__(
        self, save: Path | None, duration: float | None, *, readings: bool, as_json: bool
    ) -> None:
        self.done = False
        """Its time is up, or the user has had enough."""
        self._writer = Writer(save) if save else None
        self._duration = math.inf if duration is None else duration
        self._style = {"readings": readings, "as_json": as_json}
        self._display: Display | None = None
        self._masker = Masker()
        self._time = 0.0
        self._heard = False

    def begin(self, key: str, bus: dict[str, Any], started: float, simulated: bool) -> None:
        header = Header(
            FORMAT,
            VERSION,
            release=__version__,
            started=round(started, 6),
            simulated=simulated,
            key=key,
            bus=bus,
        )
        # From the header, not the site file: the bridge may be running an earlier one.
        self._display = Display(header.plan(f"bus {key}"), header.started, **self._style)
        if self._writer:
            self._writer.write([header])

    def take(self, batch: dict[str, Any]) -> None:
        records = msgspec.convert(batch["records"], list[Record])
        self._heard |= bool(records)
        if batch["now"] is not None and batch["now"] > self._time and not records:
            records.append(Record(round(batch["now"], 6)))
        due = [record for record in records if record.time < self._duration]
        self._pass_on(due)
        if len(due) < len(records):
            self.done, self._time = True, self._duration

    def _pass_on(self, records: list[Record]) -> None:
        assert self._display
        ready = []
        for record in records:
            self._time = max(self._time, record.time)
            frames = self._display.take(record)
            ready += self._masker.take(record, (frame.decoded for frame in frames))
        if self._writer:
            self._writer.write(ready)
        self._display.flush()

    def close(self, failed: bool) -> None:
        """A trace that `failed` before it heard anything leaves no file."""
        worthless = self._display is None or (failed and not self._heard)
        try:
            if not worthless:
                self._pass_on([Record(self._time, end=True)])
        finally:
            if self._writer:
                self._writer.close()
                if worthless:
                    self._writer.path.unlink(missing_ok=True)
        if self._display and not worthless:
            frames, dropped = self._display.frames, self._display.dropped
            summary = f"{frames:,} frame{'s' * (frames != 1)} in {self._time:.1f} s"
            summary += f"; {dropped:,} bytes were dropped" * bool(dropped)
            remark(summary + (f"; saved in {self._writer.path}" if self._writer else ""))
