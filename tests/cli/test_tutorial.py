"""Follows docs/tutorial.md in one shell, as a reader would."""

import os
import re
import signal
import sys
from contextlib import suppress
from pathlib import Path

from openpyxl import load_workbook

from tests.support.commissioning import readings_in, replayed
from tests.support.peers import need
from tests.support.processes import Process
from tests.support.waiting import free_port, until

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"(?:Save this as `([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.M | re.S)
# What a reader is told will differ: times, measured values, and the terminal's number.
VARIES = re.compile(r"\d[\d:]*\.\d+|(?<=adc_4 = )\d+|(?<=pts/)\d+|\d+(?= frames)")


def pattern(line):
    """`...` stands for any text."""

    def literal(text):
        return r"\s+".join(map(re.escape, re.split(r"\s+", text)))

    parts = (r"[\d:.]+".join(map(literal, VARIES.split(part))) for part in line.split("..."))
    return re.compile(".*".join(parts))


def shows(lines, expected):
    """Whether the expected lines come in this order, among others such as the bridge's log."""
    remaining = (line.strip() for line in lines)
    wanted = [pattern(line.strip()) for line in expected if line != "..."]
    return all(any(map(each.fullmatch, remaining)) for each in wanted)


def type_in(shell, command, expected):
    start = len(shell.lines)
    shell.send(f"{command}\necho ended with $?")
    assert shell.wait_for("ended with", start) == "ended with 0", shell.lines[start:]
    try:
        until(lambda: shows(shell.lines[start:], expected))
    except AssertionError:
        raise AssertionError(f"{command} printed:\n" + "\n".join(shell.lines[start:])) from None


def test_the_tutorials_commands_run_in_order_and_print_what_it_shows(tmp_path):
    text = (DOCS / "tutorial.md").read_text("utf-8")
    text = text.replace("5020", str(free_port())).replace("9502", str(free_port()))
    folders = Path(sys.executable).parent, Path(need("mbpoll")).parent, os.environ["PATH"]
    environment = os.environ | {"PATH": os.pathsep.join(map(str, folders))}
    with Process("bash", cwd=tmp_path, env=environment, start_new_session=True) as shell:
        try:
            for name, language, body in BLOCK.findall(text):
                if name:
                    (tmp_path / name).write_text(body, "utf-8")
                    continue
                assert language == "console", "a block is a file to save, or commands to run"
                for step in re.split(r"^\$ ", body, flags=re.M)[1:]:
                    command, *expected = step.splitlines()
                    type_in(shell, command, expected)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
    assert "Traceback" not in shell.text
    assert "mystery: dac = 2000" in shell.lines
    head, *rows = load_workbook(tmp_path / "map.xlsx").active.values
    assert [row[head.index("register")] for row in rows] == [0, 2, 4, 1000]


def test_the_references_example_of_a_capture_can_be_replayed(tmp_path):
    text = (DOCS / "commissioning.md").read_text("utf-8")
    (example,) = [body for _, language, body in BLOCK.findall(text) if language == "json"]
    (tmp_path / "example").write_text(example, "utf-8")
    assert readings_in(replayed(tmp_path / "example")) == [("furnace/das/heater", 11.8)]
