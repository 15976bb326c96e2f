"""A remote station: its frames, and the small water works that it is wired to."""

import math
import re
from collections.abc import Callable

from adapters.spiral.settings import Dialect, StationSettings

CONTACTOR_S = 0.3
"""An input follows the relay of the same name after this long."""
_COUNTS_PER_MA = 4095 / 20


def hex_text(dialect: Dialect, value: int, digits: int) -> str:
    text = format(value, "x").rjust(digits, "0")[-digits:]
    return text.upper() if dialect.hex_case == "upper" else text


def _with_parity(dialect: Dialect, code: int) -> int:
    ones = bin(code).count("1")
    top_bit = {"even": ones % 2, "odd": 1 - ones % 2, "mark": 1, "space": 0, "none": 0}
    return code + 128 * top_bit[dialect.parity]


def _characters(dialect: Dialect, text: str) -> bytes:
    return bytes(_with_parity(dialect, ord(character)) for character in text)


def _checksum(dialect: Dialect, body: str) -> bytes:
    total = sum(map(ord, body))
    if dialect.checksum_digits:
        return _characters(dialect, hex_text(dialect, total, dialect.checksum_digits))
    low, high = total % 256, total // 256 % 256
    layouts = {None: [low], "high_first": [high, low], "low_first": [low, high]}
    values = layouts[dialect.checksum_order]
    if dialect.parity == "none":
        return bytes(values)
    return bytes(_with_parity(dialect, value % 128) for value in values)


def _enclosed(dialect: Dialect, body: str) -> bytes:
    return _characters(dialect, f"@{body}") + _checksum(dialect, body) + _characters(dialect, "\r")


def frame(dialect: Dialect, to: int, sender: int, information: str) -> bytes:
    codes = "".join(hex_text(dialect, code, dialect.address_digits) for code in (to, sender))
    return _enclosed(dialect, codes + information)


class StationReceiver:
    """The paper's receiver: record from `@` until CR, then test parity and checksum.

    A binary checksum may hold either flag, so at each CR it looks back past the checksum.
    """

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._recorded = b""

    def hear(self, byte: int) -> str | None:
        """Destination, source and information, when a good frame ends."""
        self._recorded = self._recorded[-400:] + bytes([byte])
        if chr(byte % 128) != "\r":
            return None
        text = "".join(chr(each % 128) for each in self._recorded)
        ending = len(_checksum(self._dialect, "")) + 1
        body = text[:-ending].rpartition("@")[2]
        if not self._recorded.endswith(_enclosed(self._dialect, body)):
            return None
        self._recorded = b""
        return body


class Station:
    """A simulated remote station, with its channels, inputs and relays.

    Like a small firmware, it reads hex digits only in the case in which it writes them.
    """

    def __init__(
        self, dialect: Dialect, settings: StationSettings, say: Callable[[str], None]
    ) -> None:
        self.settings = settings
        self.relays = [False] * 8 * settings.digital_ports
        self.analog: dict[int, float] = {}
        """Channels that are held at a mean. The others drift, and follow the pumps."""
        self.inputs: dict[int, bool] = {}
        """Inputs that are held. The others follow their relays."""
        self.requests: list[str] = []
        """The information of the latest frames that it accepted."""
        self.truncate = False
        self._dialect = dialect
        self._say = say
        self._switched = [-math.inf] * len(self.relays)
        digits = dialect.address_digits
        self.prefix = "".join(
            hex_text(dialect, code, digits) for code in (settings.address, dialect.central)
        )
        mask = "[0-9A-F]{2}" if dialect.hex_case == "upper" else "[0-9a-f]{2}"
        pattern = re.escape(dialect.relay_write)
        for name, allowed in (("port", "[A-D]"), ("on", mask), ("off", mask)):
            pattern = pattern.replace(re.escape(f"{{{name}}}"), f"(?P<{name}>{allowed})")
        self._relay_write = re.compile(pattern)

    def obey(self, information: str, now: float) -> bytes | None:
        """Carry out an order, and return the reply if there is one."""
        dialect = self._dialect
        self.requests = [*self.requests[-99:], information]
        if information == dialect.analog_request:
            return self.analog_data(now)
        if information == dialect.digital_request:
            return self.digital_data(now)
        order = self._relay_write.fullmatch(information)
        if order is None or (first := 8 * "ABCD".index(order["port"])) >= len(self.relays):
            return None
        for bit in range(8):
            for mask, level in ((order["on"], True), (order["off"], False)):
                if int(mask, 16) & 2**bit:
                    self.switch(first + bit, level, now)
        if dialect.relay_reply is None:
            return None
        return self._reply(dialect.relay_reply.format(**order.groupdict()))

    def switch(self, relay: int, level: bool, now: float) -> None:
        if self.relays[relay] != level:
            self.relays[relay], self._switched[relay] = level, now
        self._say(f"relay {'ABCD'[relay // 8]}.{relay % 8} = {'on' if level else 'off'}")

    def analog_data(self, now: float) -> bytes | None:
        sums = (round(16 * self._mean(n, now)) for n in range(self.settings.analog_channels))
        samples = "".join(hex_text(self._dialect, total, 4) for total in sums)
        return self._reply(self._dialect.analog_reply.format(samples=samples)) if samples else None

    def digital_data(self, now: float) -> bytes | None:
        ports = "".join(
            hex_text(self._dialect, sum(2**n for n in range(8) if self._input(first + n, now)), 2)
            for first in range(0, len(self.relays), 8)
        )
        return self._reply(self._dialect.digital_reply.format(ports=ports)) if ports else None

    def _reply(self, information: str) -> bytes:
        whole = frame(self._dialect, self._dialect.central, self.settings.address, information)
        cut, self.truncate = self.truncate, False
        return whole[: len(whole) // 2] if cut else whole

    def _input(self, number: int, now: float) -> bool:
        if number in self.inputs:
            return self.inputs[number]
        return self.relays[number] != (now - self._switched[number] < CONTACTOR_S)

    def _mean(self, channel: int, now: float) -> float:
        if channel in self.analog:
            return self.analog[channel]
        swing = math.sin(now / (20 + 3 * channel) + channel + self.settings.address)
        pumps = sum(self.relays[:2])
        match channel:
            case 0:  # level
                milliamps = 13 + 3 * swing
            case 1:  # chlorine, which the doser on relay A.3 raises
                milliamps = 7.5 + 0.5 * swing + 3 * sum(self.relays[3:4])
            case 2:  # pressure
                milliamps = 7 + 0.2 * swing + 3 * pumps
            case 3:  # flow
                milliamps = 5 + 0.3 * swing + 5 * pumps
            case _:
                milliamps = 6 + swing
        return milliamps * _COUNTS_PER_MA
