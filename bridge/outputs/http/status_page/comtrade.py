"""Reads the analog channels of an ASCII COMTRADE capture, and thins them for a plot."""

import math
import os
from array import array
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import anyio
from anyio.to_thread import run_sync

from bridge.outputs.http.status_page.formatting import clipped

COLUMNS = 400
"""Each column of the plot keeps its lowest and highest sample, so that no spike is lost."""
MAX_CHANNELS = 32
MAX_SAMPLES = 2_000_000
MAX_DAT_BYTES = 64 << 20

_MAX_TEXT_BYTES = 32 << 10
_MAX_REMARKS = 1000
_SLICE_BYTES = 8192
_SLICE_SAMPLES = 5000
_MISSING = (b"99999", b"")


@dataclass
class _Channel:
    """One analog channel. Its samples are raw."""

    name: str
    unit: str
    scale: float
    offset: float
    samples: "array[float]" = field(default_factory=lambda: array("d"))


async def plot(folder: Path, cfg: Path) -> dict[str, Any]:
    """Raises `OSError`, or `ValueError` with the reason. It opens no file outside `folder`."""
    text, remarks, stored = await run_sync(_texts, folder, cfg)
    try:
        facts, channels = _configuration(text)
    except (IndexError, ValueError) as error:
        reason = "it ends early" if isinstance(error, IndexError) else error
        raise ValueError(f"the .cfg cannot be used: {reason}") from None
    with await run_sync(_open, folder, cfg.with_suffix(".dat")) as data:
        await _read_samples(data, channels, facts["rows"])
    return facts | {
        "remarks": clipped(remarks, _MAX_REMARKS).splitlines(),
        "stored": stored,
        "channels": [
            {"name": each.name, "unit": each.unit, "values": await _thinned(each, facts["rows"])}
            for each in channels
        ],
    }


def _open(folder: Path, path: Path) -> BinaryIO:
    path = Path(os.path.realpath(path))
    if not path.is_relative_to(os.path.realpath(folder)):
        raise ValueError("it lies outside its bus's directory")
    if not path.is_file():
        raise ValueError(f"the {path.suffix} file is gone")
    if path.stat().st_size > MAX_DAT_BYTES:
        raise ValueError(f"it is larger than {MAX_DAT_BYTES >> 20} MiB")
    return path.open("rb")


def _texts(folder: Path, cfg: Path) -> tuple[str, str, float]:
    if cfg.suffix != ".cfg":
        raise ValueError("it is no .cfg file")
    with _open(folder, cfg) as file:
        text = file.read(_MAX_TEXT_BYTES)
        stored = os.fstat(file.fileno()).st_mtime
    remarks = b""
    if cfg.with_suffix(".hdr").exists():
        with _open(folder, cfg.with_suffix(".hdr")) as file:
            remarks = file.read(_MAX_TEXT_BYTES)
    return text.decode(errors="replace"), remarks.decode(errors="replace"), stored


def _configuration(text: str) -> tuple[dict[str, Any], list[_Channel]]:
    lines = [[cell.strip() for cell in line.split(",")] for line in text.splitlines()]
    total, analog = int(lines[1][0]), int(lines[1][1].rstrip("Aa"))
    if not 0 < analog <= min(total, MAX_CHANNELS):
        raise ValueError(f"it has {analog} analog channels, not 1 to {MAX_CHANNELS}")
    channels = [
        _Channel(clipped(line[1]), clipped(line[4]), float(line[5]), float(line[6]))
        for line in lines[2 : 2 + analog]
    ]
    rest = lines[2 + total :]
    rate, rows = float(rest[2][0]), int(rest[2][1])
    if rest[1] != ["1"] or not 0 < rate < math.inf:
        raise ValueError("it does not have one fixed sample rate")
    if rest[5][0].upper() != "ASCII":
        raise ValueError("its data is not ASCII")
    if not 0 < rows * analog <= MAX_SAMPLES:
        raise ValueError(f"it has {rows * analog:,} samples, not 1 to {MAX_SAMPLES:,}")
    start, trigger = map(_time, rest[3:5])
    facts = {
        "device": clipped("/".join(lines[0][:2])),
        "trigger": trigger.isoformat(" ", "milliseconds"),
        "start": (start - trigger).total_seconds(),
        "duration": rows / rate,
        "rows": rows,
    }
    return facts, channels


def _time(cells: list[str]) -> datetime:
    day, month, year = cells[0].split("/")
    return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{cells[1]}")


async def _read_samples(data: BinaryIO, channels: list[_Channel], rows: int) -> None:
    """Parse the file in slices. A thread would keep the interpreter for 5 ms at a time."""
    count = 0
    while count < rows and (lines := await run_sync(data.readlines, _SLICE_BYTES)):
        for line in lines[: rows - count]:
            count += 1
            cells = line.split(b",", len(channels) + 2)[2 : len(channels) + 2]
            try:
                for channel, cell in zip(channels, cells, strict=True):
                    channel.samples.append(math.nan if cell.strip() in _MISSING else float(cell))
            except ValueError:
                raise ValueError(f"line {count} of the .dat is no row of samples") from None
    if count < rows:
        raise ValueError(f"the .dat has {count} of {rows} rows")


async def _thinned(channel: _Channel, rows: int) -> list[float | None]:
    """Give evenly spaced values, with None where a sample is missing."""
    columns = rows if rows <= 2 * COLUMNS else COLUMNS
    values: list[float | None] = []
    done = 0
    await anyio.lowlevel.checkpoint()
    for column in range(columns):
        end = (column + 1) * rows // columns
        some = channel.samples[column * rows // columns : end]
        if math.isfinite(sum(some)):
            extremes = sorted((min(some), max(some)), key=some.index)
            scaled = (raw * channel.scale + channel.offset for raw in extremes)
            pair: list[float | None] = [float(f"{value:.6g}") for value in scaled]
        else:
            pair = [None, None]
        values += pair[:1] if columns == rows else pair
        if end - done >= _SLICE_SAMPLES or column % 100 == 99:
            done = end
            await anyio.lowlevel.checkpoint()
    return values
