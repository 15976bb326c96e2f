"""Gives an output the samples that its broker has missed, at least once.

An output sends live data in its own way. Every few seconds it is asked to confirm that all of that
has reached the broker. The rules are:

- The live samples of a batch count as delivered if the output was connected for the whole of the
  batch and has confirmed it, except for the points of which it has skipped a change.
- Everything else is sent from the history. That includes earlier samples and the marks of gaps,
  which are never live.
- Only the cursor is stored. So after a restart, all that lies beyond it counts as missed.
"""

import bisect
from collections.abc import Awaitable, Callable, Mapping, Set
from contextlib import suppress
from typing import NamedTuple, NoReturn

import anyio

from bridge.core.history.cursors import Page
from bridge.core.history.samples import Sample
from bridge.core.history.store import HistoryStore, HistoryUnavailable
from bridge.core.history.writer import HistoryWriter
from bridge.core.points.live import Point

CONFIRM_EVERY_S = 5.0
FIRST_LOOK_S = 1.5
"""By then the batch that was open at the start has been committed."""
_MOST_STRETCHES = 1000
"""Beyond this the oldest is forgotten, and so is sent again."""

Confirm = Callable[[], Awaitable[bool]]
Send = Callable[[Mapping[str, list[Sample]]], Awaitable[None]]


class _Stretch(NamedTuple):
    """Batches in a row whose live samples have reached the broker, but for some points."""

    first: int
    last: int
    skipped: Set[str]


class BackFill:
    """One output's way through the history. It idles while the site keeps none."""

    def __init__(self, store: HistoryStore, output: str) -> None:
        self._store = store
        self._output = output
        self._stretches: list[_Stretch] = []
        self._skipped: set[str] = set()
        store.followers.add(output)

    def skipped(self, point: Point) -> None:
        """Tell that a change of this point will not go out live, as a newer has replaced it."""
        self._skipped.add(point.path)

    def dropped(self, count: int) -> None:
        """Count samples that the broker can never take."""
        self._store.dropped["not_sent"] += count

    async def run(self, confirm: Confirm, send: Send) -> NoReturn:
        """Run for as long as one connection lasts. What the callbacks raise passes through.

        `confirm` publishes the live data that waits, and gives True once the broker has all of it.
        `send` takes samples by point, and returns once the broker has them all.
        """
        first = self._store.open_batch + 1
        self._skipped = set()
        await anyio.sleep(FIRST_LOOK_S)
        while True:
            is_last = True
            last = self._store.open_batch - 1
            skipped, self._skipped = self._skipped, set()
            if self._store.limits and await confirm():
                # A change that was skipped during the wait may lie in this stretch or in the next.
                self._note(_Stretch(first, last, skipped | self._skipped))
                with suppress(HistoryUnavailable):
                    is_last = await self._send_page(last, send)
            first = max(first, last + 1)
            if is_last:
                await anyio.sleep(CONFIRM_EVERY_S)

    def _note(self, stretch: _Stretch) -> None:
        if stretch.first > stretch.last:
            # No batch has been closed since, so the skipped changes lie in one that is to come.
            self._skipped.update(stretch.skipped)
            return
        previous = self._stretches[-1] if self._stretches else None
        if previous and previous.last + 1 == stretch.first and previous.skipped == stretch.skipped:
            self._stretches[-1] = previous._replace(last=stretch.last)
        else:
            self._stretches.append(stretch)
            del self._stretches[:-_MOST_STRETCHES]

    async def _send_page(self, last_batch: int, send: Send) -> bool:
        """Return False if more is waiting. Raises `HistoryUnavailable`."""
        store, stretches = self._store, list(self._stretches)

        def judge(run: int, batch: int) -> Set[str] | None:
            index = bisect.bisect_left(stretches, batch, key=lambda each: each.last)
            if run != store.run or index == len(stretches) or batch < stretches[index].first:
                return None
            return stretches[index].skipped

        def read(writer: HistoryWriter) -> tuple[HistoryWriter, Page | None]:
            return writer, writer.cursors.missed(self._output, store.run, last_batch, judge)

        source, page = await store.with_writer(read)
        if page is None:
            return True
        if page.samples:
            await send(page.samples)

        def advance(writer: HistoryWriter) -> None:
            # A file that has been opened since may be a new one, with other positions.
            if writer is source:
                writer.cursors.advance(self._output, page)

        await store.with_writer(advance)
        self._stretches = [each for each in self._stretches if each.last > page.last_batch]
        return page.is_last
