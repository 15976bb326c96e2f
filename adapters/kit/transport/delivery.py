"""Makes `sent` and `failed` true, whatever the kernel still holds.

The rules:

- Bytes have left once the UART is empty, or the serial server has acknowledged them.
- Bytes that have not left by their deadline, or within `STUCK_S` of when they should have, are
  withdrawn. Only closing the port withdraws them, so the port is closed and opened again.
- A driver's `sent` or `failed` reaches the core only when all that was written before it has left
  or has been withdrawn. If it was withdrawn, `sent` becomes `failed`.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from msgspec.structs import replace

from adapters.kit.transport.errors import PortError
from adapters.kit.transport.port import Port
from bridge.model import Host, Outcome, messages

STUCK_S = 1.0
"""Bytes may take this much longer than the port's latency. TCP tries twice more in this time."""
FAILED_WAIT_S = 0.25
"""How long `failed` waits for the last bytes. It covers an acknowledgement that TCP delays."""
KERNEL_LATER_S = 0.1
"""If this process is frozen, the kernel withdraws the bytes this much later than it would have."""
USB_FRAME_S = 0.001
"""A USB adapter gets its bytes up to this much after they were written."""
_SHORTEST_PAUSE_S = 0.0001
_LONGEST_PAUSE_S = 0.005


class SendMark(NamedTuple):
    """Everything that was written to a port up to some moment."""

    end: int
    """How many bytes that is."""
    due: float
    """When the last of them leaves, by the baud rate."""
    limit: float
    """When they are withdrawn, if they have not left."""


class Delivery:
    """Knows which of the bytes written to one open port have left the host."""

    def __init__(self, port: Port, latency: float, lose: Callable[[PortError], None]) -> None:
        self.latest = SendMark(0, -math.inf, -math.inf)
        self.closed = False
        self.on_close: Callable[[], None] = lambda: None
        self._port = port
        self._is_network = port.kind.network
        self._latency = latency
        self._lose = lose
        self._loop = asyncio.get_running_loop()
        self._handed_over = 0
        self._left = 0
        self._closed_at = math.inf

    def begin(self, size: int, due: float, deadline: float) -> None:
        """Call this before `size` bytes are written."""
        limit = min(deadline, due + self._latency + STUCK_S)
        if not self._is_network:
            # The last byte may be half out. Cutting it off would gain nothing.
            limit = max(limit, due + self._latency)
        self.latest = SendMark(self.latest.end + size, due, limit)
        if self._is_network:
            self._port.give_up_after(limit - self._loop.time() + KERNEL_LATER_S)
        if self._is_network or deadline != math.inf:
            self._loop.call_at(limit, self.has_left, self.latest._replace(limit=-math.inf))

    def handed_over(self, due: float) -> None:
        """Call this when the port has taken them."""
        self._handed_over = self.latest.end
        if self._port.usb:
            due += 2 * USB_FRAME_S
        self.latest = self.latest._replace(due=due)

    def has_left(self, mark: SendMark) -> bool:
        """Whether the mark has left. If it has not, and its limit has passed, it is withdrawn."""
        if not self.closed and self._left < mark.end:
            try:
                self._count()
            except PortError as error:
                self._lose(error)
        if self._left < mark.end:
            if self._loop.time() >= mark.limit:
                self._lose(self._stuck())
            return False
        # A server's acknowledgement is final. A USB adapter may hold bytes that it has taken.
        return self._is_network or min(self._loop.time(), self._closed_at) >= mark.due

    def pause(self, mark: SendMark) -> float:
        """How long to wait before asking again: briefly at first, to turn a driver round fast."""
        overdue = self._loop.time() - mark.due
        if overdue < 0 and not self._is_network:
            return -overdue
        return min(max(abs(overdue) / 4, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)

    def close(self) -> None:
        """Call this just before the port closes, and `on_close` just after."""
        with suppress(PortError):  # Then only what was seen to leave earlier counts as sent.
            self._count()
        self.closed = True
        self._closed_at = self._loop.time()

    def _count(self) -> None:
        # Telnet's own bytes count as unsent too, which can only make this too low for a moment.
        self._left = max(self._left, self._handed_over - self._port.unsent())

    def _stuck(self) -> PortError:
        if self._is_network:
            return PortError("the serial server did not acknowledge what was sent to it in time")
        return PortError("the port did not send what it was given in time")


class OutcomeGate:
    """Holds back a driver's outcomes until they are true, and keeps them in order."""

    def __init__(self, host: Host) -> None:
        self._loop = asyncio.get_running_loop()
        self._delivery: Delivery | None = None
        self._held: deque[tuple[messages.Finished, SendMark | None]] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self._send = host.intercept(self._take)

    def follow(self, delivery: Delivery) -> None:
        """Judge outcomes by this port from now on. The one before it is closed."""
        self._delivery = delivery
        delivery.on_close = self._release

    def _take(self, message: messages.FromAdapter) -> None:
        if isinstance(message, messages.Finished):
            self._held.append((message, self._mark_to_wait_for(message)))
            self._release()
        else:
            self._send(message)

    def _mark_to_wait_for(self, message: messages.Finished) -> SendMark | None:
        if self._delivery is None or message.unsent:
            return None
        mark = self._delivery.latest
        if message.outcome is Outcome.SENT:
            return mark
        if message.outcome is Outcome.FAILED:
            return mark._replace(limit=min(mark.limit, self._loop.time() + FAILED_WAIT_S))
        return None

    def _look_again(self) -> None:
        """No reading from before the bytes have left may speak for the write, so it ends later."""
        message, mark = self._held[0]
        self._held[0] = replace(message, time=self._loop.time()), mark
        self._release()

    def _release(self) -> None:
        if self._timer:
            self._timer.cancel()
        while self._held:
            first = self._held[0]
            message, mark = first
            if mark and self._delivery and not self._delivery.has_left(mark):
                if not self._delivery.closed:
                    pause = self._delivery.pause(mark)
                    self._timer = self._loop.call_later(pause, self._look_again)
                    return
                if message.outcome is Outcome.SENT:
                    reason = "the port was closed before the write was seen to leave"
                    message = replace(message, outcome=Outcome.FAILED, reason=reason)
            # If asking has closed the port, this method has run again and emptied the queue.
            if self._held and self._held[0] is first:
                self._held.popleft()
                self._send(message)
