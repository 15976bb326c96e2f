"""One run of the original base: its upload, and when its samples were taken."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

from adapters.tokenbus import registers, upload
from adapters.tokenbus.observer import Sample
from adapters.tokenbus.upload import LONGEST_RUN, EndOfBlock, Record, Row

SAMPLES = {"A": 3, "B": 10, "C": LONGEST_RUN}
LAST_BLOCK_AFTER = 273
REST_S = 2.0
"""Between samples. The pause before the first one is as long, and the last has none."""
STATION_S = 0.56
"""One station's message, and storing it in the base's EEPROM."""
FAILURE_S = 1.9
"""What fourteen repeats add for a station that does not answer."""
SLACK_S = 1.5
"""How far retries are taken to move a sample from its estimated time, either way."""
CUT_OFF_S = 1.0
_FIRST_LINES = 3
_ON_PACE = 0.1


def nominal_interval(stations: int) -> float:
    return REST_S + STATION_S * stations


class Batch:
    """`started` is when `command` was sent."""

    def __init__(self, command: str, started: float) -> None:
        self.command = command
        self.started = started
        self.lines: dict[int, tuple[Record, ...]] = {}
        self.block_ended = False
        self._parser = upload.Parser()
        self._heard = self._line_began = -math.inf
        self._upload_began: float | None = None

    def feed(self, time: float, data: bytes) -> list[Row | EndOfBlock]:
        """With no bytes, it only says that `time` has come."""
        found: list[Row | EndOfBlock] = []
        if self._parser.pending and time - self._heard > CUT_OFF_S:
            found.append(Row(self._parser.pending, ()))  # or noise would spoil the next line
            self._parser = upload.Parser()
        if not data:
            return found
        if not self._parser.pending:
            self._line_began = time
        self._heard = time
        for item in self._parser.feed(data):
            found.append(item)
            if isinstance(item, EndOfBlock):
                self.block_ended = bool(self.lines)
            elif item.records:
                number = item.records[0].sample
                if not self.lines and number <= _FIRST_LINES:
                    self._upload_began = self._line_began
                self.lines[number], self.block_ended = item.records, False
            self._line_began = time
        return found

    @property
    def has_more(self) -> bool:
        """Whether the base waits for a `g` after the block that has just ended."""
        return SAMPLES["B"] < max(self.lines, default=0) <= LAST_BLOCK_AFTER

    @property
    def ended(self) -> float:
        """When the run ended, or the earliest time at which it can have."""
        return self.started if self._upload_began is None else self._upload_began

    def records(self) -> dict[int, list[Record]]:
        """By address, in the order of their samples."""
        found: dict[int, list[Record]] = {}
        for number in sorted(self.lines):
            for record in self.lines[number]:
                found.setdefault(record.address, []).append(record)
        return found

    def clock(self, sample_interval: float | None) -> tuple[float, float, bool]:
        """The time of the first sample, the interval, and whether they were measured."""
        stations = max(map(len, self.lines.values()))
        if self.command == "C" and self._upload_began is not None:
            measured = (self._upload_began - self.started) / LONGEST_RUN
            if measured > REST_S:
                interval = sample_interval or measured
                last_round = STATION_S * stations if sample_interval else measured - REST_S
                last = self._upload_began - last_round
                return last - (LONGEST_RUN - 1) * interval, interval, True
        # The end of the run went unseen. Without retries it would have been at its oldest.
        interval = sample_interval or nominal_interval(stations)
        first = min(self.started, self._heard - LONGEST_RUN * interval)
        return first, interval, False


def samples(
    records: Iterable[Record], previous: Record | None, first: float, interval: float, timed: bool
) -> Iterator[tuple[Record, Sample | None]]:
    """One station's records, each with its sample unless it holds no new measurement.

    `previous` is what it sent at the very end of the run before. Without that, its first answer
    may have been latched in that run.
    """
    since = 1  # a station that gave nothing may answer later with what it latched then
    for record in records:
        sample = None
        if record.payload and previous and previous.payload != record.payload:
            time = first + (record.sample - 1) * interval
            prompt = record.echo & 0xF == 1 and since == record.sample
            sample = Sample(
                record.payload,
                time if timed and prompt else None,
                first + (since - 1) * interval - SLACK_S,
                time + SLACK_S,
            )
        yield record, sample
        if record.echo != upload.FAILED:
            previous, since = record, record.sample + 1


def off_pace(taken: Iterable[Sample], span: float) -> bool:
    """Whether the last `span` seconds of samples moved every voltage unlike the rest of the run.

    Retries that stretch a round look just like a higher voltage and power, and nothing in an
    upload tells the two apart.
    """
    timed = [(s.time, registers.unpack(s.payload)[6:9]) for s in taken if s.time is not None]
    steps = [
        (
            time - before,
            [(new - was) % registers.MODULUS for new, was in zip(now, old, strict=True)],
        )
        for (before, old), (time, now) in pairwise(timed)
    ]
    steps = [step for step in steps if step[0] < registers.VOLTAGE_LIMIT_S]
    recent: list[tuple[float, list[int]]] = []
    seconds = 0.0
    while len(recent) < len(steps) and seconds < span:
        recent.append(steps[-1 - len(recent)])
        seconds += recent[-1][0]
    if not recent:
        return False
    whole = sum(length for length, _ in steps)
    shares = [
        sum(moves[phase] for _, moves in recent) / seconds / usual
        for phase in range(3)
        if (usual := sum(moves[phase] for _, moves in steps) / whole)
    ]
    return bool(shares) and all(abs(share - 1) > _ON_PACE for share in shares)
