"""Captures as COMTRADE files (IEEE C37.111-1999, ASCII), and how many of them are kept."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from adapters.pqm.driver import atomic_files
from adapters.pqm.settings import WaveformLayout

_LARGEST_TIMESTAMP = 9_999_999_999
_OUR_FILE = re.compile(r"([0-9]{8,})_[0-9T.]+Z_event[\w.+-]+\.(cfg|dat|hdr)(\.partial)?")


@dataclass(frozen=True, kw_only=True, slots=True)
class Recording:
    """All that goes into the COMTRADE files of one capture."""

    station: str
    device: str
    layout: WaveformLayout
    trigger_utc: float
    samples: Sequence[int]
    remarks: Sequence[str]

    @property
    def rows(self) -> int:
        return len(self.samples) // len(self.layout.channels)

    @property
    def tick_us(self) -> int:
        return 1 if self.rows / self.layout.sample_rate * 1e6 <= _LARGEST_TIMESTAMP else 1000


def write(cfg: Path, recording: Recording) -> None:
    """The .cfg comes last, so whoever finds one finds the rest. Raises `OSError`."""
    atomic_files.write(cfg.with_suffix(".dat"), _encoded(_data(recording)))
    atomic_files.write(cfg.with_suffix(".hdr"), _encoded(recording.remarks))
    atomic_files.write(cfg, _encoded(_configuration(recording)))


def _encoded(lines: Iterable[str]) -> Iterator[bytes]:
    return (f"{line}\r\n".encode("ascii", "replace") for line in lines)


def _configuration(recording: Recording) -> Iterator[str]:
    layout = recording.layout
    yield f"{recording.station[:64]},{recording.device[:64]},1999"
    yield f"{len(layout.channels)},{len(layout.channels)}A,0D"
    for number, channel in enumerate(layout.channels, 1):
        conversion = f"{channel.scale!r},{channel.offset!r}".upper()
        names = f"{channel.name},{channel.phase},,{channel.unit}"
        yield f"{number},{names},{conversion},0,-32768,32767,1,1,P"
    yield f"{layout.line_frequency:.10g}"
    yield "1"
    yield f"{layout.sample_rate:.15g},{recording.rows}"
    for utc in (recording.trigger_utc - layout.pretrigger, recording.trigger_utc):
        yield f"{datetime.fromtimestamp(utc, UTC):%d/%m/%Y,%H:%M:%S.%f}"
    yield "ASCII"
    yield str(recording.tick_us)


def _data(recording: Recording) -> Iterator[str]:
    width = len(recording.layout.channels)
    ticks = 1e6 / recording.layout.sample_rate / recording.tick_us
    for row in range(recording.rows):
        values = ",".join(map(str, recording.samples[row * width : (row + 1) * width]))
        yield f"{row + 1},{round(row * ticks)},{values}"


def _captures(directory: Path) -> dict[int, list[Path]]:
    found = defaultdict(list)
    for path in directory.glob("*"):
        if match := _OUR_FILE.fullmatch(path.name):
            found[int(match[1])].append(path)
    return found


def last_number(directory: Path) -> int:
    return max(_captures(directory), default=0)


def prune(directory: Path, newest: int, count: int, megabytes: float) -> None:
    """Delete the oldest captures beyond either limit, but never `newest` or a user's own file.

    Age goes by the number in the name, since neither the meter's clock nor ours is always right.
    """
    captures = _captures(directory)
    size = 0
    for rank, number in enumerate(sorted(captures, key=lambda n: (n != newest, -n))):
        size += sum(path.stat().st_size for path in captures[number])
        if rank and (rank >= count or size > megabytes * 1e6):
            for path in sorted(captures[number]):
                path.unlink(missing_ok=True)
