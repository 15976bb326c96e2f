"""Starts worker processes, so that those which start together share their memory.

Most of a worker is the interpreter and its libraries. So one process loads those, forks each
worker and ends, and the core adopts the workers. A worker that starts alone, as after a crash, or
on a system that cannot adopt, is an ordinary child.
"""

import asyncio
import os
import signal
import subprocess
import sys
from typing import NamedTuple

import anyio

from bridge.core.processes import linux

GATHER_S = 0.05
"""Workers that are asked for within this time start together."""
FORK_S = 30.0
_EXIT_POLL_S = 0.01
_BUILT_IN = "adapters."
_WORKER = [sys.executable, "-P", "-m", "bridge.core.processes.worker"]


class Adopted:
    """A child that another process has forked. It offers what the core uses of `Popen`."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.returncode: int | None = None

    def poll(self) -> int | None:
        if self.returncode is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            if pid:
                self.returncode = os.waitstatus_to_exitcode(status)
        return self.returncode

    def send_signal(self, number: int) -> None:
        if self.poll() is None:  # Until then, its id cannot pass to another process.
            os.kill(self.pid, number)


Process = subprocess.Popen[bytes] | Adopted


class _Wanted(NamedTuple):
    fd: int
    name: str
    module: str


class Launcher:
    """Gathers the workers that are asked for, and starts them."""

    def __init__(self) -> None:
        self._gathered: list[_Wanted] = []
        self._forking: asyncio.Task[dict[_Wanted, Adopted]] | None = None
        self._may_fork = True

    async def start(self, fd: int, name: str, module: str) -> Process:
        """Start a worker for the adapter in `module`. Raises `OSError`. Do not cancel it."""
        wanted = _Wanted(fd, name, module)
        self._gathered.append(wanted)
        if self._forking is None:
            self._forking = asyncio.create_task(self._fork_gathered())
        forked = await self._forking
        return forked.get(wanted) or _spawn([wanted], subprocess.DEVNULL)

    async def _fork_gathered(self) -> dict[_Wanted, Adopted]:
        await anyio.sleep(GATHER_S)
        group, self._gathered, self._forking = self._gathered, [], None
        if len(group) == 1 or not self._may_fork or not linux.adopt_orphans():
            return {}
        with _spawn(group, subprocess.PIPE) as parent:
            assert parent.stdin
            assert parent.stdout
            # Another maker's adapter may start a thread as it loads, and no thread is forked.
            shared = {each.module for each in group if each.module.startswith(_BUILT_IN)}
            parent.stdin.write(" ".join(sorted(shared)).encode())
            parent.stdin.close()
            if not await has_ended(parent, FORK_S):
                parent.send_signal(signal.SIGKILL)
            elif parent.returncode == 0:
                pids = map(int, parent.stdout.readline().split())
                return dict(zip(group, map(Adopted, pids), strict=True))
        # A worker that was forked ends when its channel is closed.
        self._may_fork = False
        raise OSError(0, "the process that was to fork it has failed")


async def has_ended(process: Process, within: float) -> bool:
    with anyio.move_on_after(within):
        while process.poll() is None:  # noqa: ASYNC110 - A process offers nothing to await.
            await anyio.sleep(_EXIT_POLL_S)
    return process.returncode is not None


def _spawn(group: list[_Wanted], streams: int) -> subprocess.Popen[bytes]:
    # Its own session keeps Ctrl-C for the core, which then stops its processes in order.
    return subprocess.Popen(
        [*_WORKER, *(word for each in group for word in (str(each.fd), each.name))],
        pass_fds=[each.fd for each in group],
        stdin=streams,
        stdout=streams,
        start_new_session=True,
    )
