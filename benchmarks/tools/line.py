"""15 PBUS+ nodes behind a pseudo-terminal, with the timing of 19,200 baud.

It spins instead of sleeping: a late timer would make the line slower than its baud rate.
"""

import multiprocessing
import os
import statistics
import tty
from contextlib import suppress
from time import perf_counter

CHARACTER_S = 11 / 19200
TURNAROUND_S = 0.0011
GET_S = (3 + 15) * CHARACTER_S + TURNAROUND_S
_PAUSES_KEPT = 500


class TimedLine:
    """The nodes, in a process of their own. A master opens `port`."""

    def __init__(self) -> None:
        self._fd, self.far = os.openpty()
        tty.setraw(self.far)
        os.set_blocking(self._fd, False)
        self.port = os.ttyname(self.far)
        fork = multiprocessing.get_context("fork")
        self.dead = fork.RawValue("i", 0)
        """The address of a node that does not answer."""
        self.gets = fork.RawValue("q", 0)
        """How many GETs have been answered."""
        self._pauses = fork.RawArray("d", _PAUSES_KEPT)
        self._process = fork.Process(target=self._serve)

    def __enter__(self) -> "TimedLine":
        self._process.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._process.kill()

    def median_pause(self) -> float:
        """Return how long the line has lately been idle between a reply and the next request."""
        return statistics.median(pause for pause in self._pauses if pause)

    def _serve(self) -> None:
        request = b""
        replied = perf_counter()
        while True:
            with suppress(BlockingIOError):
                request += os.read(self._fd, 64)
            if not request or len(request) < 3 + (request[0] & 15):
                continue
            began, code, data = perf_counter(), 0x60, bytes(6)
            self._pauses[self.gets.value % _PAUSES_KEPT] = began - replied
            if request[1] == 0x5F:
                code, data = 0x6F, request[2:-1]
            elif request[1] == 0x10:
                data = bytes.fromhex(f"{self.gets.value % 4096:03x}" * 8)
            reply = bytes([len(data), code]) + data
            reply += bytes([-sum(reply) % 256])
            ends = began + (len(request) + len(reply)) * CHARACTER_S + TURNAROUND_S
            while perf_counter() < ends:
                continue
            if request[0] >> 4 != self.dead.value:
                replied = perf_counter()
                os.write(self._fd, reply)
                self.gets.value += request[1] == 0x10
            request = b""
