"""Finds the latest capture. No part of a request takes part in choosing a file."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import anyio

from bridge.core.output_host import OutputHost
from bridge.core.points.observers import Observer
from bridge.outputs.http.status_page import comtrade
from bridge.outputs.http.status_page.formatting import clipped

EVENT_TYPE = "waveform"

_Capture = tuple[Path, Path]
"""A bus's own directory, and a .cfg that must lie within it."""


class LatestWaveform(Observer):
    """Follows the events that announce captures, and keeps the plot of the last one."""

    def __init__(self, host: OutputHost) -> None:
        self.announced = ""
        """The id of the last announcement, by which the page knows to ask again."""
        self._host = host
        self._files = host.directory / "files"
        self._capture: _Capture | None = None
        self._plot: tuple[str, dict[str, Any]] | None = None
        self._reading = anyio.Lock()

    def event_stored(self) -> None:
        if not self._host.events.recent:
            return
        device, event = self._host.events.recent[-1]
        file = event.get("file")
        if event["event_type"] == EVENT_TYPE and isinstance(file, str):
            self._capture = self._files / device.partition("/")[0], Path(file)
            self.announced = event["id"]

    async def latest(self) -> dict[str, Any] | None:
        """Give the capture's plot, or its name and a `problem`. None means that there is none."""
        async with self._reading:
            announced = self.announced
            capture = self._capture
            if self._plot is None or self._plot[0] != announced:
                folders = [self._files / key for key in self._host.snapshot().buses]
                capture = capture or await anyio.to_thread.run_sync(_newest, folders)
                if capture is None:
                    return None
                name = {"file": clipped(capture[1].name)}
                try:
                    self._plot = announced, name | await comtrade.plot(*capture)
                except OSError as error:
                    return name | {"problem": error.strerror}
                except ValueError as error:
                    return name | {"problem": clipped(str(error))}
            return self._plot[1]


def _newest(folders: list[Path]) -> _Capture | None:
    """Find the newest capture that an earlier run has left."""
    newest = max((found for folder in folders for found in _captures(folder)), default=None)
    return newest[1] if newest else None


def _captures(folder: Path) -> Iterator[tuple[int, _Capture]]:
    for parent, _, names in os.walk(folder):
        for cfg in (Path(parent, name) for name in names if name.endswith(".cfg")):
            with suppress(OSError):  # The adapter may be deleting old captures.
                yield cfg.lstat().st_mtime_ns, (folder, cfg)
