"""Whether this computer's own clock is known to be right."""

import ctypes
import os

_TIME_ERROR = 5
"""What adjtimex(2) returns while no time service keeps the clock."""
_TIMEX_BYTES = 512
"""More than `struct timex` has on any machine. With all of them zero, the call only reads."""
_TIMESYNCD_MARK = "/run/systemd/timesync/synchronized"


def clock_is_synchronised() -> bool:
    """Tell whether a time service keeps this computer's clock."""
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    state = adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) if adjtimex else -1
    if state == -1:
        # A sandbox such as systemd's ProtectClock forbids the call, even to read.
        return os.path.exists(_TIMESYNCD_MARK)
    return state != _TIME_ERROR
