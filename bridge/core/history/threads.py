"""Keeps the history's threads from delaying the event loop."""

import threading
import time

TURN_S = 0.001
PAUSE_S = 0.0001

_turn = threading.local()


def give_way() -> None:
    """Call this between small pieces of work.

    Python runs one thread at a time. Left alone, a busy thread would hold up the event loop for
    5 ms after each of its system calls, and one Modbus reply takes several of those.
    """
    if time.monotonic() < getattr(_turn, "ends", 0.0):
        return
    if threading.current_thread() is not threading.main_thread():
        time.sleep(PAUSE_S)
    _turn.ends = time.monotonic() + TURN_S
