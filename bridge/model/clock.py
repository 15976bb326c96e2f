"""The clock for ages and deadlines, which every process of a bridge shares.

It never steps. Unlike `time.monotonic` on Linux, it goes on counting while the host is suspended,
so a reading from before a suspend is as old afterwards as it really is.
"""

import time
from functools import partial

now = partial(time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
"""Gives seconds since some moment in the past."""
