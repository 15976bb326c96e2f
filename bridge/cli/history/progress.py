"""Shows how far a long export has come."""

import sys
import time

QUIET_S = 1.0
TERMINAL_PERIOD_S = 0.25
LOG_PERIOD_S = 5.0


class ExportProgress:
    """Writes to stderr once an export has taken a second: one line that changes, or a log."""

    def __init__(self, wanted: bool) -> None:
        self._wanted = wanted
        self._on_terminal = sys.stderr.isatty()
        self._due = time.monotonic() + QUIET_S
        self._has_shown = False

    def update(self, share: float, rows: int) -> None:
        now = time.monotonic()
        if not self._wanted or now < self._due:
            return
        self._due = now + (TERMINAL_PERIOD_S if self._on_terminal else LOG_PERIOD_S)
        self._has_shown = True
        self._show(f"exporting: {min(max(share, 0), 1):4.0%}, {rows:,} rows")

    def close(self) -> None:
        if self._has_shown and self._on_terminal:
            self._show("")

    def _show(self, text: str) -> None:
        sys.stderr.write(f"\r\x1b[K{text}" if self._on_terminal else f"{text}\n")
        sys.stderr.flush()
