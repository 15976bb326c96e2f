"""Runs the recorder, and has the store commit about once a second."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NoReturn

import anyio

from bridge.core.output_host import OutputHost
from bridge.outputs.history.recorder import HistoryRecorder
from bridge.outputs.history.settings import HistorySettings
from bridge.outputs.plugin import Output

COMMIT_EVERY_S = 1.0
FAREWELL_S = 5.0
"""A disk that hangs may hold up the bridge's stop for this long."""


class HistoryOutput(Output[HistorySettings]):
    """One run of the recorder."""

    def __init__(self, host: OutputHost, settings: HistorySettings) -> None:
        self._host = host
        self._store = host.history
        self._settings = settings
        self._batch_closed = asyncio.Event()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        self._store.start(self._settings.limits)
        recorder = HistoryRecorder(self._host, self._store)
        try:
            self._host.export(self._store.families)
            self._host.offer_details(lambda: {"fault": self._store.fault})
            self._host.observe(recorder)
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._tick, recorder)
                tasks.start_soon(recorder.take_earlier_samples)
                tasks.start_soon(self._commit)
                tasks.start_soon(self._check)
                yield
                with anyio.move_on_after(FAREWELL_S):
                    await recorder.drain()
                tasks.cancel_scope.cancel()
        finally:
            self._host.stop_observing(recorder)
            recorder.close_batch()
            with anyio.move_on_after(FAREWELL_S, shield=True):
                await self._store.stop()

    def reconfigure(self, settings: HistorySettings) -> None:
        self._store.limits = settings.limits

    async def _tick(self, recorder: HistoryRecorder) -> NoReturn:
        while True:
            await recorder.record_what_is_due()
            self._batch_closed.set()
            await anyio.sleep(COMMIT_EVERY_S)

    async def _commit(self) -> NoReturn:
        """This is a task of its own, so that recording goes on while the disk is slow."""
        while True:
            await self._batch_closed.wait()
            self._batch_closed.clear()
            await self._store.commit()

    async def _check(self) -> NoReturn:
        while True:
            await self._store.committed.wait(asyncio.get_running_loop().time() + COMMIT_EVERY_S)
            await self._store.check_if_suspect()
