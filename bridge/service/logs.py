"""Log lines, written by a thread of their own so that a slow reader delays nothing."""

import logging
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum

import msgspec

from bridge.core.live import iso_time

MAX_WAITING_LINES = 10_000
"""Beyond this, lines are dropped, and a later line says how many."""
_FLUSH_S = 2.0
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160))} | {10: "\n    "}


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Text from a device or a client can neither forge a line nor steer a terminal.
        text = super().format(record).translate(_CONTROLS)
        return f"{iso_time(record.created)} {record.levelname.lower():7} {record.name}: {text}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": iso_time(record.created),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": super().format(record).encode(errors="backslashreplace").decode(),
        }
        return msgspec.json.encode(line | getattr(record, "facts", {})).decode()


class _Queued(logging.Handler):
    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write
        self._lines: queue.Queue[str | None] = queue.Queue(MAX_WAITING_LINES)
        self._dropped = 0
        self._thread = threading.Thread(target=self._drain, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._dropped:
                text = f"{self._dropped} lines were dropped: the log is not read fast enough"
                notice = logging.LogRecord("log", logging.WARNING, "", 0, text, None, None)
                self._lines.put_nowait(self.format(notice))
                self._dropped = 0
            self._lines.put_nowait(self.format(record))
        except queue.Full:
            self._dropped += 1

    def _drain(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError):
                self._write(line)

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put(None, timeout=_FLUSH_S)
            self._thread.join(_FLUSH_S)


def _to_stderr(line: str) -> None:
    sys.stderr.write(line + "\n")
    sys.stderr.flush()


@contextmanager
def logging_to(
    write: Callable[[str], None] = _to_stderr,
    form: LogFormat = LogFormat.TEXT,
    level: int = logging.INFO,
) -> Iterator[None]:
    handler = _Queued(write)
    handler.setFormatter(_Json() if form is LogFormat.JSON else _Text())
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.getLogger("audit").setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.finish()
