"""The simulated meter on its wire, and the orders that steer it."""

import itertools
import math
import struct

from adapters.kit import Simulator, Wire
from adapters.pqm.settings import Pqm
from adapters.pqm.simulator.grid import FORMATS, LEVELS, MAX_EVENTS, Grid
from adapters.pqm.simulator.meter import DIALECTS, Meter

REPLY_DELAY_S = 0.0002
FIRST_DISTURBANCE_S = 3.0
DISTURBANCE_PERIOD_S = 20.0
_SPOILS = ("lose", "cut", "stray", "length")


class PqmSimulator(Simulator):
    """The meter on its wire, and the orders that steer it."""

    ORDERS = (
        "result DEVICE WORD TYPE VALUE",
        "selftest DEVICE NUMBER TEXT",
        "debug DEVICE TEXT",
        "drift DEVICE SECONDS",
        "sag|swell|interruption DEVICE",
        "burst DEVICE COUNT",
        "calm|lively DEVICE",
        *(f"dialect DEVICE {name} {'|'.join(choices)}" for name, choices in DIALECTS.items()),
        "fail DEVICE COMMAND CODE",
        f"spoil DEVICE COMMAND {'|'.join(_SPOILS)}",
        "hang|restart DEVICE",
        "told DEVICE",
    )

    def __init__(self, bus: Pqm, wire: Wire) -> None:
        super().__init__(bus, wire)
        device = bus.devices[0]
        self._key = device.key
        self.grid = Grid(device.settings)
        self.meter = Meter(self.grid, wire.now, self._tell)
        self.lively = True
        self._spoils: dict[int, str] = {}
        for name in device.sources:
            if name.startswith("result."):
                self.grid.result_words = max(self.grid.result_words, int(name.split(".")[1]) + 2)
        stated = {"measurement": bus.settings.measurement_request, "text": bus.settings.text_length}
        self.meter.dialect |= {name: value for name, value in stated.items() if value != "auto"}

    def _tell(self, text: str) -> None:
        self.say(f"{self._key}: {text}")

    def order(self, words: list[str]) -> None:
        meter = self.meter
        match words:
            case ["result", key, word, kind, value] if kind in FORMATS and self.known(key):
                self._hold(int(word), kind, value)
            case ["selftest", key, number, *text] if self.known(key):
                meter.tests[int(number)] = " ".join(text)
            case ["debug", key, *text] if text and self.known(key):
                meter.debug.append(" ".join(text))
            case ["drift", key, seconds] if abs(float(seconds)) < 1e9 and self.known(key):
                meter.clock_offset += float(seconds)
            case [kind, key] if kind in LEVELS and self.known(key):
                self.grid.disturb(kind, meter.clock())
            case ["burst", key, count] if 0 < int(count) <= MAX_EVENTS and self.known(key):
                for _ in range(int(count)):
                    self.grid.disturb("sag", meter.clock(), captured=False)
            case ["calm" | "lively" as mood, key] if self.known(key):
                self.lively = mood == "lively"
            case ["dialect", key, name, value] if value in DIALECTS.get(name, ()) and self.known(
                key
            ):
                meter.dialect[name] = value
            case ["fail", key, command, code] if 0 < int(code, 16) <= 0xFF and self.known(key):
                meter.failures[int(command, 16)] = int(code, 16)
            case ["spoil", key, command, how] if how in _SPOILS and self.known(key):
                self._spoils[int(command, 16)] = how
            case ["hang", key] if self.known(key):
                meter.hung = True
            case ["restart", key] if self.known(key):
                meter.restart()
            case ["told", key] if self.known(key):
                counts = " ".join(f"{code:02X}:{n}" for code, n in sorted(meter.commands.items()))
                self._tell(
                    f"events taken {meter.events_taken}, wrong passwords {len(meter.refused)}, "
                    f"commands {counts}"
                )
            case _:
                super().order(words)

    def _hold(self, word: int, kind: str, value: str) -> None:
        try:
            data = struct.pack(FORMATS[kind], float(value) if kind == "float32" else int(value))
        except (struct.error, OverflowError):
            raise ValueError(f"{value} is no {kind}") from None
        if not 0 <= word <= self.grid.result_words - len(data) // 2:
            raise ValueError(f"the results have {self.grid.result_words} words")
        self.grid.held |= {word + n // 2: data[n : n + 2] for n in range(0, len(data), 2)}

    async def run(self) -> None:
        kinds = itertools.cycle(("sag", "swell", "sag", "interruption"))
        due = math.inf  # nothing happens before somebody looks
        while True:
            burst = await self.wire.receive(due)
            if self.wire.now() >= due:
                due = self.wire.now() + DISTURBANCE_PERIOD_S
                if self.lively:
                    self.order([next(kinds), self._key])
                    self.meter.debug.append(f"event {self.grid.last_id} captured")
            if burst and self._key not in self.silent:
                due = self.wire.now() + FIRST_DISTURBANCE_S if due == math.inf else due
                for code, reply in self.meter.hear(burst.data, burst.started, burst.ended):
                    if reply := _spoilt(reply, self._spoils.pop(code, None)):
                        # A slow meter still answers in order, and has nobody to collide with.
                        delay = REPLY_DELAY_S + self.faults.slow.get(self._key, 0)
                        self.wire.send(reply, at=burst.ended + delay)


def _spoilt(reply: bytes, how: str | None) -> bytes:
    match how:
        case "lose":
            return b""
        case "cut":
            return reply[: len(reply) // 2]
        case "stray":
            return reply[:5] + b"\x55" + reply[5:]
        case "length":
            return reply[:2] + b"\xff\xff" + reply[4:]
    return reply
