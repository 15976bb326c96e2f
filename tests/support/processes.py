"""Programs that a test starts, and ends again."""

import signal
import subprocess
import sys
import threading
from pathlib import Path

from tests.support.waiting import until

FIELDBRIDGE = [sys.executable, "-m", "bridge.cli"]


def fieldbridge(*arguments, **options):
    """Run a command to its end."""
    command = [*FIELDBRIDGE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


class Process:
    """Collects what the program prints, on stdout and stderr alike, in `lines`."""

    def __init__(self, *command, **options):
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            **options,
        )
        self.pid = self.popen.pid
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.popen.stdout as output:
            for line in output:
                self.lines.append(line.rstrip("\n"))

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()

    @property
    def text(self):
        return "\n".join(self.lines)

    def wait_for(self, text, start=0):
        """The first line from number `start` on that holds `text`."""

        def look():
            ended = not self._reader.is_alive()
            found = next((line for line in self.lines[start:] if text in line), None)
            assert found or not ended, f"it ended without printing {text!r}:\n{self.text}"
            return found

        return until(look, f"a line with {text!r}")

    def send(self, line):
        self.popen.stdin.write(line + "\n")
        self.popen.stdin.flush()

    def send_signal(self, number):
        self.popen.send_signal(number)

    def children(self):
        """Their ids, by the last word of their command lines."""
        found = {}
        for listing in Path(f"/proc/{self.pid}/task").glob("*/children"):
            for pid in listing.read_text().split():
                if words := Path(f"/proc/{pid}/cmdline").read_text().split("\0")[:-1]:
                    found[words[-1]] = int(pid)
        return found

    def stop(self, number=signal.SIGTERM):
        """Returns the exit status."""
        self.send_signal(number)
        self.send_signal(signal.SIGCONT)
        try:
            self.popen.wait(30)
        finally:
            self.popen.kill()
            self.popen.stdin.close()
        self._reader.join(10)
        return self.popen.returncode


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0] != "Z"
    except OSError:
        return False
