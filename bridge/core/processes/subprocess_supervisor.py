"""A process that is watched, and started again whenever it ends or hangs.

- A new process has `STARTUP_S` for its first message, and `SILENCE_S` for each later one. If it
  stays silent for longer, it is killed.
- A process that has ended is started again after a pause, which grows while it keeps failing.
- At a stop, the process gets SIGTERM, and SIGKILL if it is still there after `EXIT_S`.
"""

import asyncio
import logging
import pickle
import signal
import socket
from abc import ABC, abstractmethod
from typing import Any

import anyio

from bridge.core.processes.ipc import Channel
from bridge.core.processes.launcher import Launcher, Process, has_ended
from bridge.core.processes.worker_config import WorkerConfig
from bridge.model import Backoff
from bridge.model.loop import on_next_tick

SILENCE_S = 3.0
TICK_S = 0.5
STARTUP_S = 30.0
EXIT_S = 2.0
FIRST_RESTART_S = 0.25
LONGEST_RESTART_S = 10.0


class SubprocessSupervisor(ABC):
    """Keeps one worker process running. A subclass says what it does, and takes its messages."""

    def __init__(self, name: str, incoming: Any, launcher: Launcher) -> None:
        self.log = logging.getLogger(f"bus.{name}")
        self._name = name
        self._launcher = launcher
        self._incoming = incoming
        self._channel: Channel | None = None
        self._silence_left_s = STARTUP_S

    @abstractmethod
    async def worker_config(self) -> WorkerConfig: ...

    @abstractmethod
    def receive(self, batch: list[Any]) -> None: ...

    def started(self) -> None:
        """Called when the process can be sent messages."""
        return

    @abstractmethod
    def ended(self, reason: str | None) -> None:
        """Called when the process is gone. There is no reason if it was told to stop."""

    def send(self, message: Any) -> None:
        if self._channel:
            self._channel.send(message)
            self._channel.flush()

    async def run(self) -> None:
        """Keep the process running until this call is cancelled, and then stop it."""
        backoff = Backoff(FIRST_RESTART_S, LONGEST_RESTART_S)
        while True:
            began = anyio.current_time()
            reason = None
            try:
                reason = await self._run_once()
            except OSError as error:
                reason = f"could not be started: {error.strerror}"
            except Exception:  # A fault in the care of one process must not end the others.
                self.log.exception("a fault in Fieldbridge")
                reason = "could not be run"
            finally:
                self.ended(reason)
            backoff.reset_if_stable(anyio.current_time() - began)
            pause = backoff.next_pause()
            self.log.error("the process %s; starting it again in %g s", reason, pause)
            await anyio.sleep(pause)

    async def _run_once(self) -> str:
        """Run one process to its end, and return how it ended."""
        config = await self.worker_config()
        first_frame = pickle.dumps(config)
        near, far = socket.socketpair()
        channel = Channel(self._incoming, self._heard)
        with far, anyio.CancelScope(shield=True):
            await asyncio.get_running_loop().create_unix_connection(lambda: channel, sock=near)
            try:
                process = await self._launcher.start(
                    far.fileno(), self._name, config.adapter.__module__
                )
            except OSError:
                channel.close()
                raise
        try:
            channel.send_frame(first_frame)
            self._channel = channel
            self._silence_left_s = STARTUP_S
            self.started()
            self._watch(channel)
            await channel.closed.wait()
            if self._silence_left_s < 0:
                process.send_signal(signal.SIGKILL)
                return f"gave no sign of life for {SILENCE_S:g} s and was killed"
        finally:
            with anyio.CancelScope(shield=True):
                await _end(process, asked=not channel.closed.is_set())
            self._channel = None
            channel.close()
        code = process.returncode or 0
        if code < 0:
            return f"was ended by {_signal_name(-code)}"
        return f"ended with status {code}"

    def _heard(self, batch: list[Any]) -> None:
        self._silence_left_s = SILENCE_S
        self.receive(batch)

    def _watch(self, channel: Channel) -> None:
        # Ticks are counted, not seconds, so a core that was itself frozen blames nobody.
        if self._silence_left_s < 0 and not channel.closed.is_set():
            channel.close()
        elif channel is self._channel:
            self._silence_left_s -= TICK_S
            on_next_tick(TICK_S, lambda: self._watch(channel))


async def _end(process: Process, asked: bool) -> None:
    if asked:
        process.send_signal(signal.SIGTERM)
    if not await has_ended(process, EXIT_S):
        process.send_signal(signal.SIGKILL)
        await has_ended(process, EXIT_S)


def _signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"
