"""Runs inside the guest of `benchmarks.uart_gap`, and prints a line for each trial."""

import os
import statistics
import time
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import anyio
import serial

from adapters.kit import LineSettings, Parity, open_line, run_precise
from adapters.pbus import PbusAdapter
from adapters.pbus.settings import NinthBit, PbusSettings

PORT, BAUD, REPEATS = "/dev/ttyS1", 19200, 20
_EVEN, _STICK = 0x10, 0x20
"""Bits of the UART's line control register."""


class Byte(NamedTuple):
    """A character on the wire. Times are milliseconds."""

    start: float
    end: float
    ninth_bit: bool


def _events() -> tuple[list[Byte], list[float]]:
    """The bytes since the last call, and the times at which RTS was set low."""
    sent, rts_low = [], []
    for line in Path("/proc/timed_uart").read_text().splitlines():
        kind, *words = line.split()
        numbers = [int(word) for word in words]
        if kind == "byte":
            start, end, value, control = numbers
            ninth_bit = not control & _EVEN
            if not control & _STICK and value.bit_count() % 2:
                ninth_bit = not ninth_bit
            sent.append(Byte(start / 1e6, end / 1e6, ninth_bit))
        elif not numbers[1]:
            rts_low.append(numbers[0] / 1e6)
    return sent, rts_low


def _report(what: str, times: list[float]) -> None:
    median = statistics.median(times)
    print(f"{what}: {min(times):.2f} / {median:.2f} / {max(times):.2f} ms, {len(times)} times")


def _report_gaps(what: str) -> None:
    """The longest idle time inside each request, whose first byte alone has the ninth bit."""
    sent, _ = _events()
    requests: list[list[Byte]] = []
    for byte in sent:
        if byte.ninth_bit:
            requests.append([])
        requests[-1].append(byte)
    assert len({len(request) for request in requests}) == 1, "a ninth bit is wrong"
    gaps = [max(b.start - a.end for a, b in pairwise(request)) for request in requests]
    _report(what, gaps)


def _scan(method: NinthBit) -> None:
    settings = PbusSettings(port=PORT, ninth_bit=method)
    run_precise(partial(PbusAdapter().scan, settings, lambda done: None))
    _report_gaps(f"gap in a PBUS+ request, {method}")


def _with_tcdrain() -> None:
    with serial.Serial(PORT, BAUD, parity="S") as port:
        for _ in range(REPEATS):
            port.parity = "M"
            port.write(b"\x90")
            port.flush()
            port.parity = "S"
            port.write(b"\x10\x60")
            time.sleep(0.05)
    _report_gaps("the same with tcdrain, for comparison")


async def _turn_round() -> None:
    settings = LineSettings(port=PORT, baud=BAUD, parity=Parity.EVEN, rs485="rts")
    async with open_line(settings) as line:
        for _ in range(REPEATS):
            await line.write(b"1234")
            await anyio.sleep(0.05)
    sent, rts_low = _events()
    messages = zip(sent[::4], sent[3::4], strict=True)
    # A negative time would mean that the driver was turned off under the message.
    delays = [min(t for t in rts_low if t > first.start) - last.end for first, last in messages]
    _report("from the last bit until RTS drops", delays)


if __name__ == "__main__":
    print(f"Linux {os.uname().release}; least / median / most")
    _scan("mark_space")
    _scan("even_odd")
    _with_tcdrain()
    run_precise(_turn_round)
