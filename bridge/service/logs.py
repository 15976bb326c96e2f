"""Log lines, written by a thread of their own so that a slow reader delays nothing."""

import logging
import os
import queue
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from enum import StrEnum
from typing import NamedTuple

import msgspec

from bridge.core.metrics import Family
from bridge.core.points.live import iso_time

MAX_WAITING_LINES = 10_000
"""Beyond this, lines are dropped, and a later line says how many. Audit lines have twice that."""
_FLUSH_S = 2.0
_TELL_AGAIN_S = 1.0
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160))} | {10: "\n    "}
"""Control characters are escaped, and each further line of a record is indented."""
_PRIORITIES = (
    (logging.CRITICAL, "<2>"),
    (logging.ERROR, "<3>"),
    (logging.WARNING, "<4>"),
    (logging.INFO, "<6>"),
)
_DEBUG_PRIORITY = "<7>"


class LogFormat(StrEnum):
    """The forms that a log line can have."""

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


class _Line(NamedTuple):
    """A line that waits for the writing thread."""

    text: str
    kind: str
    receipt: Future[None] | None


class _Queued(logging.Handler):
    """Hands lines to the writing thread, and counts those that are lost.

    A record may carry a list `receipts`. It then gets a future that is done when the line is out.
    """

    def __init__(self, write: Callable[[str], None], to_journal: bool) -> None:
        super().__init__()
        self.lost: Counter[str] = Counter(audit=0, other=0)
        self._told = self.lost.copy()
        self._cause = ""
        self._counting = threading.Lock()
        self._write = write
        self._to_journal = to_journal
        self._lines: queue.SimpleQueue[_Line | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._drain, name="log", daemon=True)
        self._thread.start()

    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        if not self._to_journal:
            return text
        # The journal files each line of a record by itself.
        marks = (mark for level, mark in _PRIORITIES if record.levelno >= level)
        priority = next(marks, _DEBUG_PRIORITY)
        return priority + text.replace("\n", "\n" + priority)

    def emit(self, record: logging.LogRecord) -> None:
        kind = "audit" if record.name == "audit" else "other"
        room = 2 * MAX_WAITING_LINES if kind == "audit" else MAX_WAITING_LINES
        if self._lines.qsize() >= room:
            self._lose(kind, "the log is not read fast enough")
            return
        receipt: Future[None] | None = None
        receipts = getattr(record, "receipts", None)
        if receipts is not None:
            receipt = Future()
            receipt.set_running_or_notify_cancel()
            receipts.append(receipt)
        self._lines.put(_Line(self.format(record), kind, receipt))

    def _lose(self, kind: str, cause: str) -> None:
        with self._counting:
            self.lost[kind] += 1
            self._cause = cause

    def _drain(self) -> None:
        while True:
            try:
                line = self._lines.get(timeout=None if self.lost == self._told else _TELL_AGAIN_S)
            except queue.Empty:
                self._tell_losses()
                continue
            if line is None:
                self._tell_losses()
                return
            try:
                self._write(line.text)
            except OSError as error:
                self._lose(line.kind, f"the log could not be written ({error.strerror})")
            else:
                self._tell_losses()
            if line.receipt:
                line.receipt.set_result(None)

    def _tell_losses(self) -> None:
        with self._counting:
            if self.lost == self._told:
                return
            lost = self.lost.copy()
            cause = self._cause
        news = lost - self._told
        text = f"{news.total()} lines were dropped, {news['audit']} of them audit lines: {cause}"
        notice = logging.LogRecord("log", logging.WARNING, "", 0, text, None, None)
        with suppress(OSError):
            self._write(self.format(notice))
            self._told = lost

    def finish(self) -> None:
        self._lines.put(None)
        self._thread.join(_FLUSH_S)


def families() -> Iterator[Family]:
    """Yield the log's own metrics, which tell of lost lines even while the log cannot."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, _Queued):
            samples = [({"kind": kind}, count) for kind, count in handler.lost.items()]
            yield Family("log_lines_dropped_total", "counter", "Log lines that were lost.", samples)


def _to_stderr(line: str) -> None:
    sys.stderr.write(line + "\n")
    sys.stderr.flush()


def _stderr_is_journal() -> bool:
    """Whether stderr is the stream that systemd has named as the journal's."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError, AttributeError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


@contextmanager
def logging_to(
    write: Callable[[str], None] = _to_stderr,
    form: LogFormat = LogFormat.TEXT,
    level: int = logging.INFO,
) -> Iterator[None]:
    """Send all log lines to `write` while the context lasts."""
    handler = _Queued(write, to_journal=write is _to_stderr and _stderr_is_journal())
    handler.setFormatter(_Json() if form is LogFormat.JSON else _Text())
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.getLogger("audit").setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.finish()
