"""Python runs this as each process of the campaign's bridge starts: it is on their PYTHONPATH.

It shifts their wall clock and their monotonic clock by the two numbers in a file.
"""

import functools
import mmap
import os
import time


def _shift_clocks(path: str) -> None:
    with open(path, "rb") as file:
        shift = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)).cast("q")
    seconds, nanoseconds = time.time, time.time_ns
    time.time = lambda: seconds() + shift[0]
    time.time_ns = lambda: nanoseconds() + shift[0] * 10**9
    monotonic = time.monotonic
    # pyserial keeps it in a class, where a plain function would become a method.
    time.monotonic = functools.partial(lambda: monotonic() - shift[1] / 1e9)


_shift_clocks(os.environ["SOAK_CLOCK"])
if _names := os.environ["SOAK_BREAKAGES"].split():
    from tests.soak.breakages import apply

    apply(_names)
