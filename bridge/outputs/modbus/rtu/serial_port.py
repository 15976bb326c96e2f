"""Opens a local serial port. This is the only module outside the adapters that knows pyserial."""

import errno
import fcntl
import os
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial
import serial.rs485

from bridge.outputs.modbus.settings import RtuSettings

_FAILURES = (OSError, termios.error, ValueError)  # SerialException is an OSError.
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_READ_BYTES = 4096
_DISCONNECTED = "it has been disconnected"
_CAUSES = {
    errno.ENOENT: "it does not exist",
    **dict.fromkeys((errno.EACCES, errno.EPERM), "no permission: join the dialout group"),
    **dict.fromkeys((errno.EBUSY, errno.EAGAIN), "it is busy: another program has it open"),
    **dict.fromkeys((errno.EIO, errno.ENXIO, errno.ENODEV), _DISCONNECTED),
    **dict.fromkeys((errno.ENOTTY, errno.EISDIR), "it is not a serial port"),
}


class PortFault(Exception):
    """The port cannot be used. The message says why, in a user's words."""


class SerialPort:
    """A port that is held exclusively. Opening it may block; reading and writing never do."""

    def __init__(self, settings: RtuSettings) -> None:
        path = str(settings.port)
        is_pseudo_terminal = os.path.realpath(path).startswith("/dev/pts/")
        # A pseudo-terminal has no parity, and the C library refuses to set one.
        parity = "none" if is_pseudo_terminal else settings.parity
        with _explained():
            self._serial = serial.Serial(
                path,
                settings.baud,
                parity=_PARITIES[parity],
                stopbits=settings.stop_bits,
                timeout=0,
                exclusive=True,
            )
            self.fd = self._serial.fileno()
            try:
                if settings.rs485:
                    self._enable_rs485(echo=bool(settings.echo))
                if not is_pseudo_terminal:
                    self._prepare_hardware()
                self._set_flags()
            except BaseException:
                self.close()
                raise

    def _enable_rs485(self, echo: bool) -> None:
        try:
            self._serial.rs485_mode = serial.rs485.RS485Settings(loopback=echo)
        except ValueError as error:
            raise PortFault("its driver has no RS-485 mode: leave out rs485") from error

    def _prepare_hardware(self) -> None:
        # pyserial's lock is advisory. This also keeps out programs that do not ask.
        fcntl.ioctl(self.fd, termios.TIOCEXCL)
        with suppress(ValueError):  # FTDI holds bytes for 16 ms without it; others lack it.
            self._serial.set_low_latency_mode(True)

    def _set_flags(self) -> None:
        """A port keeps the flags of its last user. With BRKINT, a break would flush the queues."""
        _, _, control, _, input_speed, output_speed, characters = termios.tcgetattr(self.fd)
        # With VMIN at 0, an idle port would read like one that has been unplugged.
        characters[termios.VMIN], characters[termios.VTIME] = 1, 0
        flags = [0, 0, control, 0, input_speed, output_speed, characters]
        termios.tcsetattr(self.fd, termios.TCSANOW, flags)

    def read(self) -> bytes:
        """Return the bytes that have come, which may be none."""
        with _explained():
            try:
                data = os.read(self.fd, _READ_BYTES)
            except BlockingIOError:
                return b""
        if not data:
            raise PortFault(_DISCONNECTED)
        return data

    def write(self, frame: bytes) -> None:
        """Send a whole frame. The rest of one cannot be sent later, when the line is another's."""
        with _explained():
            try:
                written = os.write(self.fd, frame)
            except BlockingIOError:
                written = 0
        if written < len(frame):
            raise PortFault("it takes no more bytes")

    def close(self) -> None:
        with suppress(*_FAILURES):  # Closing would otherwise wait for what is unsent.
            self._serial.reset_output_buffer()
        with suppress(*_FAILURES):
            self._serial.close()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except _FAILURES as error:
        cause: BaseException = error
        if isinstance(error, serial.SerialException) and error.__context__:
            cause = error.__context__
        number = cause.args[0] if cause.args else 0
        raise PortFault(_CAUSES.get(number, str(cause))) from error
