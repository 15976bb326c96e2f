"""Writes history files with chosen times, and reads them back."""

from bridge.core.history.database import history_file
from bridge.core.history.limits import Limits
from bridge.core.history.query import Query, rows
from bridge.core.history.reader import reading
from bridge.core.history.writer import Batch, HistoryWriter

T0 = 1_767_225_600_000
"""2026-01-01T00:00Z, in milliseconds."""
PATH = "bus/dev/n"
UNKNOWN, GOOD, ASSUMED, STALE, OFFLINE, INVALID = range(6)
ROOMY = Limits(keep=1e9, max_size=10**9)


def ms(seconds):
    return T0 + round(seconds * 1000)


def live(seconds, value, quality=GOOD):
    return ms(seconds), quality, value, 0


def earlier(seconds, value, lasts):
    return ms(seconds), INVALID if value is None else GOOD, value, round(lasts * 1000)


class Recording:
    """One run of a bridge. Times are seconds after `T0`. Closing it is like a kill."""

    def __init__(self, state_directory, start=0, limits=ROOMY, run=1, followers=()):
        self.path = history_file(state_directory)
        self.writer = HistoryWriter(self.path, run)
        self.writer._db.execute("PRAGMA synchronous = OFF")
        self.limits, self.followers = limits, set(followers)
        self.batches = self.lost = 0
        self._steady = 0.0
        self.resume(start)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.writer.close()

    def resume(self, start):
        self._start, self._after_gap = start, True

    def commit(self, until, samples=(), sort=False):
        """`samples` are those of `PATH`, or a dictionary by point."""
        by_path = samples if isinstance(samples, dict) else {PATH: samples}
        self._steady += until - self._start
        self.batches += 1
        batch = Batch(self.batches, ms(self._start), self._after_gap)
        batch.until, batch.ended = ms(until), self._steady
        for path, some in by_path.items():
            batch.paths += [path] * len(some)
            batch.samples += some
        self.writer.commit([batch], self.followers, self.followers)
        self.lost += self.writer.tidy(self.limits, closing=sort)
        self._start, self._after_gap = until, False


def read(state_directory, pattern=PATH, start=None, end=None, every=None):
    """The rows without their point, and with times in seconds after `T0`."""
    query = Query(
        None if start is None else ms(start),
        None if end is None else ms(end),
        every and round(every * 1000),
    )
    with reading(history_file(state_directory), pattern) as reader:
        return [((when - T0) / 1000, *cells) for when, _, cells in rows(reader, query)]
