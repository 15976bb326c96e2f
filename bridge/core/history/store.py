"""The history as the event loop sees it. A thread does all that touches the disk."""

import asyncio
import logging
import random
import sqlite3
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Set
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from bridge.core.history import database
from bridge.core.history.limits import Limits, within_the_disk
from bridge.core.history.samples import Stored
from bridge.core.history.writer import Batch, HistoryWriter
from bridge.core.metrics import Family
from bridge.model import Wakeup

log = logging.getLogger("history")

T = TypeVar("T")

BATCH_SAMPLES = 2000
"""A batch is packed in one go, during which the event loop cannot run."""
COMMIT_SAMPLES = 60_000
MOST_WAITING_SAMPLES = 250_000
"""While the disk fails or lags, this many wait in memory. Beyond that the oldest are dropped."""
_SAMPLES_THAT_A_BATCH_COUNTS_FOR = 5
_CHECK_STEPS = 10_000


class HistoryUnavailable(Exception):
    """The history is off, or its file cannot be used just now."""


class HistoryStore:
    """Takes samples from the recorder in numbered batches, and commits them.

    The core has one, whether or not the site keeps a history. It touches no file until `start`.
    """

    def __init__(self, state_directory: Path, outputs: Callable[[], Set[str]]) -> None:
        """`outputs` gives the names of those that the site has now."""
        self.path = database.history_file(state_directory)
        self.run = random.getrandbits(62)
        self.limits: Limits | None = None
        """None while nothing is recording."""
        self.fault: str | None = None
        """Why the last commit has failed."""
        self.followers: set[str] = set()
        """The outputs that want a back-fill."""
        self.committed = Wakeup()
        self.dropped: Counter[str] = Counter(not_stored=0, not_sent=0)
        self._outputs = outputs
        self._open = Batch(0, 0, after_gap=True)
        self._waiting: deque[Batch] = deque()
        self._waiting_samples = 0
        self._recorded = 0
        self._files_set_aside = 0
        self._size = 0
        self._lags: dict[str, float] = {}
        self._suspect = False
        self._damage: str | None = None
        self._thread = ThreadPoolExecutor(1, "history")
        self._writing: asyncio.Task[None] | None = None
        self._writer: HistoryWriter | None = None

    # The recorder's side

    def start(self, limits: Limits) -> None:
        """Call `resume` next."""
        self.limits = limits
        self._suspect = True

    @property
    def open_batch(self) -> int:
        """The number of the batch into which the next sample goes."""
        return self._open.number

    @property
    def open_samples(self) -> int:
        return len(self._open.samples)

    def add(self, path: str, sample: Stored) -> bool:
        """Return True if the batch is now full, and should be closed."""
        batch = self._open
        batch.paths.append(path)
        batch.samples.append(sample)
        return len(batch.samples) >= BATCH_SAMPLES

    def close_batch(self, now_ms: int, now: float) -> None:
        """Say that all has been added up to this moment, given as a time and on `clock.now`."""
        batch, self._open = self._open, Batch(self._open.number + 1, now_ms, after_gap=False)
        batch.until, batch.ended = now_ms, now
        self._waiting.append(batch)
        self._waiting_samples += _weight(batch)
        while self._waiting_samples > MOST_WAITING_SAMPLES:
            dropped = self._waiting.popleft()
            self._waiting_samples -= _weight(dropped)
            self.dropped["not_stored"] += len(dropped.samples)
            (self._waiting[0] if self._waiting else self._open).after_gap = True

    def resume(self, now_ms: int) -> None:
        """Say that nothing is known of the time since the last batch was closed."""
        self._open = Batch(self._open.number + 1, now_ms, after_gap=True)

    async def commit(self) -> None:
        """Write the closed batches. If the disk fails, they wait for the next call."""
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write_waiting())
        # A caller that gives up must not leave it unknown whether a batch is on disk.
        await asyncio.shield(self._writing)

    async def _write_waiting(self) -> None:
        while self._waiting and self.limits:
            batches, weight = [], 0
            while self._waiting and weight < COMMIT_SAMPLES:
                batches.append(self._waiting.popleft())
                weight += _weight(batches[-1])
            self._waiting_samples -= weight
            outputs = set(self._outputs())
            stored, fault = await self._in_thread(
                self._commit, batches, self.limits, outputs, self.followers & outputs
            )
            self._set_fault(fault)
            if not stored:
                self._waiting.extendleft(reversed(batches))
                self._waiting_samples += weight
                return
            self._recorded += sum(len(batch.samples) for batch in batches)
            self.committed.fire()

    async def stop(self) -> None:
        """Commit what waits, and close the file."""
        try:
            await self.commit()
        finally:
            limits, self.limits = self.limits, None
            finished = self._thread.submit(self._finish, limits)
        await asyncio.shield(asyncio.wrap_future(finished))

    def suspect_damage(self) -> None:
        """Have the whole file checked."""
        self._suspect = True

    async def check_if_suspect(self) -> None:
        """Look for damage in the parts of the file that commits never touch."""
        if not self._suspect:
            return
        self._suspect = False
        cancelled = threading.Event()
        try:
            self._damage = await asyncio.to_thread(_find_damage, self.path, cancelled)
        finally:
            cancelled.set()

    # The back-fill's side

    async def with_writer(self, call: Callable[[HistoryWriter], T]) -> T:
        """Make a call on the open file, between commits. Raises `HistoryUnavailable`."""

        def guarded() -> T:
            if self._writer is None:
                raise HistoryUnavailable
            try:
                return call(self._writer)
            except sqlite3.Error as error:
                if database.is_damage(error):
                    self._damage = str(error)
                raise HistoryUnavailable from error

        return await self._in_thread(guarded)

    def families(self) -> Iterator[Family]:
        for name, text, value in (
            ("history_writable", "1 while the history can be stored.", int(self.fault is None)),
            ("history_bytes", "The size of the history file.", self._size),
        ):
            yield Family(name, "gauge", text, [({}, value)])
        for name, text, value in (
            ("history_samples_total", "Samples that were committed.", self._recorded),
            ("history_files_damaged_total", "Files that were set aside.", self._files_set_aside),
        ):
            yield Family(name, "counter", text, [({}, value)])
        yield Family(
            "history_dropped_total",
            "counter",
            "Samples that were never stored, or were deleted before an output had sent them.",
            [({"reason": reason}, count) for reason, count in self.dropped.items()],
        )
        yield Family(
            "history_backfill_lag_seconds",
            "gauge",
            "How far an output is behind the history.",
            [({"output": name}, round(lag, 1)) for name, lag in sorted(self._lags.items())],
        )

    async def _in_thread(self, call: Callable[..., T], *arguments: object) -> T:
        return await asyncio.wrap_future(self._thread.submit(call, *arguments))

    def _set_fault(self, fault: str | None) -> None:
        if fault and not self.fault:
            log.error("cannot write %s: %s. Polling and writes go on", self.path, fault)
        elif self.fault and not fault:
            log.info("%s can be written again", self.path)
        self.fault = fault

    # What runs in the thread

    def _commit(
        self, batches: list[Batch], limits: Limits, outputs: Set[str], followers: Set[str]
    ) -> tuple[bool, str | None]:
        """Return whether the batches are on disk, and what has failed."""
        stored = False
        try:
            writer = self._opened()
            self._lags = writer.cursors.lags(writer.head.age)
            within = within_the_disk(limits, self.path)
            try:
                writer.commit(batches, outputs, followers)
                stored = True
                self._note_unsent(writer.tidy(within))
            except (OSError, sqlite3.Error):
                self._close()
                raise
        except (OSError, sqlite3.Error) as error:
            if database.is_damage(error):
                self._damage = str(error)
            return stored, getattr(error, "strerror", None) or str(error)
        finally:
            self._size = database.size_on_disk(self.path)
        return True, None

    def _opened(self) -> HistoryWriter:
        if self._damage or (self._writer and not self._writer.is_in_place()):
            self._close()
        if self._damage:
            aside = database.set_aside(self.path)
            log.error(
                "the history file is damaged (%s). It is now %s, and a new one begins",
                self._damage,
                aside,
            )
            self._damage = None
            self._files_set_aside += 1
        if self._writer is None:
            self._writer = HistoryWriter(self.path, self.run)
        return self._writer

    def _note_unsent(self, samples: int) -> None:
        if samples and not self.dropped["not_sent"]:
            log.error(
                "the history has reached its limit, and deletes samples that the broker has not "
                "got yet. Raise history.keep or history.max_size"
            )
        self.dropped["not_sent"] += samples

    def _finish(self, limits: Limits | None) -> None:
        if self._writer and limits:
            with suppress(OSError, sqlite3.Error):
                self._writer.tidy(within_the_disk(limits, self.path), closing=True)
        self._close()

    def _close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()


def _weight(batch: Batch) -> int:
    return len(batch.samples) + _SAMPLES_THAT_A_BATCH_COUNTS_FOR


def _find_damage(path: Path, cancelled: threading.Event) -> str | None:
    try:
        db = database.open_for_reading(path)
        if db is None:
            return None
        with closing(db):
            db.set_progress_handler(cancelled.is_set, _CHECK_STEPS)
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    except (OSError, sqlite3.Error) as error:
        return str(error) if database.is_damage(error) else None
    return None if verdict == "ok" else str(verdict).splitlines()[-1]
