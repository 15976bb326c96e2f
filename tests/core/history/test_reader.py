"""What is read back is what was recorded, with every hole shown as a gap."""

import random
import sqlite3
from contextlib import closing

import pytest

from bridge.core.history import chunks
from bridge.core.history.database import history_file
from bridge.core.history.query import Query, rows
from bridge.core.history.reader import HistoryError, TooMuchWork, reading
from tests.support.history_files import (
    OFFLINE,
    PATH,
    STALE,
    UNKNOWN,
    Recording,
    earlier,
    live,
    ms,
    read,
)

SORTED_OR_NOT = pytest.mark.parametrize("sort", [False, True])


@SORTED_OR_NOT
def test_values_keep_their_type_and_every_digit(tmp_path, sort):
    values = [True, 1, 1.0, 2**64 - 1, -(2**63), 0.1 + 0.2, 1e308, "", "Ω\n=1"]
    with Recording(tmp_path) as run:
        run.commit(0)
        run.commit(20, [live(n, value) for n, value in enumerate([*values, 2**70])], sort)
    found = [value for _, value, _ in read(tmp_path)]
    assert list(map(repr, found)) == list(map(repr, [*values, 2.0**70, None]))


@SORTED_OR_NOT
def test_the_time_between_a_kill_and_the_next_start_is_a_gap(tmp_path, sort):
    with Recording(tmp_path) as run:
        run.commit(10, [live(0, 5)], sort)
    assert read(tmp_path) == [(0, 5, "good"), (10, None, "unknown")]
    with Recording(tmp_path, start=30) as run:
        run.commit(40, [live(30, 5)], sort)
    assert [row[0::2] for row in read(tmp_path)] == [
        (0, "good"),
        (10, "unknown"),
        (30, "good"),
        (40, "unknown"),
    ]
    assert read(tmp_path, start=15, end=20) == [(15, None, "unknown")]
    assert read(tmp_path, start=15, end=35) == [(15, None, "unknown"), (30, 5, "good")]
    assert read(tmp_path, start=0, end=40, every=40) == [(0, 5, 5, 5, 0.5)]


@SORTED_OR_NOT
def test_periods_are_weighted_by_time_and_count_only_usable_values(tmp_path, sort):
    with Recording(tmp_path) as run:
        samples = [live(0, 10), live(45, 50), live(70, None, STALE), live(190, 20)]
        run.commit(240, samples, sort)
    assert read(tmp_path, start=0, end=240, every=60) == [
        (0, 20, 10, 50, 1),
        (60, 50, 50, 50, 0.166667),
        (120, None, None, None, 0),
        (180, 20, 20, 20, 0.833333),
    ]


def test_a_value_holds_through_periods_in_which_it_has_no_sample(tmp_path):
    with Recording(tmp_path) as run:
        run.commit(4000, [live(0, True), live(3150, False)], sort=True)
    assert read(tmp_path, start=1800, end=3600, every=900) == [
        (1800, 1, 1, 1, 1),
        (2700, 0.5, 0, 1, 1),
    ]


@SORTED_OR_NOT
def test_earlier_samples_fill_in_the_time_in_which_the_point_had_no_value(tmp_path, sort):
    with Recording(tmp_path) as run:
        run.commit(100, [live(0, None, OFFLINE), live(15, None, OFFLINE)], sort)
        batch = [earlier(10, 1, 10), earlier(20, None, 10), earlier(50, 3, 10)]
        run.commit(101, [*batch, live(60, 3)], sort)
    assert read(tmp_path) == [
        (0, None, "offline"),
        (10, 1, "good"),
        (20, None, "invalid"),
        (30, None, "unknown"),
        (50, 3, "good"),
        (60, None, "unknown"),
    ]


@SORTED_OR_NOT
def test_a_step_back_of_the_clock_neither_reorders_nor_changes_what_was_there(tmp_path, sort):
    with Recording(tmp_path) as run:
        run.commit(60, [live(0, 1), live(30, 2)], sort)
        run.resume(10)
        run.commit(120, [live(10, 3), live(90, 4)], sort)
    assert [value for _, value, _ in read(tmp_path)] == [1, 2, None, 3, 4, None]
    assert read(tmp_path, start=0, end=120, every=60) == [(0, 1.5, 1, 2, 1), (60, 3.5, 3, 4, 1)]


def test_a_start_with_the_clock_in_1970_comes_after_what_was_there(tmp_path):
    for start, value in ((0, 1), (-1_767_225_000, 2), (100, 3)):
        with Recording(tmp_path, start=start) as run:
            run.commit(start + 10, [live(start, value)], sort=True)
    assert [value for _, value, _ in read(tmp_path) if value] == [1, 2, 3]
    assert read(tmp_path, start=0, end=200, every=100) == [(0, 1, 1, 1, 0.1), (100, 3, 3, 3, 0.1)]


def _record_at_random(directory, seed, sorting):
    chance, now = random.Random(seed), 0
    with Recording(directory) as run:
        if not sorting:
            run.writer.tidy = lambda *_, **__: 0
        for _ in range(40):
            samples = []
            for _ in range(chance.randrange(12)):
                now += chance.choice([0, 1, 7, 60, 400])
                quality = chance.choice([1, 1, 1, 1, STALE, UNKNOWN])
                samples.append(live(now, chance.randrange(1000) if quality == 1 else None, quality))
            if chance.random() < 0.3:
                first = max(0, now - chance.randrange(3000))
                samples += [earlier(first + 50 * n, n, chance.choice([20, 50])) for n in range(9)]
            now += 1
            run.commit(now, samples, sort=chance.random() < 0.5)
            if chance.random() < 0.1:
                now += 500
                run.resume(now)
    return now


@pytest.mark.parametrize("seed", range(12))
def test_chunks_and_summaries_give_what_the_plain_samples_give(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(chunks, "MOST_SAMPLES", 5)
    monkeypatch.setattr(chunks, "FEW_SAMPLES", 3)
    monkeypatch.setattr("bridge.core.history.reader._CHUNKS_AT_ONCE", 4)
    end = _record_at_random(tmp_path / "sorted", seed, sorting=True) // 900 * 900
    _record_at_random(tmp_path / "plain", seed, sorting=False)
    samples = read(tmp_path / "plain")
    assert read(tmp_path / "sorted") == samples

    by_second = [None] * (end + 5000)
    for (start, value, _), (following, _, _) in zip(samples, samples[1:], strict=False):  # noqa: RUF007
        by_second[int(start) : int(following)] = [value] * int(following - start)
    for every in (900, 250):
        periods = read(tmp_path / "sorted", start=1000, end=end, every=every)
        assert len(periods) >= (end - 1000) // every
        for start, mean, _, _, coverage in periods:
            seconds = by_second[max(int(start), 1000) : min(int(start) + every, end)]
            usable = [value for value in seconds if value is not None]
            assert coverage == pytest.approx(len(usable) / every, abs=1e-6)
            assert not usable or mean == pytest.approx(sum(usable) / len(usable))


def test_a_slow_reader_sees_each_sample_once_while_the_bridge_sorts(tmp_path):
    with Recording(tmp_path) as run:
        run.commit(1000, [live(n, n) for n in range(0, 1000, 20)], sort=True)
        run.commit(1100, [live(n, n) for n in range(1000, 1100, 20)])
        with reading(run.path, PATH) as reader:
            found = rows(reader, Query(end=ms(1100)))
            first = next(found)
            run.commit(1200, [live(1150, 1150)], sort=True)
            assert [row[2][0] for row in (first, *found)] == list(range(0, 1100, 20))


def test_a_month_in_periods_needs_only_the_summaries(tmp_path):
    with Recording(tmp_path) as run:
        run.commit(9000, [live(n, n % 7) for n in range(9000)], sort=True)
    with reading(run.path, PATH) as reader:
        reader.allowance = 100
        assert len(list(rows(reader, Query(ms(0), ms(9000), 1_800_000)))) == 5
        with pytest.raises(TooMuchWork, match="multiple of 15m"):
            list(rows(reader, Query(ms(0), ms(9000), 60_000)))


def test_a_damaged_chunk_is_a_gap_and_the_rest_is_read(tmp_path):
    with Recording(tmp_path) as run:
        run.commit(2700, [live(0, 1), live(900, 2), live(1800, 3)], sort=True)
    with closing(sqlite3.connect(run.path)) as db, db:
        db.execute("UPDATE chunks SET data = x'00', summary = x'00' WHERE first = ?", (ms(900),))
    assert [value for _, value, _ in read(tmp_path)] == [1, None, 3, None]
    assert [row[-1] for row in read(tmp_path, start=0, end=2700, every=900)] == [1, 0, 1]


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    with Recording(tmp_path) as run:
        run.commit(1)
    with closing(sqlite3.connect(run.path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(HistoryError, match="has format 2, and this release knows only format 1"):
        read(tmp_path)
    history_file(tmp_path).write_bytes(b"not a database" * 100)
    with pytest.raises(HistoryError, match=r"history\.sqlite is damaged"):
        read(tmp_path)
