"""The process of one bus, or of its simulator. Keep its imports light: a plant runs several."""

import asyncio
import gc
import importlib
import logging
import os
import pickle
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import anyio
import anyio.lowlevel

from bridge.core.processes import linux
from bridge.core.processes.ipc import LENGTH, Channel
from bridge.core.processes.worker_config import (
    HEARTBEAT_S,
    SimulatorLine,
    ToSimulator,
    WorkerConfig,
)
from bridge.model import Host, UserError, messages
from bridge.model.loop import on_next_tick, run_precise

log = logging.getLogger("worker")


class _LogRelay(logging.Handler):
    """Hands log lines to the core, which writes them all in one form."""

    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self._channel = channel
        self._loop = asyncio.get_running_loop()

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record).encode(errors="backslashreplace").decode()
        message = messages.Log(record.levelno, text)
        if threading.current_thread() is threading.main_thread():
            self._channel.send(message)
        else:
            self._loop.call_soon_threadsafe(self._channel.send, message)


class _Console:
    """A simulator's console, whose other end is in the core."""

    def __init__(self) -> None:
        self.channel: Channel
        self.orders: asyncio.Queue[list[str]] = asyncio.Queue()

    def say(self, line: str) -> None:
        self.channel.send(SimulatorLine(line))

    async def order(self) -> list[str]:
        return await self.orders.get()


async def _serve(config: WorkerConfig, connection: socket.socket) -> int:
    loop = asyncio.get_running_loop()
    console = _Console()

    def receive(batch: list[Any]) -> None:
        for message in batch:
            if config.simulator_link:
                console.orders.put_nowait(message.words)
            else:
                host.deliver(message)

    channel = console.channel = Channel(
        ToSimulator if config.simulator_link else messages.FromCore, receive
    )

    def send(message: messages.FromAdapter) -> None:
        if isinstance(message, messages.Measured):
            channel.hold(message)  # A count can wait for the next heartbeat.
        else:
            channel.send(message)

    host = Host(
        send,
        notes=config.notes,
        directory=Path(config.directory),
        read_only=config.bus.settings.read_only,
    )
    host.has_room = config.has_room
    await loop.create_unix_connection(lambda: channel, sock=connection)
    logging.basicConfig(level=config.log_level, format="%(message)s", handlers=[_LogRelay(channel)])
    status = 0
    async with anyio.create_task_group() as tasks:
        loop.add_signal_handler(signal.SIGTERM, tasks.cancel_scope.cancel)
        _send_heartbeats(channel, tasks.cancel_scope)
        try:
            if config.simulator_link:
                await config.adapter().simulate(config.bus, console, Path(config.simulator_link))
            else:
                await config.adapter().run(config.bus, host)
        except* UserError as errors:
            log.error("%s", errors.exceptions[0])
        except* Exception:
            log.exception("the adapter has failed")
        status = 1
        tasks.cancel_scope.cancel()
    channel.flush()
    return status


def _send_heartbeats(channel: Channel, scope: anyio.CancelScope) -> None:
    """Show the core that this process is alive, and end it when the core has gone."""
    if channel.closed.is_set():
        scope.cancel()
        return
    channel.hold(messages.Heartbeat())
    channel.flush()
    on_next_tick(HEARTBEAT_S, lambda: _send_heartbeats(channel, scope))


def _fork_workers(names: dict[int, str], modules: list[str]) -> int | None:
    """Fork a worker for each channel. Each gets its channel's descriptor, and the parent None."""
    for module in modules:
        importlib.import_module(module)
    run_precise(anyio.lowlevel.checkpoint)  # This loads the rest of anyio.
    gc.collect()
    gc.freeze()  # The collector would write to every page, which then is no longer shared.
    pids = []
    for fd, name in names.items():
        pids.append(os.fork())
        if pids[-1] == 0:
            os.setsid()
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), sys.stdout.fileno())
            for other in names.keys() - {fd}:
                os.close(other)
            # Zeros before the descriptor take the place of the other workers' arguments.
            width = len(" ".join(sys.argv[1:])) - len(f" {name}")
            command = sys.orig_argv[: -2 * len(names)]
            sys.argv[1:] = str(fd).zfill(width), name
            linux.show_as([*command, *sys.argv[1:]])
            return fd
    with suppress(BrokenPipeError):  # The core has been killed, and the workers notice that.
        os.write(sys.stdout.fileno(), " ".join(map(str, pids)).encode() + b"\n")
    return None


def main() -> int:
    """The arguments are the descriptor of a channel and a name, for each worker.

    If there are several, the input names the modules to load before they are forked.
    """
    names = dict(zip(map(int, sys.argv[1::2]), sys.argv[2::2], strict=True))
    fd = _fork_workers(names, sys.stdin.read().split()) if len(names) > 1 else int(sys.argv[1])
    if fd is None:
        os._exit(0)  # The core is waiting, and nothing needs to be cleaned up.
    connection = socket.socket(fileno=fd)
    header = connection.recv(LENGTH.size, socket.MSG_WAITALL)
    if len(header) < LENGTH.size:
        return 1
    (size,) = LENGTH.unpack(header)
    frame = b""
    while len(frame) < size:
        more = connection.recv(size - len(frame))
        if not more:
            return 1
        frame += more
    # The core is the parent by now. On other systems than Linux, the closed channel has to do.
    linux.die_with_parent()
    config: WorkerConfig = pickle.loads(frame)
    gc.freeze()
    return run_precise(lambda: _serve(config, connection))


if __name__ == "__main__":
    sys.exit(main())
