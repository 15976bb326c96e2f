"""Log lines."""

import json
import logging
import threading

import pytest

from bridge.service import logs
from tests.support.waiting import until


@pytest.fixture(autouse=True)
def _own_root_logger(monkeypatch):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    level = logging.getLogger().level
    yield
    logging.getLogger().setLevel(level)


def test_text_from_outside_cannot_forge_a_line_or_steer_the_terminal():
    lines = []
    with logs.logging_to(lines.append):
        logging.getLogger("bus.meter").warning("%s", "a\n2026 info audit: b\x1b[2J\r")
    assert lines[0].endswith("Z warning bus.meter: a\n    2026 info audit: b\\x1b[2J\\x0d")


def test_json_lines_carry_the_facts_of_a_write_at_any_level():
    lines = []
    with logs.logging_to(lines.append, logs.LogFormat.JSON, logging.ERROR):
        logging.getLogger("mqtt").info("unseen")
        logging.getLogger("audit").info("p = 1", extra={"facts": {"value": 1}})
    (line,) = map(json.loads, lines)
    assert (line["logger"], line["message"], line["value"]) == ("audit", "p = 1", 1)


def test_a_reader_that_stalls_blocks_nothing_and_is_told_what_it_missed(monkeypatch):
    monkeypatch.setattr(logs, "MAX_WAITING_LINES", 5)
    lines, stalled, go_on = [], threading.Event(), threading.Event()

    def write(line):
        stalled.set()
        go_on.wait()
        lines.append(line)

    with logs.logging_to(write):
        logging.info("first")
        assert stalled.wait(30)
        for _ in range(20):
            logging.info("chatter")
        for _ in range(8):
            logging.getLogger("audit").info("a write")
        (family,) = logs.families()
        go_on.set()
        until(lambda: len(lines) == 12)
    assert family.samples == [({"kind": "audit"}, 3), ({"kind": "other"}, 15)]
    assert sum("a write" in line for line in lines) == 5
    assert sum("18 lines were dropped, 3 of them audit lines" in line for line in lines) == 1


def test_an_audit_line_that_a_full_disk_refuses_is_told_of_when_there_is_room():
    lines, is_full, refused = [], True, threading.Event()

    def write(line):
        if is_full:
            refused.set()
            raise OSError(28, "No space left on device")
        lines.append(line)

    with logs.logging_to(write):
        logging.getLogger("audit").info("a write")
        assert refused.wait(30)
        is_full = False
        until(lambda: lines)
    assert "1 of them audit lines: the log could not be written (No space" in lines[0]


@pytest.mark.parametrize(
    ("form", "is_journal", "starts"),
    [
        (logs.LogFormat.TEXT, True, ["<3>2", "<3> ", "<4>2", "<6>2"]),
        (logs.LogFormat.JSON, True, ["<3>{", "<4>{", "<6>{"]),
        (logs.LogFormat.JSON, False, ['{"ti'] * 3),
    ],
)
def test_each_line_in_the_journal_has_its_priority(tmp_path, monkeypatch, form, is_journal, starts):
    with (tmp_path / "log").open("w") as stream:
        named = (tmp_path / "log" if is_journal else tmp_path).stat()
        monkeypatch.setenv("JOURNAL_STREAM", f"{named.st_dev}:{named.st_ino}")
        monkeypatch.setattr("sys.stderr", stream)
        with logs.logging_to(form=form):
            logging.error("two\nlines")
            logging.warning("one")
            logging.info("one")
    assert [line[:4] for line in (tmp_path / "log").read_text().splitlines()] == starts
