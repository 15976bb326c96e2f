"""The note `run`, by which a later process knows what the original base is doing."""

from typing import Any, Literal

import msgspec

from adapters.tokenbus.driver.saved_time import SavedTime
from adapters.tokenbus.protocol.upload import LONGEST_RUN, Record
from adapters.tokenbus.protocol.upload_run import UploadRun

KEY = "run"
_PAYLOAD_BYTES = 36


class RunNote(msgspec.Struct):
    """A run as it is stored. Release 0.1.0 reads the first four fields, and ignores the rest."""

    version: Literal[1]
    command: str
    utc: float
    """The command was sent at this time."""
    uploading: bool
    """The run is over, and a command is safe once the base has fallen silent."""
    boot: str = ""
    clock: float = 0.0
    length: float | None = None
    records: list[tuple[int, int, int, bytes | None]] = []
    """These are the fields of each `Record` that has been uploaded and not yet counted."""
    asked: bool = False
    """A later process has sent `g`, which may still lie unread in the base's UART."""

    @classmethod
    def of(cls, batch: UploadRun, utc: float, uploading: bool, asked: bool) -> "RunNote":
        """Make the note of a batch, at whose start the wall clock showed `utc`."""
        start = SavedTime.of(batch.started, utc) if batch.start_known else SavedTime(utc)
        records = [
            (record.sample, record.address, record.echo, record.payload)
            for line in batch.lines.values()
            for record in line
        ]
        return cls(
            1, batch.command, utc, uploading, start.boot, start.clock, batch.length, records, asked
        )

    def batch(self, now: float, utc: float, latency: float) -> UploadRun:
        """Return the batch as it was noted. The wall clock shows `utc` at the time `now`."""
        start = SavedTime(self.utc, self.boot, self.clock)
        started = now - max(start.age(now, utc), self.length or 0.0)
        batch = UploadRun(self.command, started, latency, start.is_of_this_boot)
        batch.length = self.length
        batch.heard = now
        for record in map(Record._make, self.records):
            whole = record.payload is None or len(record.payload) == _PAYLOAD_BYTES
            if whole and 1 <= record.sample <= LONGEST_RUN:
                batch.lines[record.sample] = (*batch.lines.get(record.sample, ()), record)
        return batch


def read(stored: Any, utc: float) -> RunNote | None:
    """A note that cannot be read stands for a run that has just begun."""
    if stored is None:
        return None
    try:
        return msgspec.convert(stored, RunNote)
    except msgspec.ValidationError:
        return RunNote(1, "", utc, uploading=False)
