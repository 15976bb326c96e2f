"""Log lines."""

import json
import logging
import threading

import pytest

from bridge.service import logs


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
    lines, (stalled, go_on, caught_up) = [], (threading.Event() for _ in range(3))

    def write(line):
        stalled.set()
        go_on.wait()
        lines.append(line)
        if len(lines) == 5:
            caught_up.set()

    with logs.logging_to(write):
        logging.info("line 0")
        assert stalled.wait(30)
        for number in range(1, 100):
            logging.info("line %d", number)
        go_on.set()
        assert caught_up.wait(30)
        logging.info("later")
    assert f"{100 - (len(lines) - 2)} lines were dropped" in lines[-2]
