"""A remote station, as stubborn as the listing `station.bas`.

Each state ignores every packet that is not listed for it:

- `command`: A command makes it latch its readings and go to `token`. A NACK to its address or a
  lower one does the same, but leaves the old readings.
- `token`: A token to its address takes it to `sending`.
- `sending`: Its last packet takes it to `all_clear`. Any NACK before that takes it to `token`.
- `all_clear`: The all clear takes it to `command`, and a NACK to its address or a lower one to
  `token`.
"""

import math
from collections.abc import Callable
from typing import Literal

from adapters.tokenbus.settings import StationSettings
from adapters.tokenbus.simulator.chip import MeterChip
from adapters.tokenbus.simulator.radio_channel import Radio, RadioChannel

PAUSES_S = (0.025, 0.027, 0.052, 0.050)
"""The station pauses for this long before its ACK, energy, voltage and token.

The listed pauses are 25 ms and 50 ms. Handing a long packet to the radio chip adds 2 ms.
"""
AFTER_TOKEN_S = 0.029
"""The station pauses and then resets its radio chip, which drops what that has heard."""
RADIO_RESET_S = 0.005
BOOT_S = 2.5


class Station(Radio):
    """A meter chip behind a radio."""

    def __init__(self, air: RadioChannel, settings: StationSettings) -> None:
        super().__init__(air)
        self.address = settings.address
        self.chip = MeterChip(settings, air.clock.time())
        self.test_pattern = False
        self.state: Literal["command", "token", "sending", "all_clear"] = "command"
        """The state names what the station waits for, unless it is sending."""
        self.echo = 0
        self.on_latch: Callable[[bytes], None] | None = None
        self._held: bytes | None = None
        self._life = 0
        self._reset()
        air.stations[self.address] = self

    def _reset(self) -> None:
        self._sample = 0
        self._energy, self._voltage = b"\x44" * 18, b"\x45" * 18

    def restart(self) -> None:
        now = self.air.clock.time()
        if self.state == "sending":
            self.air.promiscuous.remove(self)
        self.state = "command"
        self.echo = 0
        self._held = None
        self._life += 1
        self._reset()
        self.chip.restart(now)
        self.deaf_until = now + BOOT_S

    def hear(self, packet: bytes) -> None:
        state = self.state
        control = packet[1]
        if state == "sending":
            if self._held is None:  # The chip holds one packet, and is deaf until that is taken.
                self._held = packet
        elif state == "token":
            if control & 0xF == 3 and packet[3] == self.address:
                self.state = "sending"
                self.air.promiscuous.append(self)
                self._pause(0)
        elif control == 0x12:
            if packet[3] <= self.address:
                self.state = "token"
        elif state == "all_clear":
            if control == 0x11:
                self.state = "command"
        elif control == 0x20:
            self._obey(packet[4])

    def _obey(self, command: int) -> None:
        self.echo = command
        now = self.air.clock.time()
        if command >> 4 in (0xA, 0xB):
            self._reset()
            self.deaf_until = now + RADIO_RESET_S
        elif command >> 4 != 0xC:
            return
        elif self.test_pattern:
            angle = self._sample * math.tau / 256
            self._energy = bytes((round(127 * math.cos(angle)) % 256, 0, 0)) * 6
            self._voltage = bytes((round(127 * math.sin(angle)) % 256, 0, 0)) * 6
            self._sample += 1
        else:
            self._energy, self._voltage = self.chip.read(now)
            if self.on_latch:
                self.on_latch(self._energy + self._voltage)
        self.state = "token"

    def _pause(self, step: int) -> None:
        clock = self.air.clock
        clock.call_at(clock.time() + PAUSES_S[step], self._send, step, self._life)

    def _send(self, step: int, life: int) -> None:
        if life != self._life:
            return
        air = self.air
        me = self.address
        held = self._held
        if held:
            self._held = None
            self.deaf_until = air.clock.time()
            if held[1] == 0x12:  # A NACK to any station stops the message.
                self.state = "token"
                air.promiscuous.remove(self)
                return
        if step == 0:
            air.transmit(self, bytes((0x05, 0x41, me, 0, self.echo)))
        elif step == 1:
            air.transmit(self, bytes((0x16, 0x44, me, 0)) + self._energy)
        elif step == 2:
            air.transmit(self, bytes((0x16, 0x45, me, 0)) + self._voltage)
        else:
            air.transmit(self, bytes((0x05, 0x43, me, me + 1, 0xAA)))
            self.state = "all_clear"
            self.deaf_until = air.clock.time() + AFTER_TOKEN_S
            air.promiscuous.remove(self)
            return
        self._pause(step + 1)
