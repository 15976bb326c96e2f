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
from bridge.core.processes.worker_config import HEARTBEAT_S, Job, Said, ToSimulator
from bridge.model import Host, UserError, messages
from bridge.model.loop import on_next_tick, run_precise

log = logging.getLogger("worker")

_PR_SET_PDEATHSIG = 1


class _Relay(logging.Handler):
    """The core writes every log line, so that all have one form."""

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
    def __init__(self) -> None:
        self.channel: Channel
        self.orders: asyncio.Queue[list[str]] = asyncio.Queue()

    def say(self, line: str) -> None:
        self.channel.send(Said(line))

    async def order(self) -> list[str]:
        return await self.orders.get()


async def _serve(job: Job, connection: socket.socket) -> int:
    loop = asyncio.get_running_loop()
    console = _Console()

    def receive(batch: list[Any]) -> None:
        for message in batch:
            if job.simulator_link:
                console.orders.put_nowait(message.words)
            else:
                host.deliver(message)

    channel = console.channel = Channel(
        ToSimulator if job.simulator_link else messages.FromCore, receive
    )

    def send(message: messages.FromAdapter) -> None:
        # A count can wait for the next heartbeat.
        (channel.hold if isinstance(message, messages.Measured) else channel.send)(message)

    host = Host(
        send,
        notes=job.notes,
        directory=Path(job.directory),
        read_only=job.bus.settings.read_only,
    )
    host.has_room = job.has_room
    await loop.create_unix_connection(lambda: channel, sock=connection)
    logging.basicConfig(level=job.log_level, format="%(message)s", handlers=[_Relay(channel)])
    status = 0
    async with anyio.create_task_group() as tasks:
        loop.add_signal_handler(signal.SIGTERM, tasks.cancel_scope.cancel)
        _beat(channel, tasks.cancel_scope)
        try:
            if job.simulator_link:
                await job.adapter().simulate(job.bus, console, Path(job.simulator_link))
            else:
                await job.adapter().run(job.bus, host)
        except* UserError as errors:
            log.error("%s", errors.exceptions[0])
        except* Exception:
            log.exception("the adapter has failed")
        status = 1
        tasks.cancel_scope.cancel()
    channel.flush()
    return status


def _beat(channel: Channel, scope: anyio.CancelScope) -> None:
    if channel.closed.is_set():
        scope.cancel()
        return
    channel.hold(messages.Heartbeat())
    channel.flush()
    on_next_tick(HEARTBEAT_S, lambda: _beat(channel, scope))


def _die_with_the_core() -> None:
    """Even if frozen or stuck. Elsewhere than on Linux, the closed channel has to do."""
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def main() -> int:
    _die_with_the_core()
    connection = socket.socket(fileno=int(sys.argv[1]))
    header = connection.recv(LENGTH.size, socket.MSG_WAITALL)
    if len(header) < LENGTH.size:
        return 1
    size, frame = LENGTH.unpack(header)[0], b""
    while len(frame) < size:
        if not (more := connection.recv(size - len(frame))):
            return 1
        frame += more
    job: Job = pickle.loads(frame)
    gc.freeze()
    return run_precise(lambda: _serve(job, connection))


if __name__ == "__main__":
    sys.exit(main())
