"""What all real ports share. pyserial opens them, and none of its errors gets past this layer."""

import asyncio
import errno
import fcntl
import os
import select
import struct
import termios
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import anyio
import serial

from adapters.kit.transport.errors import PortError
from adapters.kit.transport.port import LineSettings, Parity, Port, PortKind, Runs, Signal
from bridge.model.loop import on_next_tick

FAILURES = (OSError, termios.error, ValueError)  # SerialException is an OSError.
_TICK_S = 0.5
_FROZEN_S = 0.6
"""If no tick has run for this long, the process has been frozen."""
_STUCK_S = 5.0
"""A port that takes no byte for this long, beyond the time to empty its buffer, is given up."""
_KERNEL_BUFFER_BYTES = 4096
_FULL_BUFFER_PAUSE_S = 0.005


class SystemPort(Port):
    """A port of the operating system. Opening it blocks, so it is made in a thread."""

    _READ_TIMEOUT_S = 0.0
    _fd: int

    def __init__(self, settings: LineSettings, kind: PortKind) -> None:
        self.kind = kind
        self._settings = settings
        self._closed = False
        self._paused_since: float | None = None
        if settings.rs485 and kind.network:
            raise PortError(f"{settings.port} turns its driver round itself: leave out rs485")
        with self._translated():
            self._serial: Any = serial.serial_for_url(settings.port, do_not_open=True)
            self._serial.baudrate = settings.baud
            self._serial.timeout = self._READ_TIMEOUT_S
            self._serial.rts = settings.idle_rts
            self._serial.dtr = settings.dtr
            self._serial.exclusive = True
            if not kind.bytes_only:
                self._serial.parity = settings.parity.value
                self._serial.stopbits = settings.stop_bits
            self._serial.open()
            try:
                self._prepare()
            except BaseException:
                self._serial.close()
                raise

    @abstractmethod
    def _prepare(self) -> None:
        """Set `_fd`, and whatever pyserial leaves unset on the port that it has opened."""

    @abstractmethod
    def _shut(self) -> None:
        """Drop RTS and what is unsent, and close the port. This must not raise."""

    def start(
        self, received: Callable[[bytes, float], None], lost: Callable[[PortError], None]
    ) -> None:
        self._received = received
        self._lost = lost
        self._loop = asyncio.get_running_loop()
        self._tick()
        self._start_reading()

    def _start_reading(self) -> None:
        self._loop.add_reader(self._fd, self._readable)

    def pause_reading(self, seconds: float) -> None:
        if self._paused_since is None and not self._closed:
            self._paused_since = self._loop.time()
            self._loop.remove_reader(self._fd)
            self._loop.call_later(seconds, self._resume_reading)

    def _resume_reading(self) -> None:
        if not self._closed:
            self._start_reading()
            if select.select([self._fd], [], [], 0)[0]:
                self._readable()
        self._paused_since = None

    def _tick(self) -> None:
        self._ticked = self._loop.time()
        self._ticker = on_next_tick(_TICK_S, self._tick)

    def _hand_over(self, data: bytes) -> None:
        # After this process has been frozen, bytes may have waited since it last ran.
        now = self._loop.time()
        arrived = self._ticked if now - self._ticked > _FROZEN_S else now
        if self._paused_since is not None:
            arrived = self._paused_since
        self._received(data, arrived)

    def _readable(self) -> None:
        try:
            data = os.read(self._fd, 65536)
        except BlockingIOError:
            return
        except OSError as error:
            self._lost(self._explain(error))
            return
        if data:
            self._hand_over(data)
        else:
            self._lost(PortError(f"{self._settings.port} has been disconnected"))

    async def write(self, data: bytes) -> None:
        rest = self._write_what_fits(data)
        longest_wait = _STUCK_S + _KERNEL_BUFFER_BYTES * self._settings.char_time
        moved = self._loop.time()
        while rest:
            if self._loop.time() - moved > longest_wait:
                raise PortError(f"{self._settings.port} takes no more bytes")
            await anyio.sleep(_FULL_BUFFER_PAUSE_S)
            if self._closed:
                raise PortError("the port is closed")
            waiting = len(rest)
            rest = self._write_what_fits(rest)
            if len(rest) < waiting:
                moved = self._loop.time()

    def _write_what_fits(self, data: bytes) -> bytes:
        """Return the bytes for which the kernel had no room."""
        try:
            return data[os.write(self._fd, data) :]
        except BlockingIOError:
            return data
        except OSError as error:
            raise self._explain(error) from error

    def write_runs(self, runs: Runs) -> float:
        longest_gap = 0.0
        idle_since = None
        with self._translated():
            for number, (parity, data) in enumerate(runs, 1):
                if self._serial.parity != parity.value:
                    self._set_parity(parity)
                began = time.monotonic()
                self._serial.write(data)
                if idle_since is not None:
                    longest_gap = max(longest_gap, time.monotonic() - idle_since)
                if number < len(runs):
                    # A change of parity acts at once, even on a byte that is still leaving.
                    idle_since = self._finish_run(began + len(data) * self._settings.char_time)
        return longest_gap

    def _set_parity(self, parity: Parity) -> None:
        self._serial.parity = parity.value

    def _finish_run(self, earliest_end: float) -> float:
        """Block until a run has left, and return the earliest moment at which it can have."""
        time.sleep(max(self._settings.char_time, earliest_end - time.monotonic()))
        return earliest_end

    def unsent(self) -> int:
        with self._translated():
            return self._query(termios.TIOCOUTQ)

    def _query(self, request: int) -> int:
        number: int = struct.unpack("i", fcntl.ioctl(self._fd, request, bytes(4)))[0]
        return number

    def set_break(self, on: bool) -> None:
        with self._signals("break"):
            self._serial.break_condition = on

    def set_rts(self, level: bool) -> None:
        with self._signals("RTS"):
            self._serial.rts = level

    def signal(self, name: Signal) -> bool:
        with self._signals(name.upper()):
            return bool(self._serial.cts if name == "cts" else self._serial.cd)

    def close(self) -> None:
        self._closed = True
        self._ticker.cancel()
        self._loop.remove_reader(self._fd)
        self._shut()

    @contextmanager
    def _signals(self, what: str) -> Iterator[None]:
        if self.kind.bytes_only:
            raise PortError(f"{self._settings.port} carries bytes only, so it has no {what}")
        with self._translated():
            yield

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except FAILURES as error:
            raise self._explain(error) from error

    def _explain(self, error: BaseException) -> PortError:
        port = self._settings.port
        cause = error
        if isinstance(error, serial.SerialException) and error.__context__:
            cause = error.__context__
        match cause.args[0] if cause.args else None:
            case errno.ENOENT:
                return PortError(f"{port} does not exist")
            case errno.EACCES | errno.EPERM:
                return PortError(f"{port}: no permission: join the dialout group")
            case errno.EBUSY | errno.EAGAIN:
                return PortError(f"{port} is busy: another program has it open")
            case errno.EIO | errno.ENXIO | errno.ENODEV:
                return PortError(f"{port} has been disconnected")
            case errno.ENOTTY | errno.EISDIR:
                return PortError(f"{port} is not a serial port")
        return PortError(f"{port}: {getattr(cause, 'strerror', None) or cause}")
