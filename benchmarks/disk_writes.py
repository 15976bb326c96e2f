"""The bytes that the bridge writes to its disk, and what a long outbox costs at a start.

Bytes are the kernel's count of the pages that a process has dirtied (`write_bytes` in
/proc/PID/io), so the file system's own journal comes on top. The temporary directory must be on a
disk, not on tmpfs. Beside a commit of the state file stands one of bare SQLite with the same row.
"""

import sqlite3
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Collection
from contextlib import closing
from pathlib import Path

from benchmarks.tools import measuring
from bridge.core.events.outbox import Outbox
from bridge.core.storage.state_file import LastCommand, StateFile
from tests.support.waiting import until

SECONDS = 60
HISTORY_SECONDS = 900
"""The history sorts its journal once in this time."""
COMMITS = 1000
BACKLOG = 100_000
EVENT = ("bus/meter", '{"event_type":"sag","words":"' + "0" * 220 + '"}')


def _written(pid: int | str = "self") -> int:
    lines = Path(f"/proc/{pid}/io").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("write_bytes"))


def _kilobytes_each(commit: Callable[[int], object]) -> float:
    before = _written()
    for number in range(COMMITS):
        commit(number)
    return (_written() - before) / COMMITS / 1e3


def _commits(directory: Path) -> None:
    with closing(sqlite3.connect(directory / "bare", isolation_level=None)) as db:
        db.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "CREATE TABLE notes (key TEXT PRIMARY KEY, value)"
        )
        bare = _kilobytes_each(lambda n: db.execute("REPLACE INTO notes VALUES ('total', ?)", (n,)))
        print(f"a note in bare SQLite  {bare:5.1f} kB")
    with closing(StateFile(directory / "state")) as file:
        outbox = Outbox(file, ["mqtt"])

        def deliver_an_event(number: int) -> None:
            outbox.mark_delivered("mqtt", [file.store("bus", {}, EVENT) or 0])

        kinds: dict[str, Callable[[int], object]] = {
            "a note": lambda n: file.store("bus", {"total": n}),
            "a last command": lambda n: file.set_commands({("a/b", "dac"): LastCommand("x", n, n)}),
            "an event, delivered": deliver_an_event,
        }
        for name, commit in kinds.items():
            print(f"{name:22} {_kilobytes_each(commit):5.1f} kB")


def _backlog(directory: Path) -> None:
    with closing(StateFile(directory)) as file:
        file.commit({("outbox", number): EVENT for number in range(1, BACKLOG + 1)})
    began = time.process_time()
    StateFile(directory).close()
    seconds = time.process_time() - began
    tracemalloc.start()
    with closing(StateFile(directory)):
        kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(
        f"a start with {BACKLOG:,} events waiting: {seconds:.1f} s of a core, "
        f"{kept / 1e6:.0f} MB of memory ({peak / 1e6:.0f} MB at the peak)"
    )


def _an_hour(name: str, keys: Collection[str], history: bool = False) -> None:
    buses = {key: bus for key, bus in measuring.demo_buses().items() if key in keys}
    seconds = HISTORY_SECONDS if history else SECONDS
    with measuring.running(buses, top={"history": {}} if history else {}) as plant:
        devices = sum(len(bus["devices"]) for bus in buses.values())
        until(lambda: plant.metric("device_up") == devices)
        time.sleep(10)
        core = measuring.processes(plant)["core"]
        before = _written(core)
        time.sleep(seconds)
        megabytes = (_written(core) - before) / seconds * 3600 / 1e6
    print(f"{name:36} {megabytes:5.1f} MB an hour")


def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        _commits(Path(directory))
        _backlog(Path(directory) / "backlog")
    _an_hour("a PBUS+ node that is only read", ["furnace"])
    _an_hour("three token bus stations", ["substations"])
    _an_hour("the demo, without its history", measuring.demo_buses())
    _an_hour("the demo, with its history", measuring.demo_buses(), history=True)


if __name__ == "__main__":
    main()
