"""Checks the disk and the clock."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bridge.cli.doctor.result import Result
from bridge.config.plan import Plan
from bridge.core.history.limits import MEGABYTE
from bridge.core.storage.directory import is_nearly_full
from bridge.model import clock_is_synchronised
from bridge.outputs.history.settings import HistorySettings

_FORGETFUL = ("tmpfs", "ramfs")


def check_disk(plan: Plan) -> Iterator[Result]:
    """Try the state directory, or the folder in which the bridge would make it."""
    wanted = plan.state_dir.absolute()
    folder = next(each for each in (wanted, *wanted.parents) if os.path.lexists(each))
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(b"test")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        advice = "Run this as the bridge's user, mend the disk, or choose another state_dir"
        yield Result("FAULT", "disk", f"cannot write in {folder}: {error.strerror}. {advice}")
        return
    free = shutil.disk_usage(folder).free
    if is_nearly_full(folder):
        yield Result("FAULT", "disk", f"the disk of {wanted} is full. Free some space")
        return
    yield Result("ok", "disk", f"{wanted} can be written, and {free / MEGABYTE:,.0f} MB are free")
    history = plan.output(HistorySettings)
    if history and free < history.max_size:
        yield Result("note", "disk", "less is free than history.max_size, so less may be kept")
    if _file_system(folder) in _FORGETFUL:
        text = "this folder is in memory, so a restart loses the totals. Choose another state_dir"
        yield Result("note", "disk", text)


def _file_system(folder: Path) -> str | None:
    try:
        device = folder.stat().st_dev
        mounts = Path("/proc/self/mountinfo").read_text("utf-8", "replace").splitlines()
    except OSError:
        return None
    for mount in mounts:
        if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
            return mount.partition(" - ")[2].split()[0]
    return None


def check_clock() -> Result:
    if clock_is_synchronised():
        return Result("ok", "clock", "a time service keeps it")
    return Result(
        "note",
        "clock",
        "no time service keeps it, so times in the history and in events may be wrong. Turn one "
        "on, as with `timedatectl set-ntp true`",
    )
