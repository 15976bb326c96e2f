"""Old `data.txt` files, as rows in engineering units."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from adapters.kit import as_text, read_file
from adapters.tokenbus import sources
from adapters.tokenbus.driver.metering.station_meter import StationMeter
from adapters.tokenbus.protocol import codec, round_timing, upload
from adapters.tokenbus.protocol.upload import Record
from adapters.tokenbus.protocol.upload_run import Timeline
from adapters.tokenbus.settings import StationSettings
from adapters.tokenbus.validation import LISTED_STATIONS
from bridge.model import UserError

MAX_FILE_BYTES = 16 * 1024 * 1024
_VALUES = sources.RATES + sources.TOTALS + sources.RAW
_COLUMN_NUMBERS = "\t".join(map(str, range(1, upload.FIELDS + 1)))


def _heading(source: str) -> str:
    unit = sources.describe(source).unit
    return source.replace(".", "_") + (f"_{unit}" if unit else "")


HEADINGS = ("run", "sample", "seconds", "station", "command", "status", *map(_heading, _VALUES))


@dataclass
class DataFile:
    """The records of an old upload."""

    runs: list[dict[int, list[Record]]] = field(default_factory=list)
    """Each run has its records by address. A sample number that does not rise begins a run."""
    damaged: list[int] = field(default_factory=list)
    """These are the numbers of the lines that could not be read."""

    def add(self, record: Record) -> None:
        earlier = self.runs[-1].get(record.address) if self.runs else None
        if not self.runs or (earlier and earlier[-1].sample >= record.sample):
            self.runs.append({})
        self.runs[-1].setdefault(record.address, []).append(record)


def read(path: Path) -> DataFile:
    """Read the base's own text, or what an editor or a spreadsheet makes of it."""
    contents = as_text(read_file(path, MAX_FILE_BYTES))
    found = DataFile()
    for number, line in enumerate(re.split(r"\r\n|\r|\n", contents), 1):
        text = "\t".join(re.findall(r"[^\s,;\"\x1a]+", line.upper().replace("EOF", " ")))
        if not text or _COLUMN_NUMBERS in text[: len(_COLUMN_NUMBERS) + 40]:
            continue
        records = upload.parse_line(text.encode(errors="replace"))
        if not records:
            found.damaged.append(number)
        for record in records:
            found.add(record)
    if not found.runs:
        raise UserError(
            f"{path} holds no line of an upload. For each station, a line has 39 fields: "
            "sample, station, command and 36 bytes"
        )
    return found


class Converted(NamedTuple):
    """One record, in engineering units. The times are seconds from the start of its run."""

    run: int
    record: Record
    seconds: float
    status: str
    values: sources.Values
    since: float | None = None
    """Its means describe the time from this."""

    def row(self) -> list[object]:
        """Return the columns of `HEADINGS`."""
        record = self.record
        cells = [round(self.seconds, 2), record.address, f"{record.echo:02X}", self.status]
        cells += map(self.values.get, _VALUES)
        return [self.run, record.sample, *map(_cell, cells)]


def convert(
    data: DataFile,
    interval: float | None,
    average_over: float,
    ratings: Callable[[int], StationSettings],
) -> Iterator[Converted]:
    """Yield every record, by run and then by station.

    `ratings` is asked only about stations with measurements.
    `interval` is the time of a round without retries, or None for that of the listed firmware.
    """
    final: dict[int, Record] = {}
    for number, run in enumerate(data.runs, 1):
        clean = interval or round_timing.listed_interval(max(LISTED_STATIONS, *run))
        previous = {n: final.get(n, Record(0, n, codec.RESET, None)) for n in run}
        final |= {address: records[-1] for address, records in run.items()}
        timeline = Timeline(run, previous, clean, stated=bool(interval), length=None)
        for address, found in sorted(timeline.samples(0.0, timed=True).items()):
            meter = None
            for record, seconds, sample in found:
                if sample is None:
                    yield Converted(number, record, seconds, _without_sample(record), {})
                    continue
                meter = meter or StationMeter(ratings(address), average_over)
                step = meter.take(sample)
                if step.status != "test_pattern":
                    step.values.update(zip(sources.TOTALS, meter.totals, strict=True))
                yield Converted(number, record, seconds, step.status, step.values, step.since)


def _without_sample(record: Record) -> str:
    if record.echo == upload.FAILED:
        return "failed"
    return "repeat" if record.payload else "link_check"


def _cell(value: object) -> object:
    return f"{value:.9f}".rstrip("0").rstrip(".") if isinstance(value, float) else value
