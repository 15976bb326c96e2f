"""The 15 commands, as a meter answers them, in each reading of the document."""

import math
import struct
import time
from collections import Counter, deque
from collections.abc import Callable

from adapters.pqm.simulator.grid import Grid

PASSWORD = 0x12345678
COMMAND_GAP_S = 0.2
"""A command that stops for this long is dropped. The document is silent on that."""
BOOT_S = 0.5
DIALECTS = {
    "measurement": ("start", "start_count"),
    "text": ("bytes", "padded", "words", "wide"),
    "empty": ("code", "code_length", "no_body", "record"),
    "packet_words": ("4095", "4096"),
    "first_packet": ("0", "1"),
}
PARAMETERS = {0x08: "calibration", 0x0A: "measurement", 0x0C: "event"}
_SHORTEST = {0x01: 5, 0x04: 3, 0x05: 3, 0x08: 5, 0x0A: 5, 0x0C: 5, 0x0E: 7}


def _code(code: int) -> bytes:
    return struct.pack(">H", code)


def _good(body: bytes = b"") -> bytes:
    return struct.pack(">HH", 0, 2 + len(body) // 2) + body


class Meter:
    """The meter's firmware: it takes commands, and keeps its queues and parameters."""

    def __init__(self, grid: Grid, now: Callable[[], float], say: Callable[[str], None]) -> None:
        self.grid = grid
        self.dialect = {name: choices[0] for name, choices in DIALECTS.items()}
        self.version = "SW 2.3 HW 1.1"
        self.clock_offset = time.time() - 946_684_800 - now()
        self.parameters = {
            "calibration": struct.pack(">12H", *[16384] * 8, *[0] * 4),
            "measurement": struct.pack(">4H", 50, 230, 10, 1),
            "event": struct.pack(">4H", 900, 1100, 100, 20),
        }
        self.image = b""
        self.tests: dict[int, str] = {}
        """Self-tests whose result an order has set."""
        self.debug: deque[str] = deque(maxlen=100)
        self.failures: dict[int, int] = {}
        """By command: the error code with which it is answered, once."""
        self.commands: Counter[int] = Counter()
        self.refused: list[int] = []
        """Every wrong password that it was ever sent."""
        self.events_taken = 0
        self._now = now
        self._say = say
        self._input = b""
        self._heard_at = -math.inf
        self.restart(after=-BOOT_S)

    def restart(self, after: float = 0.0) -> None:
        self.hung = False
        self._wrong = 0
        self._packets: list[bytes] = []
        self._total = 0
        self._down = (self._now() + after, self._now() + after + BOOT_S)

    def clock(self) -> float:
        return self._now() + self.clock_offset

    def hear(self, data: bytes, started: float, ended: float) -> list[tuple[int, bytes]]:
        """Take bytes, and return each command that they complete with its reply."""
        if started - self._heard_at > COMMAND_GAP_S:
            self._input = b""
        self._input, self._heard_at = self._input + data, ended
        replies = []
        while len(self._input) >= 4:
            code, length = struct.unpack_from(">HH", self._input)
            # A meter that knows only the short form reads three words, whatever the length says.
            short = code == 0x05 and self.dialect["measurement"] == "start" and length > 3
            size = 6 if short else 2 * max(2, length)
            if len(self._input) < size:
                break
            body, self._input = self._input[4:size], self._input[size:]
            if not self.hung and not self._down[0] <= self._now() < self._down[1]:
                self.commands[code] += 1
                replies.append((code, self._answer(code, length, body)))
        return replies

    def _answer(self, code: int, length: int, body: bytes) -> bytes:
        if code in self.failures:
            return _code(self.failures.pop(code))
        if code > 0x0E:
            return _code(0x80)
        if length < _SHORTEST.get(code, 2):
            return _code(0x81)
        match code:
            case 0x00:
                return self._text(self.version)
            case 0x01:
                return self._set_clock(*struct.unpack_from(">IH", body))
            case 0x02:
                return _good(
                    struct.pack(">IH", *divmod(round(self.clock() * 1000) % (1000 << 32), 1000))
                )
            case 0x03:
                return self._text(self.debug.popleft()) if self.debug else self._empty(None)
            case 0x04:
                return self._self_test(int.from_bytes(body[:2]))
            case 0x05:
                return self._measurements(body)
            case 0x06 | 0x07:
                queue = self.grid.events if code == 0x06 else self.grid.frames
                if not queue:
                    return self._empty(self.grid.empty_record(of_frames=code == 0x07))
                self.events_taken += code == 0x06
                return _good(queue.popleft())
            case 0x09 | 0x0B | 0x0D:
                return _good(self.parameters[PARAMETERS[code - 1]])
        return self._protected(code, int.from_bytes(body[:4]), body[4:])

    def _text(self, text: str) -> bytes:
        raw = text.encode("latin-1", "replace")[:128]
        padded = raw + bytes(len(raw) % 2)
        count, body = {
            "bytes": (len(raw), raw),
            "padded": (len(raw), padded),
            "words": (len(padded) // 2, padded),
            "wide": (len(raw), raw.decode("latin-1").encode("utf-16-be")),
        }[self.dialect["text"]]
        return struct.pack(">HH", 0, count + 2) + body

    def _empty(self, record: bytes | None) -> bytes:
        replies = {"code": _code(0x10), "code_length": _code(0x10) + _code(2), "no_body": _good()}
        return replies.get(self.dialect["empty"], _good(record or b""))

    def _set_clock(self, seconds: int, milliseconds: int) -> bytes:
        if milliseconds > 999:
            return _code(0x90)
        self.clock_offset = seconds + milliseconds / 1000 - self._now()
        self._say(f"clock = {seconds}.{milliseconds:03}")
        return _good()

    def _self_test(self, number: int) -> bytes:
        if number > 12:
            return _code(0x91)
        if number == 12:
            self._say("resets")
            self.restart(after=1.5)
        raw = (round(size * math.sin(self._now() + n)) for size in (1330, 490) for n in range(4))
        warmth = round(38 + 2 * math.sin(self._now() / 90))
        texts = [*map(str, raw), "5012 mV", f"{warmth} C", "Ok", "320 004", "Reset in 1.5 s"]
        return self._text(self.tests.get(number, texts[number]))

    def _measurements(self, body: bytes) -> bytes:
        start, size = int.from_bytes(body[:2]), self.grid.result_words
        if self.dialect["measurement"] == "start":
            count = min(4095, size - start)
        elif len(body) < 4:
            return _code(0x81)
        else:
            count = int.from_bytes(body[2:4])
        if not 1 <= count <= min(4095, size - start):
            return _code(0x92)
        return _good(self.grid.results(self._now())[2 * start : 2 * (start + count)])

    def _protected(self, code: int, password: int, rest: bytes) -> bytes:
        if password != PASSWORD:
            self.refused.append(password)
            self._wrong += 1
            self._say(f"wrong password, {self._wrong} of 3")
            if self._wrong == 3 and code == 0x0E:
                self._say("restarts")
                self.restart(after=1.0)
            elif self._wrong == 3:
                self._say("hangs")
                self.hung = True
            return _code(0xA0)
        if code == 0x0E:
            return self._packet(int.from_bytes(rest[:2]), int.from_bytes(rest[2:4]), rest[4:])
        name = PARAMETERS[code]
        if len(rest) != len(self.parameters[name]):
            return _code(0x93)
        self.parameters[name] = rest
        self._say(f"{name} parameters = {rest.hex(' ', 2).upper()}")
        return _good()

    def _packet(self, number: int, total: int, data: bytes) -> bytes:
        index, full = number - int(self.dialect["first_packet"]), int(self.dialect["packet_words"])
        if index == 0:
            self._packets, self._total = [], total
        fits = len(data) == 2 * full or (index == total - 1 and len(data) < 2 * full)
        if index != len(self._packets) or index >= total or total != self._total or not fits:
            return _code(0x96)
        values = struct.unpack(f">{len(data) // 2}H", data)
        self._packets.append(struct.pack(f"<{len(values)}H", *values))
        if len(self._packets) == total:
            self.image = b"".join(self._packets)
            self._say(f"firmware of {len(self.image)} bytes; reboots")
            self.restart(after=1.0)
        return _good()
