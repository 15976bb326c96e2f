"""The oldest history goes at either limit, and nothing else ever does."""

import os
import random
from types import SimpleNamespace

import pytest

from bridge.core.history.database import size_on_disk
from bridge.core.history.importing import import_samples
from bridge.core.history.limits import Limits, NoRoom, within_the_disk
from bridge.core.history.reader import HistoryError
from tests.support.history_files import PATH, ROOMY, Recording, earlier, live, read

DAY = 86_400


def _noise(start, count):
    chance = random.Random(start)
    return [live(start + n, chance.random()) for n in range(count)]


def test_what_is_older_than_keep_goes(tmp_path):
    with Recording(tmp_path, limits=Limits(1000, 10**9)) as run:
        for second in range(0, 5000, 10):
            run.commit(second + 10, [live(second, second)])
    kept = [value for _, value, _ in read(tmp_path) if value is not None]
    assert kept == list(range(kept[0], 5000, 10))
    assert 3700 <= kept[0] <= 4000


def test_a_clock_that_jumps_years_ahead_deletes_nothing(tmp_path):
    limits, future = Limits(35 * DAY, 10**9), 3650 * DAY
    with Recording(tmp_path, limits=limits) as run:
        run.commit(10, [live(0, 1)], sort=True)
        run.resume(future)
        run.commit(future + 10, [live(future, 2)], sort=True)
    with Recording(tmp_path, start=2 * future, limits=limits) as run:
        run.commit(2 * future + 10, [live(2 * future, 3)], sort=True)
    assert [value for _, value, _ in read(tmp_path) if value] == [1, 2, 3]


def test_the_file_stays_within_max_size_and_shrinks_when_that_is_lowered(tmp_path):
    with Recording(tmp_path, limits=Limits(1e9, 1_400_000)) as run:
        for start in range(0, 160_000, 1000):
            run.commit(start + 1000, _noise(start, 1000))
            assert size_on_disk(run.path) <= 1_400_000
        assert size_on_disk(run.path) > 1_000_000
        run.limits = Limits(1e9, 1_000_000)
        for start in range(160_000, 170_000, 1000):
            run.commit(start + 1000, _noise(start, 1000))
        assert size_on_disk(run.path) <= 1_000_000
    times = [time for time, _, _ in read(tmp_path)]
    assert times == list(range(int(times[0]), 170_001))
    assert len(times) > 40_000


@pytest.mark.parametrize(
    ("free_mb", "history_mb", "allowed_mb"),
    [(900, 10, 500), (100, 10, 46), (60, 200, 200), (60, 10, None), (20, 200, None)],
)
def test_the_last_of_the_disk_is_left_alone(tmp_path, monkeypatch, free_mb, history_mb, allowed_mb):
    path = tmp_path / "history.sqlite"
    with path.open("wb") as file:
        file.truncate(history_mb * 10**6)
    disk = SimpleNamespace(f_blocks=1000, f_bavail=free_mb, f_frsize=10**6)
    monkeypatch.setattr(os, "statvfs", lambda _: disk)
    if allowed_mb is None:
        with pytest.raises(NoRoom, match=r"last 64\.0 MB are left for totals and events"):
            within_the_disk(Limits(1, 500 * 10**6), path)
    else:
        assert within_the_disk(Limits(1, 500 * 10**6), path).max_size == allowed_mb * 10**6


def test_an_import_beside_a_running_bridge_is_kept_and_can_be_repeated(tmp_path):
    old = [(PATH, earlier(-3650 * DAY + n, n, 1)) for n in range(3)]
    with Recording(tmp_path, limits=Limits(35 * DAY, 10**9)) as run:
        run.commit(10, {"bus/dev/other": [live(0, 0)]})
        assert import_samples(run.path, ROOMY, old) == import_samples(run.path, ROOMY, old) == 3
        run.commit(20, [live(10, 9)], sort=True)
    assert [value for _, value, _ in read(tmp_path)] == [0, 1, 2, None, 9, None]


def test_an_import_that_does_not_fit_pushes_nothing_out(tmp_path):
    with Recording(tmp_path) as run:
        run.commit(10, [live(0, 1)], sort=True)
    old = [("bus/dev/old", earlier(-DAY * 9 + n, random.random(), 1)) for n in range(40_000)]
    with pytest.raises(HistoryError, match=r"full after 0 of these values\. Raise history\.max"):
        import_samples(run.path, Limits(1e9, 300_000), old)
    assert read(tmp_path, "*") == [(0, 1, "good"), (10, None, "unknown")]
