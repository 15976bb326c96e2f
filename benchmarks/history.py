"""The history's speed and size, beside plain SQLite with one row a sample.

The signals are 12-bit readings with a slow wave and 8 counts of noise, scaled to engineering units.
They are taken once a second with a few milliseconds of jitter. Both stores sync each commit.
"""

import math
import random
import sqlite3
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.tools import measuring
from benchmarks.tools.node import CountingNode
from bridge.core.history.database import history_file, size_on_disk
from bridge.core.history.limits import Limits
from bridge.core.history.samples import Stored
from bridge.core.history.writer import Batch, HistoryWriter
from bridge.model.rounding import tidy
from tests.support.waiting import until

DAY_S = 86_400
ROUNDS = 7
ROOMY = Limits(keep=1e9, max_size=10**10)
TREND = "/api/v1/history?point=furnace/node1/month&from=30d&every=2h"
LOAD_POINTS, LOAD_NODES, LOAD_POLL, LOAD_S = 1320, 3, "25ms", 10
"""Every point changes at every poll, so 52,800 samples a second are on offer."""

Commit = tuple[int, list[str], list[Stored]]


def _commits(paths: list[str], first: int, seconds: int, seconds_each: int) -> Iterator[Commit]:
    chance = random.Random(1)
    for start in range(first, first + seconds, seconds_each):
        samples: list[Stored] = []
        for second in range(start, start + seconds_each):
            when = second * 1000 + chance.randrange(8)
            for number in range(len(paths)):
                raw = round(2048 + 1000 * math.sin(second / 600 + number) + chance.gauss(0, 8))
                samples.append((when, 1, tidy(raw * 0.0244), 0))
        yield (start + seconds_each) * 1000, paths * seconds_each, samples


def _store_ours(directory: Path, commits: list[Commit]) -> Path:
    with closing(HistoryWriter(history_file(directory), run=1)) as writer:
        for number, (until_ms, paths, samples) in enumerate(commits, 1):
            batch = Batch(number, samples[0][0], number == 1, paths, samples, until_ms)
            batch.ended = until_ms / 1000
            writer.commit([batch], set(), set())
            writer.tidy(ROOMY, closing=number == len(commits))
    return history_file(directory)


def _store_plain(directory: Path, commits: list[Commit]) -> Path:
    directory.mkdir(parents=True, exist_ok=True)
    series = {path: number for number, path in enumerate(dict.fromkeys(commits[0][1]))}
    with closing(sqlite3.connect(directory / "plain.sqlite")) as db:
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "CREATE TABLE samples (series, time, quality, value, PRIMARY KEY (series, time))"
            " WITHOUT ROWID"
        )
        for _, paths, samples in commits:
            rows = ((series[path], *each[:3]) for path, each in zip(paths, samples, strict=True))
            with db:
                db.executemany("INSERT INTO samples VALUES (?, ?, ?, ?)", rows)
    return directory / "plain.sqlite"


def _seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def _storing(directory: Path) -> None:
    paths = [f"bus/device/p{number}" for number in range(1000)]
    commits = list(_commits(paths, 20_000 * DAY_S, seconds=1800, seconds_each=1))
    count = sum(len(samples) for _, _, samples in commits)
    print("half an hour of 1,000 points, with a commit for each second:")
    for name, store in (("Fieldbridge", _store_ours), ("plain SQLite", _store_plain)):
        began = time.perf_counter()
        file = store(directory / name, commits)
        rate = count / (time.perf_counter() - began)
        print(
            f"{name:13} {rate:8,.0f} samples a second, {size_on_disk(file) / count:.1f} bytes each"
        )


def _running(directory: Path) -> None:
    first = int(time.time()) // 900 * 900 - 30 * DAY_S
    month = list(_commits(["furnace/node1/month"], first, 30 * DAY_S, seconds_each=900))
    _store_ours(directory / "state", month)
    plain = _store_plain(directory, month)
    del month
    node = CountingNode()
    threading.Thread(target=lambda: all(iter(node.answer_get, None)), daemon=True).start()
    devices = measuring.many_points(LOAD_POINTS, LOAD_NODES, LOAD_POLL)
    for device in devices.values():
        device["stats_poll"] = "1d"
    bus = {"protocol": "pbus", "port": node.port, "timeout": "1s", "devices": devices}
    bus["baud"] = 115_200
    top = {"history": {"max_size": "5GB"}, "state_dir": str(directory / "state")}
    generator = measuring.compiled("load")
    with measuring.running({"furnace": bus}, mqtt=None, top=top) as plant:
        until(lambda: plant.metric("history_samples_total"))
        trends: list[float] = []
        stop = threading.Event()

        def ask_for_trends() -> None:
            while not stop.wait(1):
                trends.append(_seconds(lambda: plant.get(TREND)))

        asker = threading.Thread(target=ask_for_trends)
        before, began = plant.metric("history_samples_total"), time.perf_counter()
        asker.start()
        loads = [
            measuring.load(generator, plant.modbus_port, 1, LOAD_S, period_us=10_000)
            for _ in range(ROUNDS)
        ]
        p99s = sorted(round(load.p99_ms, 1) for load in loads)
        stop.set()
        asker.join()
        rate = (plant.metric("history_samples_total") - before) / (time.perf_counter() - began)
        print(
            f"a running bridge records {rate:,.0f} samples a second, and drops "
            f"{plant.metric('history_dropped_total'):.0f}. Meanwhile Modbus has a p99 of "
            f"{statistics.median(p99s)} ms ({p99s[0]} to {p99s[-1]}), "
            f"and a 30-day trend takes {statistics.median(trends):.3f} s"
        )
        for device in devices:
            plant.buses["furnace"]["devices"][device]["poll"] = "1d"
        plant.reload()
        with closing(sqlite3.connect(plain)) as db:
            question = (
                "SELECT avg(value), min(value), max(value) FROM samples WHERE series = 0"
                " GROUP BY time / 7200000"
            )
            runs = {
                "Fieldbridge": lambda: _seconds(lambda: plant.get(TREND)),
                "plain SQLite": lambda: _seconds(lambda: db.execute(question).fetchall()),
            }
            for name, times in measuring.interleaved(runs, ROUNDS).items():
                print(f"{name:13} 30 days of a 1 Hz point in {statistics.median(times):.3f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        _storing(Path(directory))
        _running(Path(directory))


if __name__ == "__main__":
    main()
