"""Real ports, through pyserial: device paths, `socket://` and `rfc2217://`."""

import asyncio
import errno
import fcntl
import os
import socket
import struct
import termios
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

import anyio
import serial

from adapters.kit.errors import PortError
from adapters.kit.line import Line, Tap
from adapters.kit.port import LineSettings, Parity, Port, PortKind, Runs, Signal, port_kind
from bridge.model.loop import on_next_tick

_FAILURES = (OSError, termios.error, ValueError)  # SerialException is an OSError
_CMSPAR = 0o10000000000
_PARITY_MASK = termios.PARENB | termios.PARODD | _CMSPAR
_PARITY_FLAGS = {
    Parity.NONE: 0,
    Parity.EVEN: termios.PARENB,
    Parity.ODD: termios.PARENB | termios.PARODD,
    Parity.MARK: termios.PARENB | termios.PARODD | _CMSPAR,
    Parity.SPACE: termios.PARENB | _CMSPAR,
}
_TICK_S = 0.5
_FROZEN_S = 0.6
_STUCK_S = 5.0
_RFC2217_READ_S = 0.2  # set once: each change of an rfc2217 port's timeout costs 100 ms


@asynccontextmanager
async def open_line(settings: LineSettings, tap: Tap | None = None) -> AsyncIterator[Line]:
    """Open a port exclusively, and close it on every way out."""
    port = await anyio.to_thread.run_sync(SerialPort, settings, abandon_on_cancel=True)
    line = Line(port, settings, tap)
    try:
        yield line
    finally:
        line.close()


class SerialPort(Port):
    def __init__(self, settings: LineSettings) -> None:
        self.kind = port_kind(settings.port)
        self._settings = settings
        self._closed = False
        with self._translated():
            self._serial: Any = serial.serial_for_url(settings.port, do_not_open=True)
            self._serial.baudrate = settings.baud
            self._serial.timeout = _RFC2217_READ_S if self.kind is PortKind.RFC2217 else 0
            self._serial.rts = settings.rts
            self._serial.exclusive = True
            if not self.kind.bytes_only:
                self._serial.parity = settings.parity.value
            self._serial.open()
            try:
                self._tune()
            except BaseException:
                self._serial.close()
                raise

    def _tune(self) -> None:
        if self.kind in (PortKind.SOCKET, PortKind.RFC2217):
            _tune_socket(self._serial._socket)
        elif self.kind is PortKind.SERIAL:
            fd = self._serial.fileno()
            # pyserial's lock is advisory. This also keeps out programs that do not ask.
            fcntl.ioctl(fd, termios.TIOCEXCL)
            attributes = termios.tcgetattr(fd)
            attributes[2] |= termios.HUPCL  # the kernel drops RTS even if this process is killed
            termios.tcsetattr(fd, termios.TCSANOW, attributes)
            self._verify_parity(self._settings.parity)
            with suppress(ValueError):  # FTDI holds bytes for 16 ms without it; others lack it
                self._serial.set_low_latency_mode(True)

    def start(
        self, received: Callable[[bytes, float], None], lost: Callable[[PortError], None]
    ) -> None:
        self._received, self._lost = received, lost
        self._loop = asyncio.get_running_loop()
        self._ticked = self._loop.time()
        self._ticker = on_next_tick(_TICK_S, self._tick)
        if self.kind is PortKind.RFC2217:
            self._fd = self._serial._socket.fileno()
            threading.Thread(target=self._pump, name="rfc2217", daemon=True).start()
        else:
            self._fd = self._serial.fileno()
            self._loop.add_reader(self._fd, self._readable)

    def _tick(self) -> None:
        self._ticked = self._loop.time()
        self._ticker = on_next_tick(_TICK_S, self._tick)

    def _hand_over(self, data: bytes) -> None:
        # After this process has been frozen, bytes may have waited since it last ran.
        now = self._loop.time()
        self._received(data, self._ticked if now - self._ticked > _FROZEN_S else now)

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

    def _pump(self) -> None:
        """An rfc2217 port can only be read by blocking, so this runs in a thread."""
        with suppress(RuntimeError):  # the event loop has ended
            try:
                while not self._closed:
                    if data := self._serial.read(self._serial.in_waiting or 1):
                        self._loop.call_soon_threadsafe(self._hand_over, data)
            except _FAILURES as error:
                self._loop.call_soon_threadsafe(self._lost, self._explain(error))

    async def write(self, data: bytes) -> None:
        with self._translated():
            if self.kind is PortKind.RFC2217:
                self._serial.write(data)
                return
            moved = self._loop.time()
            while True:
                with suppress(BlockingIOError):
                    data = data[os.write(self._fd, data) :]
                    moved = self._loop.time()
                if not data:
                    return
                if self._loop.time() - moved > _STUCK_S + 4096 * self._settings.char_time:
                    raise PortError(f"{self._settings.port} takes no more bytes")
                await anyio.sleep(0.005)
                if self._closed:
                    raise PortError("the port is closed")

    def write_runs(self, runs: Runs) -> None:
        char_time = self._settings.char_time
        with self._translated():
            for number, (parity, data) in enumerate(runs, 1):
                if self._serial.parity != parity.value:
                    self._serial.parity = parity.value
                    self._verify_parity(parity)
                gone = time.monotonic() + len(data) * char_time
                self._serial.write(data)
                if number < len(runs):
                    # pyserial changes parity at once, even under a byte that is still leaving,
                    # and the ch341 and pl2303 drivers report a drain before it has left.
                    self._serial.flush()
                    time.sleep(max(char_time, gone - time.monotonic()))

    def _verify_parity(self, parity: Parity) -> None:
        if termios.tcgetattr(self._serial.fileno())[2] & _PARITY_MASK != _PARITY_FLAGS[parity]:
            raise PortError(
                f"the driver of {self._settings.port} ignores {parity.name.lower()} parity"
            )

    async def drain(self) -> None:
        if self.kind is PortKind.SERIAL:
            with self._translated():
                await anyio.to_thread.run_sync(self._serial.flush, abandon_on_cancel=True)

    def unsent(self) -> int:
        try:
            count: int = struct.unpack("i", fcntl.ioctl(self._fd, termios.TIOCOUTQ, bytes(4)))[0]
        except OSError:
            return 0
        return count

    def set_break(self, on: bool) -> None:
        with self._signals("a break"):
            self._serial.break_condition = on

    def set_rts(self, level: bool) -> None:
        if self._closed and not level:
            return
        with self._signals("RTS"):
            self._serial.rts = level

    def signal(self, name: Signal) -> bool:
        with self._signals(name.upper()):
            return bool(self._serial.cts if name == "cts" else self._serial.cd)

    def close(self) -> None:
        self._closed = True
        self._ticker.cancel()
        if self.kind is not PortKind.RFC2217:
            self._loop.remove_reader(self._fd)
        if self.kind is PortKind.SERIAL:
            with suppress(*_FAILURES):
                self._serial.reset_output_buffer()
        if not self.kind.bytes_only:
            with suppress(*_FAILURES):
                self._serial.rts = False
        with suppress(*_FAILURES):
            self._serial.close()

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
        except _FAILURES as error:
            raise self._explain(error) from error

    def _explain(self, error: BaseException) -> PortError:
        port = self._settings.port
        cause = error.__context__ if isinstance(error, serial.SerialException) else None
        cause = cause or error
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


def _tune_socket(connection: socket.socket) -> None:
    """pyserial sets no keepalive, so a pulled cable would look like a silent bus for ever."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    # Closing discards what is unsent, so that no command arrives after its write has failed.
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    for option, value in (
        ("TCP_NODELAY", 1),
        ("TCP_KEEPIDLE", 5),
        ("TCP_KEEPINTVL", 2),
        ("TCP_USER_TIMEOUT", 10_000),
    ):
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
