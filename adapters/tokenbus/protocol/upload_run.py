"""One run of the original base: its upload, and when its samples were taken."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple

from adapters.tokenbus.protocol import codec, registers, round_timing, upload
from adapters.tokenbus.protocol.callbacks import Sample
from adapters.tokenbus.protocol.upload import LONGEST_RUN, EndOfBlock, Record, Row

SAMPLES = {"A": 3, "B": 10, "C": LONGEST_RUN}
BLOCK_ENDS = (92, 182, 273, LONGEST_RUN)
PAUSE_S = 2.0
"""The base pauses for this long after an upload, before a run, and between two samples."""
SLACK_S = 0.5
"""Relative to its neighbours, a sample is taken to lie this near to its estimated time."""
CUT_OFF_S = 1.0
"""A line that pauses for this long is damaged."""
_FIRST_LINES = 3
"""One of this many first lines must arrive for the run's length to be known."""

Records = Mapping[int, list[Record]]
"""This maps each address to its records, in the order of their samples."""


class TimedRecord(NamedTuple):
    """A record, the time of its round, and its sample if it is a new measurement."""

    record: Record
    time: float
    sample: Sample | None


Timed = dict[int, list[TimedRecord]]


class UploadRun:
    """The lines of one upload. `started` is when `command` was sent, if `start_known`."""

    def __init__(
        self, command: str, started: float, latency: float = 0.0, start_known: bool = True
    ) -> None:
        self.command = command
        self.started = started
        self.start_known = start_known
        self.length: float | None = None
        """This is the time from the command to the upload, if both were seen."""
        self.lines: dict[int, tuple[Record, ...]] = {}
        self.damaged_lines = 0
        self.block_ended = False
        self.heard = started
        """The upload's latest byte arrived at this time."""
        self._cut_off = CUT_OFF_S + latency
        self._parser = upload.UploadParser()
        self._line_began = -math.inf

    def feed(self, time: float, data: bytes) -> list[Row | EndOfBlock]:
        """Take bytes that arrived at `time`. A call without bytes only says that it has come."""
        found: list[Row | EndOfBlock] = []
        if self._parser.pending and time - self.heard > self._cut_off:
            # Noise would otherwise spoil the next line.
            if not upload.is_harmless(self._parser.pending):
                found.append(Row(self._parser.pending, ()))
                self.damaged_lines += 1
            self._parser = upload.UploadParser()
        if not data:
            return found
        if not self._parser.pending:
            self._line_began = time
        self.heard = time
        for item in self._parser.feed(data):
            found.append(item)
            if isinstance(item, EndOfBlock):
                self.block_ended = bool(self.lines)
            elif item.records:
                number = item.records[0].sample
                if not self.lines and number <= _FIRST_LINES and self.start_known:
                    self.length = self._line_began - self.started
                self.lines.setdefault(number, item.records)
                self.block_ended = False
            else:
                self.damaged_lines += 1
            self._line_began = time
        return found

    @property
    def last_line(self) -> int:
        return max(self.lines, default=0)

    @property
    def has_more(self) -> bool:
        """Tell whether the base waits for a `g` after the block that has just ended."""
        return SAMPLES["B"] < self.last_line <= BLOCK_ENDS[-2]

    @property
    def ended(self) -> float:
        """Return when the run ended, or the earliest time at which it can have."""
        return self.started + (self.length or 0.0)

    def records(self) -> dict[int, list[Record]]:
        """Return the records of each address, in the order of their samples."""
        found: dict[int, list[Record]] = {}
        for number in sorted(self.lines):
            for record in self.lines[number]:
                found.setdefault(record.address, []).append(record)
        return found

    def samples(self, previous: Mapping[int, Record], sample_interval: float | None) -> Timed:
        """Give each record a time. `previous` has each station's last record of the run before."""
        records = self.records()
        clean = sample_interval or round_timing.listed_interval(max(records))
        length = None
        if self.command == "C" and self.length and self.length > LONGEST_RUN * PAUSE_S:
            length = self.length - PAUSE_S  # The command waits out the pause after an upload.
        timeline = Timeline(records, previous, clean, bool(sample_interval), length)
        if length:
            # The last round has no pause after it.
            return timeline.samples(self.ended + PAUSE_S - length, timed=True)
        # The end of the run went unseen, so its samples are given the greatest age they can have.
        return timeline.samples(min(self.started, self.heard - timeline.seconds), timed=False)


class _Latch(NamedTuple):
    """A new measurement, which the station took in one of the rounds from `first` to `last`."""

    payload: bytes
    first: int
    last: int
    prompt: bool
    """It answers the first command of the round `last`, and no other."""


class Timeline:
    """The rounds of one run, numbered from 0. `round_timing.time_rounds` explains the arguments."""

    def __init__(
        self,
        records: Records,
        previous: Mapping[int, Record],
        clean: float,
        stated: bool,
        length: float | None,
    ) -> None:
        self._records = records
        self._clean = clean
        self._latches = {
            address: dict(_latches(each, previous.get(address)))
            for address, each in records.items()
        }
        count = LONGEST_RUN if length else max(each[-1].sample for each in records.values())
        failures = [0] * count
        for each in records.values():
            for record in each:
                if record.echo == upload.FAILED:
                    failures[record.sample - 1] += 1
        advances = [_advances(latches.values()) for latches in self._latches.values()]
        self._rounds = round_timing.time_rounds(failures, advances, clean, stated, length)
        self.seconds = sum(each.seconds for each in self._rounds)

    def samples(self, first: float, timed: bool) -> Timed:
        """Put the first round at the time `first`. Unless `timed`, samples give only energy."""
        starts = list(accumulate((each.seconds for each in self._rounds), initial=first))
        found: Timed = {}
        for address, records in self._records.items():
            found[address] = []
            last_prompt = 0
            for record in records:
                start = starts[record.sample - 1]
                sample = None
                latch = self._latches[address].get(record.sample)
                if latch and latch.prompt:
                    known = all(each.known for each in self._rounds[last_prompt : latch.last])
                    time = start if timed else None
                    sample = Sample(latch.payload, time, start - SLACK_S, start + SLACK_S, known)
                    last_prompt = latch.last
                elif latch:
                    retrying = max(0.0, self._rounds[latch.last].seconds - self._clean)
                    earliest, latest = starts[latch.first] - SLACK_S, start + retrying + SLACK_S
                    sample = Sample(latch.payload, None, earliest, latest)
                found[address].append(TimedRecord(record, start, sample))
        return found


def _latches(records: Iterable[Record], previous: Record | None) -> Iterator[tuple[int, _Latch]]:
    """Yield one station's new measurements, by sample number.

    Without `previous`, its first answer may have been latched in the run before.
    """
    since = 0  # A station that gave nothing may answer later with what it latched then.
    for record in records:
        number = record.sample - 1
        if record.payload and previous and previous.payload != record.payload:
            prompt = codec.send_number(record.echo) == 1 and since == number
            yield record.sample, _Latch(record.payload, since, number, prompt)
        if record.echo != upload.FAILED:
            previous = record
            since = number + 1


def _advances(latches: Iterable[_Latch]) -> dict[int, int]:
    """Return how far the fastest voltage counter moved in each round where that is known."""
    prompt = [
        (latch.last, registers.unpack(latch.payload))
        for latch in latches
        if latch.prompt and not registers.is_test_pattern(latch.payload)
    ]
    return {
        number: max(registers.moves(old, new)[6:])
        for (number, old), (following, new) in pairwise(prompt)
        if following == number + 1
    }
