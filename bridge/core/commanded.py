"""The last commands to outputs that cannot be read back, in the table and in the state file."""

import logging
from collections import Counter
from contextlib import suppress
from functools import partial

import anyio

from bridge.core.disk import RETRY_S, Disk, DiskError
from bridge.core.live import Bus, Device, Point
from bridge.core.results import Result
from bridge.core.state_file import Command, StateFile
from bridge.core.table import Table
from bridge.model import Outcome, Value, Wakeup

log = logging.getLogger("state")

DOUBT_FILE = "commands-not-saved"
"""Exists while the file lags behind the outputs. A full disk can still take an empty file."""

_Key = tuple[str, str]


class Commanded:
    """While a write is under way the file holds no value for it, so a crash leaves `unknown`."""

    def __init__(self, table: Table, disk: Disk) -> None:
        self._table = table
        self._disk = disk
        self._doubt = disk.file.path.with_name(DOUBT_FILE)
        self._known = disk.file.commands()
        self._unsaved: dict[_Key, Command | None] = {}
        self._under_way: Counter[_Key] = Counter()
        self._changed = Wakeup()
        if self._doubt.exists():
            log.warning("the last commands could not be saved, so outputs start as unknown")
            self._unsaved, self._known = dict.fromkeys(self._known), {}

    def restore(self, bus: Bus) -> None:
        for device in bus.devices.values():
            for source in device.by_source:
                command = self._known.get((device.path, source))
                if command and command.identity == device.plan.identity:
                    for point in _showing(device, source):
                        self._table.assume(point, command.raw, command.utc)

    def begin(self, device: Device, values: dict[str, Value]) -> None:
        for source in values:
            self._under_way[device.path, source] += 1
            self._save((device.path, source))

    def end(self, device: Device, values: dict[str, Value], result: Result) -> None:
        for source, raw in values.items():
            self._under_way -= Counter([(device.path, source)])
            if result.succeeded or result.outcome is Outcome.FAILED:
                self._set(device, source, raw if result.succeeded else None)
            self._save((device.path, source))

    def forget_device(self, device: Device) -> None:
        for path, source in list(self._known):
            if path == device.path:
                self._set(device, source, None)
                self._save((path, source))

    def _set(self, device: Device, source: str, raw: Value | None) -> None:
        self._known.pop((device.path, source), None)
        for point in _showing(device, source):
            self._table.assume(point, raw)
            if raw is not None and point.utc is not None:
                self._known[device.path, source] = Command(device.plan.identity, raw, point.utc)

    def _save(self, key: _Key) -> None:
        self._unsaved[key] = None if key in self._under_way else self._known.get(key)
        self._changed.fire()

    async def run(self) -> None:
        try:
            while True:
                if not self._unsaved:
                    await self._changed.wait()
                elif not await self._flush():
                    await anyio.sleep(RETRY_S)
        finally:
            if self._unsaved:
                await self._flush()

    async def _flush(self) -> bool:
        batch, self._unsaved = self._unsaved, {}
        with anyio.CancelScope(shield=True):
            try:
                await self._disk.write(partial(self._write, batch))
            except DiskError:
                self._unsaved = batch | self._unsaved
                return False
        return True

    def _write(self, batch: dict[_Key, Command | None], file: StateFile) -> None:
        saved = False
        try:
            file.set_commands(batch)
            saved = True
        finally:
            with suppress(OSError):
                self._doubt.unlink(missing_ok=True) if saved else self._doubt.touch()


def _showing(device: Device, source: str) -> list[Point]:
    return [point for point in device.by_source.get(source, ()) if point.plan.assumed]
