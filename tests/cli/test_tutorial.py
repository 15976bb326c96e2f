"""Follows docs/install.md and docs/tutorial.md in a shell, as a reader would."""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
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


def follow(text, folder, environment):
    """Save the page's files and type its `console` blocks. Returns all that the shell printed."""
    with Process("bash", cwd=folder, env=environment, start_new_session=True) as shell:
        try:
            for name, language, body in BLOCK.findall(text):
                if name:
                    (folder / name).write_text(body, "utf-8")
                    continue
                assert language == "console", "a block is a file to save, or commands to run"
                for step in re.split(r"^\$ ", body, flags=re.M)[1:]:
                    command, *expected = step.splitlines()
                    type_in(shell, command, expected)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
    return shell


def install(root):
    """Follow the install page up to the service, which needs root. Returns the user's environment.

    The system's folders are moved below `root`. Libraries are borrowed, and not downloaded.
    """
    project, programs = root / "project", root / "usr/local/bin"
    programs.mkdir(parents=True)
    for name in ("bridge", "adapters", "mappings", "deploy"):
        shutil.copytree(DOCS.parent / name, project / name, ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "constraints.txt", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(DOCS.parent / name, project)
    (programs / "python3").symlink_to(Path(sys.executable).resolve())
    folders = programs, Path(need("mbpoll")).parent, Path(need("socat")).parent, os.defpath
    environment = os.environ | {
        "PATH": os.pathsep.join(map(str, folders)),
        "PYTHONPATH": sysconfig.get_path("purelib"),
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this one inverted.
        **dict.fromkeys(("PIP_NO_INDEX", "PIP_NO_DEPS", "PIP_IGNORE_INSTALLED"), "1"),
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    }
    text = (DOCS / "install.md").read_text("utf-8").partition("## 4.")[0]
    follow(re.sub(r" (?=/(opt|usr|tmp)/)", f" {root}", text), project, environment)
    assert (project / "packages" / "fieldbridge.service").exists()
    shutil.rmtree(project)
    return environment


def test_a_reader_gets_from_the_install_page_to_a_write_from_a_second_address(tmp_path_factory):
    root, tmp_path = tmp_path_factory.mktemp("root"), tmp_path_factory.mktemp("site")
    environment = install(root)
    python = root / "opt/fieldbridge/bin/python"
    where = [python, "-c", "import bridge; print(bridge.__file__)"]
    assert subprocess.check_output(where, cwd=tmp_path, env=environment).startswith(bytes(root))
    text = (DOCS / "tutorial.md").read_text("utf-8")
    ports = {port: str(free_port()) for port in ("5020", "5021", "9502")}
    text = re.sub("|".join(ports), lambda port: ports[port[0]], text)

    shell = follow(text, tmp_path, environment)

    assert "Traceback" not in shell.text
    assert re.findall(r"mystery: dac = (\d+)", shell.text) == ["2000", "1500"]
    assert "by modbus 127.0.0.2" in shell.text
    assert "furnace/das/power_level" in (tmp_path / "tags.csv").read_text()
    head, *rows = load_workbook(tmp_path / "map.xlsx").active.values
    assert [row[head.index("register")] for row in rows] == [0, 2, 4, 1000]


def test_the_references_example_of_a_capture_can_be_replayed(tmp_path):
    text = (DOCS / "commissioning.md").read_text("utf-8")
    (example,) = [body for _, language, body in BLOCK.findall(text) if language == "json"]
    (tmp_path / "example").write_text(example, "utf-8")
    assert readings_in(replayed(tmp_path / "example")) == [("furnace/das/heater", 11.8)]
