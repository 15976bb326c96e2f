"""What only Linux can do for a process. Elsewhere these functions do nothing."""

import os
import signal
from contextlib import suppress
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_ARG_START_FIELD = 45
"""In `/proc/self/stat`, counted from the field after the program's name."""


def die_with_parent() -> None:
    """Have this process killed when its parent ends, even if it is frozen or stuck."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def adopt_orphans() -> bool:
    """Become the parent of the children of a child that ends. Returns False if that failed."""
    return _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def show_as(words: list[str]) -> None:
    """Change the command line that `ps` shows. The new one must be as long as the old."""
    with suppress(ImportError, OSError, ValueError):
        import ctypes

        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        start, end = map(int, fields[_ARG_START_FIELD : _ARG_START_FIELD + 2])
        line = b"".join(os.fsencode(word) + b"\0" for word in words)
        if len(line) == end - start:
            ctypes.memmove(start, line, len(line))


def return_free_memory() -> None:
    """Have glibc give back what has been freed, which it would otherwise keep for later."""
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        ctypes.CDLL(None).malloc_trim(0)


def _prctl(option: int, value: int) -> bool:
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        return bool(ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value)) == 0)
    return False
