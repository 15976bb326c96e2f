"""What `fieldbridge state` does. The core may be running, or may have been made just for this."""

import logging
import math
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import anyio
import anyio.lowlevel

from bridge.config.parsing.diagnostics import quoted
from bridge.core.core import Core
from bridge.core.points.live import Point, iso_time
from bridge.core.points.scaling import from_raw
from bridge.core.storage import edits, loss, total_records
from bridge.core.storage.async_store import DiskError
from bridge.core.storage.edits import Edit
from bridge.core.storage.rows import Rows, note_changes
from bridge.core.storage.state_file import StateFile
from bridge.core.storage.total_records import is_total
from bridge.model import UserError
from bridge.service.operations.points import find_path

audit = logging.getLogger("audit")

Replies = AsyncGenerator[dict[str, Any], None]


async def show(core: Core) -> Replies:
    def count(file: StateFile) -> dict[str, Any]:
        notes = [key for key in file.rows.table("notes") if not key[1].startswith("@")]
        return {
            "events": file.outbox_size(),
            "commands": len(file.rows.table("commanded")),
            "notes": len(notes),
        }

    totals = core.totals
    lost = totals.loss
    gone = sorted({*totals.records, *totals.marks} - set(totals.names))
    yield {
        "version": 1,
        "file": str(core.disk.file.path),
        "fault": core.disk.fault,
        "loss": lost and {"time": iso_time(lost.utc), "reason": lost.reason},
        "totals": [_total(core, point) for point in _total_points(core)],
        "unused_totals": {name: totals.marks.get(name) for name in gone},
    } | await core.disk.read(count)


async def backup(core: Core) -> Replies:
    """Yield the rows. The client writes the file, as the bridge may have no right to."""
    marks = dict(core.totals.marks)
    if not core.disk.fault:
        with _changing(core):
            await core.totals.save()
    rows = await core.disk.read(lambda file: dict(file.rows))
    for key, row in (rows | note_changes(loss.OWNER, {"marks": marks})).items():
        yield {"key": key, "row": row}
        await anyio.lowlevel.checkpoint()  # A long outbox must not keep Modbus clients waiting.
    yield {"complete": True}


async def restore(core: Core, rows: list[list[list[Any]]], user: str) -> Replies:
    saved = Rows({tuple(key): tuple(row) for key, row in rows})
    noted = {key[1] for key in saved.table("notes")}
    noted |= {key[1].partition("/")[0] for key in saved.table("last_events")}

    async def carry_out() -> Edit:
        totals = total_records.of_site(core.plan)
        edit = await core.totals.edit(lambda file: edits.restore(file, saved, totals))
        audit.info("the state has been restored from a backup by %s", user)
        await core.events.reread()
        core.totals.settle(edit.records)
        await core.totals.save()
        return edit

    with _changing(core):
        edit = await core.while_stopped(
            [key for key in core.table.buses if key in noted], carry_out
        )
    yield {"events": edit.events, "totals": [_total(core, p) for p in _total_points(core)]}


async def rename(core: Core, old: str, new: str, user: str) -> Replies:
    present = {*core.table.buses, *(device.path for device in core.table.devices())}
    first = "Change the site file first, and reload a running bridge"
    if old.count("/") != new.count("/") or old.startswith("@"):
        raise UserError("name two buses, or two devices as BUS/DEVICE")
    if old in present:
        raise UserError(f"the site still has {old}. {first}")
    if new not in present:
        raise UserError(f"the site has no {quoted(new)}. {first}")

    def work_out() -> Callable[[StateFile], Edit]:
        held = {name: bool(core.totals.why_held(name)) for name in core.totals.names}
        return partial(edits.rename, old=old, new=new, held=held)

    async def carry_out() -> tuple[Edit, str | None]:
        edit = await core.totals.edit(work_out())
        audit.info("the state of %s has been given to %s by %s", old, new, user)
        await core.events.reread()
        return edit, await anyio.to_thread.run_sync(_move_files, core, old, new)

    with _changing(core):
        await core.disk.read(work_out())  # A rename that is refused must not stop the bus.
        edit, note = await core.while_stopped([new.partition("/")[0]], carry_out)
    points = [point for point in _total_points(core) if _name(point) in edit.records]
    yield {"events": edit.events, "totals": [_total(core, p) for p in points], "remark": note}


def _move_files(core: Core, old: str, new: str) -> str | None:
    """Move a bus's own files, such as waveforms. Return a remark if that fails."""
    source = core.directory / "files" / old
    target = core.directory / "files" / new
    if "/" in old or not source.is_dir():
        return None
    try:
        source.rename(target)
    except OSError as error:
        return f"The files in {source} have not been moved to {target}: {error.strerror}."
    return None


async def accept(core: Core, name: str | None, user: str) -> Replies:
    """Release the held totals of a bus, a device or a point. Without a name, release all."""
    points = [point for point in _total_points(core) if core.totals.why_held(_name(point))]
    if name is not None:
        points = [point for point in points if f"/{name}/" in f"/{point.path}/"]
        if not points:
            raise UserError(f"no total of {quoted(name)} is waiting to be accepted")
    had_loss = core.totals.loss is not None
    with _changing(core):
        core.totals.accept(map(_name, points))
        if name is None:
            core.totals.settle(core.totals.names)
        await core.totals.save()
    if points or had_loss:
        audit.info("the state of %s has been accepted by %s", name or "the site", user)
    yield {"totals": [_total(core, point) for point in points], "had_loss": had_loss}


async def set_total(core: Core, name: str, value: float, user: str) -> Replies:
    """Give a total a value in its point's unit."""
    point = core.table.find(find_path(core.plan, name))
    if point is None or not is_total(point.plan):
        raise UserError(f"{name} is no total; `fieldbridge state show` lists them")
    raw = (value - point.plan.offset) / point.plan.scale
    if not math.isfinite(raw) or raw < 0 or from_raw(point.plan, raw) is None:
        raise UserError(f"{value:g} is not a valid value of {point.path}")
    before = _total(core, point)["value"]
    with _changing(core):
        core.totals.set(_name(point), raw)
        await core.totals.save()
    audit.info("the total %s has been set from %s to %s by %s", point.path, before, value, user)
    yield {"totals": [_total(core, point)], "before": before}


@contextmanager
def _changing(core: Core) -> Iterator[None]:
    """Turn a failure of the disk into a message for the user."""
    if core.disk.fault:
        raise UserError(f"cannot write {core.disk.file.path}: {core.disk.fault}")
    try:
        yield
    except DiskError as error:
        raise UserError(f"{error.strerror}. Look at `fieldbridge state show`") from error


def _total_points(core: Core) -> list[Point]:
    return [point for point in core.table.points() if is_total(point.plan)]


def _name(point: Point) -> str:
    return f"{point.device.path}/{point.plan.source}"


def _total(core: Core, point: Point) -> dict[str, Any]:
    name = _name(point)
    return {
        "point": point.path,
        "value": from_raw(point.plan, core.totals.marks.get(name)),
        "unit": point.plan.unit,
        "held": core.totals.why_held(name),
    }
