"""Opens ports, and drives the local ones: UARTs, USB adapters and pseudo-terminals."""

import fcntl
import struct
import termios
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import anyio

from adapters.kit.transport.delivery import USB_FRAME_S
from adapters.kit.transport.errors import PortError
from adapters.kit.transport.line import Line, Tap
from adapters.kit.transport.network_port import Rfc2217Port, SocketPort
from adapters.kit.transport.port import (
    LineSettings,
    Parity,
    Port,
    PortKind,
    Runs,
    is_usb,
    port_kind,
)
from adapters.kit.transport.system_port import FAILURES, SystemPort

_CMSPAR = 0o10000000000
_PARITY_MASK = termios.PARENB | termios.PARODD | _CMSPAR
_PARITY_FLAGS = {
    Parity.NONE: 0,
    Parity.EVEN: termios.PARENB,
    Parity.ODD: termios.PARENB | termios.PARODD,
    Parity.MARK: termios.PARENB | termios.PARODD | _CMSPAR,
    Parity.SPACE: termios.PARENB | _CMSPAR,
}
_KEPT_CONTROL_FLAGS = termios.CBAUD | termios.CIBAUD | termios.CSIZE | termios.CSTOPB | _PARITY_MASK
"""What pyserial has set from the settings. Every other flag is set here."""
_SPIN_S = 0.001
"""The end of a run is awaited without sleeping for this long, since a sleep may overshoot."""
_LONGEST_OVERRUN_S = 0.5

# From linux/serial.h: struct serial_rs485 is its flags, two delays and five spare words.
_TIOCGRS485, _TIOCSRS485 = 0x542E, 0x542F
_RS485 = struct.Struct("I28s")
_RS485_ENABLED, _RS485_RTS_ON_SEND, _RS485_RTS_AFTER_SEND, _RS485_RX_DURING_TX = 1, 2, 4, 16


@asynccontextmanager
async def open_line(settings: LineSettings, tap: Tap | None = None) -> AsyncIterator[Line]:
    """Open a port exclusively, and close it on every way out."""
    port = await anyio.to_thread.run_sync(_open_port, settings, abandon_on_cancel=True)
    line = Line(port, settings, tap)
    try:
        yield line
    finally:
        line.close()


def _open_port(settings: LineSettings) -> Port:
    kind = port_kind(settings.port)
    if kind is PortKind.SOCKET:
        return SocketPort(settings, kind)
    if kind is PortKind.RFC2217:
        return Rfc2217Port(settings, kind)
    return LocalPort(settings, kind)


class LocalPort(SystemPort):
    """A terminal device of this host.

    It avoids `tcdrain`, which sleeps in whole kernel ticks: 8 ms or more on Debian's kernel.
    A UART is asked for its line status register instead. A USB adapter reports that register
    late or not at all, so there the end of the last byte is worked out from the baud rate.
    Only a driver that is neither is left to `tcdrain`.
    """

    def _prepare(self) -> None:
        self._fd = self._serial.fileno()
        self._set_every_flag()
        self._has_line_status = False
        if self.kind is PortKind.PTY:
            return
        self.usb = is_usb(self._settings.port)
        # pyserial's lock is advisory. This also keeps out programs that do not ask.
        fcntl.ioctl(self._fd, termios.TIOCEXCL)
        self._verify_parity(self._settings.parity)
        self._set_rs485()
        with suppress(ValueError):  # FTDI holds bytes for 16 ms without it; others lack it.
            self._serial.set_low_latency_mode(True)
        if not self.usb:
            with suppress(OSError):
                self._query(termios.TIOCSERGETLSR)
                self._has_line_status = True

    def _set_every_flag(self) -> None:
        """A port keeps the flags of its last user. With BRKINT, a break would flush the queues."""
        _, _, control, _, *speeds_and_characters = termios.tcgetattr(self._fd)
        # With HUPCL the kernel drops RTS even if this process is killed.
        control = (control & _KEPT_CONTROL_FLAGS) | termios.CLOCAL | termios.CREAD | termios.HUPCL
        termios.tcsetattr(self._fd, termios.TCSANOW, [0, 0, control, 0, *speeds_and_characters])
        termios.tcflow(self._fd, termios.TCOON)

    def _set_rs485(self) -> None:
        """Without the key, the mode stays as it is: a board's device tree may have set it."""
        if self._settings.rs485 == "rts":
            with suppress(OSError):
                fcntl.ioctl(self._fd, _TIOCSRS485, bytes(_RS485.size))
            self._serial.rts = False
        elif self._settings.rs485 == "kernel":
            try:
                self._enable_kernel_rs485()
            except OSError as error:
                raise PortError(
                    f"the driver of {self._settings.port} has no RS-485 mode: set rs485: rts, or "
                    "leave rs485 out if the adapter turns its driver round by itself"
                ) from error

    def _enable_kernel_rs485(self) -> None:
        flags, rest = _RS485.unpack(fcntl.ioctl(self._fd, _TIOCGRS485, bytes(_RS485.size)))
        if not flags & _RS485_ENABLED:  # Otherwise the board has chosen the polarity of RTS.
            flags = (flags & ~_RS485_RTS_AFTER_SEND) | _RS485_ENABLED | _RS485_RTS_ON_SEND
        flags &= ~_RS485_RX_DURING_TX
        if self._settings.echo:
            flags |= _RS485_RX_DURING_TX
        taken, _ = _RS485.unpack(fcntl.ioctl(self._fd, _TIOCSRS485, _RS485.pack(flags, rest)))
        if not taken & _RS485_ENABLED:
            raise OSError("the driver left RS-485 off")

    def _verify_parity(self, parity: Parity) -> None:
        if termios.tcgetattr(self._fd)[2] & _PARITY_MASK != _PARITY_FLAGS[parity]:
            raise PortError(
                f"the driver of {self._settings.port} ignores {parity.name.lower()} parity"
            )

    def write_runs(self, runs: Runs) -> float:
        gap = super().write_runs(runs)
        if self.usb and len(runs) > 1:
            return gap + USB_FRAME_S
        return gap

    def _set_parity(self, parity: Parity) -> None:
        self._serial.parity = parity.value
        self._verify_parity(parity)

    def _finish_run(self, earliest_end: float) -> float:
        char_time = self._settings.char_time
        if not self._has_line_status and not self.usb:
            self._serial.flush()
            time.sleep(max(char_time, earliest_end - time.monotonic()))
            return earliest_end
        rest = earliest_end - _SPIN_S - time.monotonic()
        if rest > 0:
            time.sleep(rest)
        still_sending = earliest_end
        while True:
            looked = time.monotonic()
            if not self.unsent():
                break
            if looked > earliest_end + _LONGEST_OVERRUN_S:
                raise PortError(f"{self._settings.port} does not send what it is given")
            still_sending = max(still_sending, looked)
        if self.usb:
            # The adapter has the bytes by now, but they may only just have begun to leave.
            time.sleep(max(char_time, earliest_end + USB_FRAME_S - time.monotonic()))
        return still_sending

    async def drain(self) -> None:
        if self.kind is PortKind.SERIAL and not self._has_line_status and not self.usb:
            with self._translated():
                await anyio.to_thread.run_sync(self._serial.flush, abandon_on_cancel=True)

    def unsent(self) -> int:
        queued = super().unsent()
        if not self._has_line_status:
            return queued
        with self._translated():
            if self._query(termios.TIOCSERGETLSR) & termios.TIOCSER_TEMT:
                return queued
        return queued + 1  # The UART holds at least the byte that it is shifting out.

    def _shut(self) -> None:
        if self.kind is PortKind.SERIAL:
            with suppress(*FAILURES):
                self._serial.reset_output_buffer()
            with suppress(*FAILURES):
                self._serial.break_condition = False
            with suppress(*FAILURES):
                self._serial.rts = False
        with suppress(*FAILURES):
            self._serial.close()
