"""Serial servers: `socket://` and `rfc2217://`."""

import socket
import struct
import threading
import time
from contextlib import suppress

from serial import rfc2217

from adapters.kit.transport.errors import PortError
from adapters.kit.transport.system_port import FAILURES, SystemPort

_RTS_WAIT_S = 0.25
"""How long a change of RTS blocks for the server's word. pyserial would block for 3 s, and
meanwhile no held-up write could be withdrawn."""
_LOOK_AGAIN_S = 0.001
_READER_EXIT_S = 1.0
_KEEPALIVE_IDLE_S = 5
_KEEPALIVE_INTERVAL_S = 2
_SILENT_SERVER_MS = 10_000


class SocketPort(SystemPort):
    """A plain TCP connection.

    Closing resets it, which is the only way to withdraw bytes that TCP would deliver later.
    pyserial's own `close` is not used, because it blocks.
    """

    _give_up_ms = _SILENT_SERVER_MS

    def _prepare(self) -> None:
        connection = self._serial._socket
        self._fd = connection.fileno()
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        # pyserial sets no keepalive, so a pulled cable would look like a silent bus for ever.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in (
            ("TCP_NODELAY", 1),
            ("TCP_KEEPIDLE", _KEEPALIVE_IDLE_S),
            ("TCP_KEEPINTVL", _KEEPALIVE_INTERVAL_S),
            ("TCP_USER_TIMEOUT", _SILENT_SERVER_MS),
        ):
            if hasattr(socket, option):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def give_up_after(self, seconds: float) -> None:
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            # The time counts from the oldest byte that waits, which must not get any longer.
            longest = self._give_up_ms if self.unsent() else _SILENT_SERVER_MS
            self._give_up_ms = min(longest, max(1, round(seconds * 1000)))
            with self._translated():
                option = socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT
                self._serial._socket.setsockopt(*option, self._give_up_ms)

    def _shut(self) -> None:
        self._serial.is_open = False
        with suppress(OSError):
            self._serial._socket.close()


class Rfc2217Port(SocketPort):
    """A Telnet connection that also carries the port's settings and modem signals."""

    _READ_TIMEOUT_S = 0.2  # It is set once, because each change costs 100 ms.

    def _start_reading(self) -> None:
        threading.Thread(target=self._pump, name="rfc2217", daemon=True).start()

    def pause_reading(self, seconds: float) -> None:
        """The threads that read this port cannot be paused."""

    def _pump(self) -> None:
        """pyserial can only read this port by blocking, so this runs in a thread."""
        with suppress(RuntimeError):  # The event loop has ended.
            try:
                while not self._closed:
                    if data := self._serial.read(self._serial.in_waiting or 1):
                        self._loop.call_soon_threadsafe(self._hand_over, data)
            except FAILURES as error:
                self._loop.call_soon_threadsafe(self._lost, self._explain(error))

    async def write(self, data: bytes) -> None:
        with self._translated():
            self._serial.write(data)

    def set_break(self, on: bool) -> None:
        self._control(rfc2217.SET_CONTROL_BREAK_ON if on else rfc2217.SET_CONTROL_BREAK_OFF)

    def set_rts(self, level: bool) -> None:
        self._control(rfc2217.SET_CONTROL_RTS_ON if level else rfc2217.SET_CONTROL_RTS_OFF)
        if self._serial._ignore_set_control_answer:
            return
        control = self._serial._rfc2217_options["control"]
        give_up = time.monotonic() + _RTS_WAIT_S
        while control.state == rfc2217.REQUESTED and time.monotonic() < give_up:
            time.sleep(_LOOK_AGAIN_S)

    def _control(self, command: bytes) -> None:
        """Send a command without waiting. TCP keeps it in order with the data."""
        with self._translated():
            self._serial._rfc2217_options["control"].set(command)

    def _shut(self) -> None:
        with suppress(PortError):
            holds_data = self.unsent() > 0
            self._serial._socket.settimeout(0)
            self._control(rfc2217.SET_CONTROL_RTS_OFF)
            give_up = time.monotonic() + _RTS_WAIT_S
            while not holds_data and self.unsent() and time.monotonic() < give_up:
                time.sleep(_LOOK_AGAIN_S)
        # The kernel keeps the connection for as long as pyserial's thread waits on it.
        self._serial.is_open = False
        with suppress(OSError):
            self._serial._socket.shutdown(socket.SHUT_RD)
        reader = self._serial._thread
        self._serial._thread = None
        reader.join(_READER_EXIT_S)
        super()._shut()
