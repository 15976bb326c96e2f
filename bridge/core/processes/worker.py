"""The process of one bus, or of its simulator. Keep its imports light: a plant runs several."""

import asyncio
import gc
import logging
import pickle
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import anyio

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

_PR_SET_PDEATHSIG = 1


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


def _die_with_the_core() -> None:
    """Have Linux kill this process when the core ends, even if it is frozen or stuck.

    On other systems, the closed channel has to do.
    """
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def main() -> int:
    _die_with_the_core()
    connection = socket.socket(fileno=int(sys.argv[1]))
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
    config: WorkerConfig = pickle.loads(frame)
    gc.freeze()
    return run_precise(lambda: _serve(config, connection))


if __name__ == "__main__":
    sys.exit(main())
