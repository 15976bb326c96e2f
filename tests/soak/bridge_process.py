"""The bridge under test, started as a user starts it."""

import os
import resource
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep

from tests.soak import site
from tests.soak.records import Usage
from tests.support.processes import FIELDBRIDGE, Process

ROOT = Path(__file__).parents[2]
CORE = "core"
HUB = "hub"


class Bridge:
    """`code` is the checkout that it runs from."""

    def __init__(
        self, site_file: Path, clock_file: Path, breakages: Sequence[str], code: Path = ROOT
    ) -> None:
        self._code = code
        self.lives: list[Process] = []
        self._site_file = site_file
        self._environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(ROOT / "tests" / "soak" / "inside"), str(code)]),
            "SOAK_CLOCK": str(clock_file),
            "SOAK_BREAKAGES": " ".join(breakages),
        }
        self._lock = threading.RLock()
        self._killed = self._barred = False
        self.start()

    def start(self) -> None:
        with self._lock:
            command = (*FIELDBRIDGE, "run", self._site_file)
            self.lives.append(Process(*command, env=self._environment, cwd=self._code))
            self._killed = False
            self.bar_files(self._barred)

    def kill(self) -> None:
        with self._lock:
            self._killed = True
            self.lives[-1].stop(signal.SIGKILL)

    def stop(self) -> None:
        self.lives[-1].stop()

    def hang_up(self) -> None:
        """Send SIGHUP. Raises `OSError` while the bridge is not up."""
        with self._lock:
            life = self.lives[-1]
            if not any("listening on" in line for line in life.lines[:50]):
                raise ProcessLookupError(CORE)
            life.send_signal(signal.SIGHUP)

    def revive(self) -> str | None:
        """If it has ended by itself, start it again. Returns its last words."""
        with self._lock:
            life = self.lives[-1]
            if self._killed or life.popen.poll() is None:
                return None
            status = life.stop()
            self.start()
            return f"status {status}: {' '.join(life.lines[-1:])}"

    def processes(self) -> dict[str, int]:
        """The ids of those that run now: the core's, and each adapter's by its bus."""
        with self._lock, suppress(OSError):
            if (life := self.lives[-1]).popen.poll() is None:
                adapters = {bus: pid for bus, pid in life.children().items() if bus in site.BUSES}
                return {CORE: life.pid, **adapters}
        return {}

    def bar_files(self, barred: bool) -> None:
        """Make every write to a file fail. Adapters that start later inherit the limit."""
        with self._lock:
            self._barred = barred
            usual, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
            for _ in range(2):  # again, for an adapter that was starting meanwhile
                for pid in self.processes().values():
                    with suppress(ProcessLookupError):
                        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0 if barred else usual, hard))

    def usages(self) -> Iterator[Usage]:
        for name, pid in self.processes().items():
            with suppress(OSError, KeyError):
                lines = Path(f"/proc/{pid}/status").read_text().splitlines()
                status = {words[0]: words[1] for words in map(str.split, lines) if words[1:]}
                megabytes = (int(status["RssAnon:"]) + int(status["VmSwap:"])) / 1024
                descriptors = _fewest_descriptors(pid, 40 if name == CORE else 5)
                yield Usage(name, pid, monotonic(), megabytes, int(status["Threads:"]), descriptors)

    def log(self) -> list[str]:
        return [line for life in self.lives for line in life.lines[:]]


def _fewest_descriptors(pid: int, looks: int) -> int:
    """The campaign's own masters connect and hang up all the time."""
    counts = []
    for _ in range(looks):
        counts.append(len(os.listdir(f"/proc/{pid}/fd")))
        sleep(0.05)
    return min(counts)
