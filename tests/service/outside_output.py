"""An output as another package would ship it. It appends each change to a file.

While a file `break_callback` or `break_task` lies beside that one, it fails in that place.
"""

from contextlib import asynccontextmanager
from pathlib import Path

import anyio

from bridge.core.points.observers import Observer
from bridge.model import Settings
from bridge.outputs.plugin import Output, OutputPlugin


class LogbookSettings(Settings, frozen=True, kw_only=True):
    file: Path


class Logbook(Output, Observer):
    def __init__(self, host, settings):
        self._file = settings.file
        host.observe(self)

    def points_changed(self, points):
        if self._file.with_name("break_callback").exists():
            raise KeyError("planted in a callback")
        with self._file.open("a") as file:
            file.writelines(f"{point.path} {point.value}\n" for point in points)

    @asynccontextmanager
    async def serving(self):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._watch)
            yield
            tasks.cancel_scope.cancel()

    async def _watch(self):
        while not self._file.with_name("break_task").exists():  # noqa: ASYNC110
            await anyio.sleep(0.02)
        raise RuntimeError("planted in a task")


class LogbookPlugin(OutputPlugin):
    settings = LogbookSettings

    def validate(self, settings, check):
        if settings.file.suffix != ".txt":
            check.error("file", "a logbook is a .txt file")

    def create(self, host, settings):
        return Logbook(host, settings)
