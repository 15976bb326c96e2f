"""Puts one message on the line: the interrupt, then the IDs and the data."""

import math

import anyio

from adapters.kit import EchoError, Line, PortError, PortKind, TooLate
from adapters.serialpower.protocol import codec, timing
from adapters.serialpower.protocol.codec import Message
from adapters.serialpower.settings import SerialPowerSettings


class Transmitter:
    """Sends messages, and switches the master's power driver off for slots."""

    def __init__(self, line: Line, settings: SerialPowerSettings) -> None:
        default = "break" if line.kind is PortKind.SERIAL else "zero_byte"
        self._breaks = (settings.interrupt_as or default) == "break"
        if line.kind.bytes_only and (self._breaks or settings.driver_enable):
            fix = "interrupt_as: zero_byte" if self._breaks else "driver_enable: false"
            raise PortError(f"{settings.port} carries bytes only: set {fix}")
        self.sent_only_interrupt = True
        """True if the last `send`, however it ended, gave the port no more than the interrupt."""
        self._line = line
        self._can_wait = line.kind.network and settings.mode == "master"
        self._has_power_driver = settings.driver_enable
        self._offers = settings.system.offers()
        self._interrupt = settings.timing.interrupt + timing.jitter_guard(settings)
        self._mark = timing.MARK_BITS / settings.baud
        self._message = timing.own_message(settings)
        self._body = timing.body(settings)

    def fits(self, deadline: float) -> bool:
        return self._line.now() + self._message <= deadline

    async def send(
        self, message: Message, deadline: float = math.inf, slot_end: float = math.inf
    ) -> float:
        """Returns when the bytes after the interrupt began. Call `end_slot` after an offer's slot.

        Raises `EchoError`, or `TooLate` if none of those bytes was sent. Only `deadline` goes to
        the line, which closes a port that has not delivered by then: a serial server may take
        longer than a slot to acknowledge bytes that it has long sent.
        """
        line = self._line
        self.sent_only_interrupt = True
        if not self.fits(deadline):
            raise TooLate("the deadline has passed")
        if not self.fits(slot_end):
            raise TooLate("the slot has ended")
        is_offer = message.called in self._offers
        await self._send_interrupt(deadline, confirmed=self._can_wait and not is_offer)
        began = line.now()
        if began + self._body > slot_end:
            raise TooLate("the host was held up until the slot had ended")
        self.sent_only_interrupt = False
        if self._has_power_driver and is_offer:
            await self._send_and_release(message.body)
        else:
            try:
                await line.write(message.body, deadline)
            except TooLate:
                self.sent_only_interrupt = True
                raise
        return began

    def end_slot(self) -> None:
        if self._has_power_driver:
            self._line.set_rts(True)

    async def _send_interrupt(self, deadline: float, *, confirmed: bool) -> None:
        line = self._line
        if self._breaks:
            await line.send_break(self._interrupt, more=True)
            await anyio.sleep(self._mark)
        elif confirmed:
            # A network that stalls would deliver the interrupt and the rest together, which no
            # node can follow. A node waits for the rest for as long as it takes.
            await line.write(codec.INTERRUPT, deadline, more=True)
            await line.drain()
            await anyio.sleep(self._interrupt)
        else:
            # The nodes need the whole of t_INT to reach their SERIN, also if the pulse is shorter.
            ready = line.now() + self._interrupt
            await anyio.sleep_until(max(ready, await line.write(codec.INTERRUPT, more=True)))

    async def _send_and_release(self, body: bytes) -> None:
        """Drop RTS at the last bit. That cannot wait for the echo, which the port may hold back."""

        async def release() -> None:
            await anyio.sleep(self._line.char_time)  # by then the port has the bytes
            await self._line.drain()
            self._line.set_rts(False)

        fault = None
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(release)
            try:
                await self._line.write(body)
            except EchoError as error:
                fault = error
        if fault:
            self.end_slot()
            raise fault
