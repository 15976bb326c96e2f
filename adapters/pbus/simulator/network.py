"""Nodes that behave as the paper's firmware does, bugs included.

It shares no code with the driver's codec, so that the two cannot share a mistake.
"""

import math
from collections.abc import Callable, Iterator

from adapters.kit import Burst, Parity, Simulator, Wire
from adapters.pbus.settings import NodeSettings, Pbus

MAX_GAP_S = 0.0043
REPLY_DELAY_S = 0.00056
GET_DELAY_S = 0.0011
_IDLE_ADC = (2200, 2210, 2190, 1450, 2900, 1500, 1520, 1480)


class Node:
    """One node, which hears the line a character at a time."""

    def __init__(self, settings: NodeSettings, say: Callable[[str], None]) -> None:
        self.address = settings.address
        self.adc: dict[int, int] = {}
        """Channels that are held at a value. The others follow the DAC, and drift."""
        self.counter_bytes = 2
        self.user_replies: dict[int, bytes] = {}
        """The data with which a declared command is answered, by code."""
        self.requests: list[bytes] = []
        """The latest good requests, without header and checksum."""
        self._commands = {command.code: command for command in settings.commands.values()}
        self._say = say
        self.restart()

    def restart(self) -> None:
        self.dac = 0
        self.errors = self.headers = self.packets = 0
        self._reply_code, self._reply_data = 0, b""
        self._request = bytearray()
        self._heard_at = self._deaf_until = -math.inf

    def hear(self, byte: int, marked: bool, start: float, end: float) -> tuple[bytes, float] | None:
        """Take one character. Returns a reply and its delay, if this character earns one."""
        if start < self._deaf_until:
            return None
        if start - self._heard_at > MAX_GAP_S:
            self._request.clear()
        self._heard_at = end
        if not self._request:
            if marked:
                self.headers += 1
                if byte >> 4 == self.address:
                    self._request.append(byte)
            return None
        self._request.append(byte)  # Inside a packet the firmware ignores the ninth bit.
        if len(self._request) < (self._request[0] & 15) + 3:
            return None
        request = bytes(self._request)
        self._request.clear()
        if sum(request) % 256:
            self.errors += 1
            return None
        self.packets += 1
        self.requests = [*self.requests[-99:], request[1:-1]]
        if not self._execute(request[1], request[2:-1], end):
            return None
        reply = bytes([len(self._reply_data), self._reply_code]) + self._reply_data
        reply += bytes([(256 - sum(reply)) % 256])
        delay = GET_DELAY_S if request[1] == 0x10 else REPLY_DELAY_S
        self._deaf_until = end + delay + (len(reply) - 0.5) * (end - start)
        return reply, delay

    def _execute(self, code: int, data: bytes, now: float) -> bool:
        """Fill the transmit buffer, which keeps its contents from one request to the next."""
        answer: tuple[int, bytes]
        if command := self._commands.get(code):
            if command.write:
                self._say(f"command {code:02X} = {data.hex(' ').upper()}")
            length = command.reply_length
            if length is None:
                length = 0 if command.write else 15
            filler = bytes(range(1, 1 + length))
            answer = command.reply_code, self.user_replies.get(code, filler)
        elif code == 0x10:
            digits = "".join(f"{self._sample(channel, now):03x}" for channel in range(8))
            answer = 0x60, bytes.fromhex(digits)
        elif code == 0x11 and len(data) == 2:
            self.dac = (data[0] & 0x0F) * 256 + data[1]
            self._say(f"dac = {self.dac}")
            answer = 0x60, b""
        elif code == 0x11:
            answer = 0x61, b""
        elif code in (0x58, 0x5C):
            if code == 0x5C:
                self.errors = self.headers = self.packets = 0
            answer = self._reply_code, b""  # The firmware stores ROK in the wrong buffer.
        elif code == 0x5B:
            answer = self._reply_code, self._reply_data
        elif code == 0x5D:
            size = self.counter_bytes
            counters = (self.errors, self.headers, self.packets)
            answer = 0x60, b"".join((count % 256**size).to_bytes(size) for count in counters)
        elif code == 0x5E:
            answer = 0x60, b"\x88\x20"
        elif code == 0x5F:
            answer = 0x6F, data
        else:
            return False
        self._reply_code, self._reply_data = answer
        return True

    def _sample(self, channel: int, now: float) -> int:
        drift = 25 * math.sin(now / 3 + channel + self.address)
        return self.adc.get(channel, round(_IDLE_ADC[channel] + self.dac / 4 + drift))


class PbusSimulator(Simulator):
    """The nodes of one bus."""

    ORDERS = ("adc DEVICE CHANNEL VALUE", "restart DEVICE")

    def __init__(self, bus: Pbus, wire: Wire) -> None:
        super().__init__(bus, wire)
        self.nodes = {
            device.key: Node(device.settings, self._sayer(device.key)) for device in bus.devices
        }
        self._unmarked = 0
        self._last_end = -math.inf

    def _sayer(self, key: str) -> Callable[[str], None]:
        return lambda text: self.say(f"{key}: {text}")

    def order(self, words: list[str]) -> None:
        match words:
            case ["adc", key, channel, value] if 0 <= int(channel) < 8 and 0 <= int(value) < 4096:
                self.nodes[self.known(key)].adc[int(channel)] = int(value)
            case ["restart", key]:
                self.nodes[self.known(key)].restart()
            case _:
                super().order(words)

    async def run(self) -> None:
        step = self.wire.char_time
        while burst := await self.wire.receive():
            for index, (byte, marked) in enumerate(self._characters(burst)):
                start = burst.started + index * step
                for key, node in self.nodes.items():
                    if key in self.silent:
                        continue
                    if answer := node.hear(byte, marked, start, start + step):
                        reply, delay = answer
                        self.wire.send(reply, at=start + step + delay, device=key)

    def _characters(self, burst: Burst) -> Iterator[tuple[int, bool]]:
        if burst.started - self._last_end > MAX_GAP_S:
            self._unmarked = 0
        self._last_end = burst.ended
        for byte in burst.data:
            odd = byte.bit_count() % 2 == 1
            match burst.parity:
                case Parity.MARK | Parity.SPACE:
                    yield byte, burst.parity is Parity.MARK
                case Parity.EVEN | Parity.ODD:
                    yield byte, odd == (burst.parity is Parity.EVEN)
                case _:  # On a line of plain bytes, play the far end that adds the bit.
                    yield byte, not self._unmarked
                    self._unmarked = self._unmarked - 1 if self._unmarked else (byte & 15) + 2
