"""Puts one message on the line: the interrupt, then four bytes."""

import math

import anyio

from adapters.kit import Line, PortError, PortKind, TooLate
from adapters.serialpower import codec, pace
from adapters.serialpower.codec import Message
from adapters.serialpower.settings import SerialPowerSettings


class Transmitter:
    def __init__(self, line: Line, settings: SerialPowerSettings) -> None:
        default = "break" if line.kind is PortKind.SERIAL else "zero_byte"
        self._breaks = (settings.interrupt_as or default) == "break"
        if line.kind.bytes_only and (self._breaks or settings.driver_enable):
            fix = "interrupt_as: zero_byte" if self._breaks else "driver_enable: false"
            raise PortError(f"{settings.port} carries bytes only: set {fix}")
        self._line = line
        self._interrupt = settings.timing.interrupt
        self._mark = pace.MARK_BITS / settings.baud
        self._message = pace.message(settings)
        self._body = codec.BODY_BYTES * line.char_time

    def fits(self, deadline: float) -> bool:
        return self._line.now() + self._message <= deadline

    async def send(
        self, message: Message, deadline: float = math.inf, slot_end: float = math.inf
    ) -> float:
        """Returns when the four bytes began. Raises `TooLate` (not sent) or `EchoError`.

        Only `deadline` goes to the line, which closes a port that has not delivered by then: a
        serial server may take longer than a slot to acknowledge bytes that it has long sent.
        """
        line = self._line
        if not self.fits(min(deadline, slot_end)):
            raise TooLate("the deadline has passed")
        if self._breaks:
            await line.send_break(self._interrupt)
            await anyio.sleep(self._mark)
        else:
            # The nodes need the whole of t_INT to reach their SERIN, also if the pulse is shorter.
            ready = line.now() + self._interrupt
            await anyio.sleep_until(max(ready, await line.write(codec.INTERRUPT)))
        began = line.now()
        if began + self._body > slot_end:
            raise TooLate("the slot has ended")
        await line.write(message.body, deadline)
        return began
