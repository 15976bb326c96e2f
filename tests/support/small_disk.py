"""A small disk in a mount namespace of its own, which a test can fill or make read-only."""

import os
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.peers import need
from tests.support.processes import Process


class SmallDisk:
    """Only commands that begin with `enter` see the disk at `path`."""

    def __init__(self, path, holder):
        self.path = path
        self.seen_from_outside = Path(f"/proc/{holder.pid}/root{path}")
        self.enter = [need("nsenter"), "-t", str(holder.pid), "-m", f"--wd={Path.cwd()}"]
        if os.geteuid():
            self.enter += ["-U", "--preserve-credentials"]

    def run(self, *command):
        words = [*self.enter, *map(str, command)]
        return subprocess.run(words, capture_output=True, text=True, timeout=120)

    def fail(self, how):
        if how == "read-only":
            assert self.run("mount", "-o", "remount,ro", self.path).returncode == 0
            return
        with suppress(OSError), (self.seen_from_outside / "filler").open("wb", 0) as filler:
            while True:
                filler.write(bytes(65536))

    def mend(self):
        assert self.run("mount", "-o", "remount,rw", self.path).returncode == 0
        (self.seen_from_outside / "filler").unlink(missing_ok=True)


@contextmanager
def small_disk(path, megabytes):
    path.mkdir()
    unshare = [need("unshare"), "-rm" if os.geteuid() else "-m"]
    mount = f"mount -t tmpfs -o size={megabytes}m small {path}"
    if subprocess.run([*unshare, "sh", "-c", mount], capture_output=True).returncode:
        pytest.skip("mounting a disk needs root or user namespaces")
    with Process(*unshare, "sh", "-c", f"{mount} && echo mounted && exec cat") as holder:
        holder.wait_for("mounted")
        yield SmallDisk(path, holder)
