"""Keeps totals from falling, whatever happens to the state or to the site file.

An adapter counts a total and keeps it in its notes. The core knows only the number that is
reported, and applies these rules to it:

- The value is `start + (reported - base)`. Both are 0 until something has gone wrong.
- Each total has a mark: the highest value that it has reached.
- A total is held, and so `invalid`, if it would fall below its mark, if the state has had a loss,
  or if it is new while another device's totals have just lost their device. Only
  `fieldbridge state` ends a hold.
- A total that would fall goes on from its mark, so what is counted during a hold is not lost.
- A value is shown only once its `start` and `base` are on disk.
- While the disk fails, totals are `invalid` rather than left to go `stale`, because a stale point
  would bar the reading of its whole Modbus block.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import anyio
from msgspec.structs import replace

from bridge.config.plan import Plan
from bridge.core.metrics import Family
from bridge.core.points.live import Device
from bridge.core.points.table import Table
from bridge.core.storage import loss, total_records
from bridge.core.storage.async_store import RETRY_S, Disk, DiskError
from bridge.core.storage.edits import Edit
from bridge.core.storage.loss import Loss
from bridge.core.storage.rows import Changes, note_changes
from bridge.core.storage.state_file import StateFile
from bridge.core.storage.total_records import OWNER, Total, device_of
from bridge.model import Value, Wakeup

log = logging.getLogger("state")

ADVICE = "`fieldbridge state show` says how to go on"


class _Report(NamedTuple):
    """The last that an adapter said of a total."""

    device: Device
    raw: float
    sampled: float


class Totals:
    """Guards every total of the site. A total is named as `bus/device/source`."""

    def __init__(self, table: Table, disk: Disk, site: Plan) -> None:
        self.names: list[str] = []
        """The site has these totals now."""
        self._table = table
        self._disk = disk
        self._sources: dict[str, list[str]] = {}
        self._reports: dict[str, _Report] = {}
        self._unsaved: Changes = {}
        self._marks_moved = False
        self._changed = Wakeup()
        self._saving = asyncio.Lock()
        self.loss = disk.file.loss
        """This loss of state has not been dealt with yet."""
        self.records = total_records.load(disk.file.rows)
        self.marks = dict(disk.file.marks)
        self._is_new = disk.file.is_new
        self._moved_after = disk.file.moved_after
        self._noted = total_records.devices_with_notes(disk.file.rows)
        table.guard = self._guard
        table.earlier_guard = self._guard_earlier
        self.review(site)

    def review(self, site: Plan) -> None:
        """Follow the site file: note new totals, and hold those that may have been renamed."""
        self.names = list(total_records.of_site(site))
        self._sources = {}
        for name in self.names:
            device, _, source = name.rpartition("/")
            self._sources.setdefault(device, []).append(source)
        for name, record in total_records.reviewed(site, self.records, self._noted).items():
            self._change(name, record)

    def announce(self) -> None:
        """Log what is wrong. It is logged at each start until it has been dealt with."""
        if self.loss:
            held = ", so the totals are invalid" if self.loss.affects_totals and self.names else ""
            log.error("state has been lost%s: %s. %s", held, self.loss.reason, ADVICE)
        if self._is_new and self.names and not self.marks:
            log.warning("%s is new, so the totals begin at 0", self._disk.file.path)
        holds = {device_of(name): self.records[name].held for name in self.names}
        for device, reason in holds.items():
            if reason:
                log.error("%s: its totals are invalid: %s. %s", device, reason, ADVICE)

    def site_has_run_before(self, evidence: str, until: float | None = None) -> None:
        """Take an output's evidence of an earlier real run, which lasted `until` a UTC time.

        State that is new has then been lost whole, and a copy from before that time is too old.
        """
        if self._is_new:
            how = "is new"
        elif self._moved_after and until and until > self._moved_after:
            how = "is a copy from before the last run"
        else:
            return
        if not self.names:
            return
        self._is_new = False
        self._moved_after = None
        reason = f"{self._disk.file.path} {how}: {evidence}"
        self.loss = Loss(reason, time.time(), affects_totals=True)
        self._unsaved |= note_changes(loss.OWNER, {"loss": self.loss})
        self._changed.fire()
        self.announce()
        self._show_again()

    def why_held(self, name: str) -> str | None:
        if self.loss and self.loss.affects_totals and name not in self.loss.settled:
            return "state has been lost"
        return self.records[name].held

    def why_invalid(self, device: Device, source: str | None) -> str | None:
        """Return the reason, if this source is a total that the core makes `invalid`."""
        if source not in self._sources.get(device.path, ()):
            return None
        reason = self.why_held(f"{device.path}/{source}")
        if reason:
            return f"{reason}; {ADVICE}"
        return f"the total cannot be stored: {self._disk.fault}" if self._disk.fault else None

    def families(self) -> Iterator[Family]:
        lost = 1 if self.loss else 0
        held = len([name for name in self.names if self.why_held(name)])
        yield Family("state_lost", "gauge", "1 until a loss of state is dealt with.", [({}, lost)])
        yield Family("totals_held", "gauge", "Totals that wait for a decision.", [({}, held)])

    # Readings

    def _guard(
        self, device: Device, values: Mapping[str, Value | None], sampled: float
    ) -> Mapping[str, Value | None]:
        """Return the values of a reading, with each total as it may be shown."""
        sources = self._sources.get(device.path)
        if not sources:
            return values
        shown = dict(values)
        for source in sources:
            name = f"{device.path}/{source}"
            raw = values.get(source)
            if isinstance(raw, int | float) and math.isfinite(raw):
                self._reports[name] = _Report(device, raw, sampled)
                shown[source] = self._count(name, raw)
                if self.why_held(name):
                    shown[source] = None
                elif ("notes", OWNER, name) in self._unsaved:
                    del shown[source]
            elif source in values:
                self._reports.pop(name, None)
            if self._disk.fault:
                shown[source] = None
        return shown

    def _guard_earlier(
        self, device: Device, values: Mapping[str, Value | None]
    ) -> Mapping[str, Value | None]:
        """Count earlier samples as the live ones are counted. Those in any doubt are `invalid`."""
        shown = dict(values)
        for source in self._sources.get(device.path, ()):
            name, raw = f"{device.path}/{source}", values.get(source)
            if not isinstance(raw, int | float):
                continue
            record = self.records[name]
            in_doubt = self.why_held(name) or self._disk.fault or record.rejoin
            if in_doubt or record.base is None or raw < record.base:
                shown[source] = None
            else:
                shown[source] = record.value(raw)
        return shown

    def _count(self, name: str, raw: float) -> float:
        """Return the total for the adapter's raw count, and hold it if it would fall."""
        record = self.records[name]
        mark = self.marks.get(name)
        if record.base is None:
            record = replace(record, base=raw)
        value = record.value(raw)
        if mark is not None and value < mark:
            if not record.rejoin and not self.why_held(name):
                record = replace(record, held=f"it would have fallen from {mark} to {value}")
                log.error("%s: the total is invalid: %s. %s", name, record.held, ADVICE)
            record = replace(record, start=mark, base=raw)
            value = mark
        self._change(name, replace(record, rejoin=False))
        if value != mark:
            self.marks[name] = value
            self._marks_moved = True
            self._changed.fire()
        return value

    # Decisions of the user. Call `save` after them.

    def accept(self, names: Iterable[str]) -> None:
        """Let these totals go on from their marks."""
        names = list(names)
        for name in names:
            rejoin = name not in self._reports
            self._change(name, replace(self.records[name], held=None, rejoin=rejoin))
        self.settle(names)

    def set(self, name: str, value: float) -> None:
        base = self._reports[name].raw if name in self._reports else None
        self._change(name, replace(self.records[name], start=value, base=base, held=None))
        self.marks[name] = value
        self._marks_moved = True
        self.settle([name])

    def settle(self, names: Iterable[str]) -> None:
        """Release these totals from the loss. The loss is over when it holds none."""
        self._is_new = False
        self._moved_after = None
        if self.loss:
            settled = {*self.loss.settled, *names}
            self.loss = replace(self.loss, settled=tuple(sorted(settled)))
            if settled.issuperset(self.names):
                self.loss = None
            self._unsaved |= note_changes(loss.OWNER, {"loss": self.loss})
            self._changed.fire()

    async def edit(self, make: Callable[[StateFile], Edit]) -> Edit:
        """Commit a restore or a rename. The buses concerned are stopped. Raises `DiskError`."""

        def commit(file: StateFile) -> Edit:
            edit = make(file)
            marks = {n: mark for n, mark in (file.marks | edit.marks).items() if mark is not None}
            file.commit(edit.rows | note_changes(OWNER, edit.records), marks)
            return edit

        await self.save()
        async with self._saving:
            edit = await self._disk.write(commit)
            for name, record in edit.records.items():
                self.records.pop(name, None)
                self.marks.pop(name, None)
                if record is not None:
                    self.records[name] = record
            self.marks |= {name: mark for name, mark in edit.marks.items() if mark is not None}
        return edit

    # Storing

    def bus_stopped(self, key: str) -> None:
        self._reports = {
            name: report
            for name, report in self._reports.items()
            if report.device.bus.plan.key != key
        }

    def _change(self, name: str, record: Total) -> None:
        if record != self.records.get(name):
            self.records[name] = record
            self._unsaved |= note_changes(OWNER, {name: record})
            self._changed.fire()

    async def run(self) -> None:
        """Store what changes, until cancelled."""
        while True:
            while not self._unsaved and not self._marks_moved:
                await self._changed.wait()
            try:
                await self.save()
            except DiskError:
                await anyio.sleep(RETRY_S)

    async def save(self) -> None:
        """Store what has changed. Raises `DiskError`."""
        async with self._saving:
            batch = dict(self._unsaved)
            marks = dict(self.marks)
            self._marks_moved = False
            if not batch:
                await self._disk.read(lambda file: file.remember(marks))
                return
            await self._disk.write(lambda file: file.commit(batch, marks))
            for key, row in batch.items():
                if self._unsaved[key] == row:
                    del self._unsaved[key]
        self._show_again()

    def save_at_the_end(self, file: StateFile) -> None:
        """Store what is left at a stop. This blocks, and raises `sqlite3.Error`."""
        file.remember(dict(self.marks))
        if self._unsaved:
            file.commit(self._unsaved, file.marks)

    def _show_again(self) -> None:
        for name, (device, raw, sampled) in list(self._reports.items()):
            self._table.report(device, {name.rpartition("/")[2]: raw}, sampled)
        self._table.commit()
