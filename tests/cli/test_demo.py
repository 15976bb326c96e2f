"""The demo, from the checkout and as a new user installs it."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import venv
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.bridge_fixture import http_get
from tests.support.peers import need
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge, is_running
from tests.support.waiting import free_port, until

ROOT = Path(__file__).parents[2]
BUSES = {"furnace", "substations", "water", "greenhouse", "incomer"}


def start_demo(*program, **options):
    http = free_port()
    addresses = "--modbus", f"127.0.0.1:{free_port()}", "--http", f"127.0.0.1:{http}"
    demo = Process(*program, "demo", *addresses, **options)
    demo.points = lambda: json.loads(http_get(http, "/api/v1/points"))["points"]
    return demo


def assert_live(demo):
    until(lambda: {point["bus"] for point in demo.points() if point["quality"] == "good"} == BUSES)
    assert demo.wait_for("furnace/das/heater_voltage").endswith("V  good")


def try_hint(demo, what):
    words = shlex.split(demo.wait_for(f"{what}: ").removeprefix(f"{what}: "))
    program = FIELDBRIDGE if words[1] == "simulate" else [need(words[0])]
    return subprocess.run([*program, *words[1:]], capture_output=True, text=True, timeout=60)


def test_the_commands_that_it_prints_work_and_ctrl_c_leaves_nothing(tmp_path):
    with socket.socket() as squatter:
        with suppress(OSError):  # if something else has the port, so much the better
            squatter.bind(("127.0.0.1", 1883))
            squatter.listen()
        with start_demo(*FIELDBRIDGE, env=os.environ | {"TMPDIR": str(tmp_path)}) as demo:
            assert demo.wait_for("Port 1883 is taken, so MQTT is on ")
            assert_live(demo)

            def power():
                return next(point for point in demo.points() if point["point"] == "power_level")

            assert (
                len(re.findall(r"^\[\d+\]:\s+[0-9.]+$", try_hint(demo, "Read").stdout, re.M)) == 8
            )
            demo.wait_for("mqtt: connected")
            assert 'version: "3.1.1"' in next(tmp_path.glob("*/demo.yaml")).read_text()
            until(lambda: try_hint(demo, "Write") and power()["value"] == 2000)
            assert try_hint(demo, "Cut a cable").returncode == 0
            until(lambda: power()["quality"] == "offline")
            children = demo.children().values()

            assert demo.stop(signal.SIGINT) == 0

    assert len(children) == 10
    assert not any(map(is_running, children))
    assert "Traceback" not in demo.text
    assert not list(tmp_path.iterdir())


def test_an_address_that_the_user_chose_and_that_is_taken_is_one_message():
    port = free_port()
    with socket.create_server(("127.0.0.1", port)):
        done = fieldbridge("demo", "--modbus", f"127.0.0.1:{port}", "--mqtt", "mqtt://127.0.0.1:1")
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1] == (
        f"error: modbus: cannot listen on 127.0.0.1:{port}: the port is taken by another program"
    )


@pytest.mark.parametrize("how", ["wheel", "git"])
def test_it_runs_when_installed_outside_the_checkout(tmp_path, how):
    source, home = tmp_path / "source", tmp_path / "venv"
    for name in ("bridge", "adapters", "mappings"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    offline = ["--no-index", "--no-deps", "--no-build-isolation"]
    if how == "git":
        git = [need("git"), "-c", "user.name=Test", "-c", "user.email=test@localhost"]
        for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            subprocess.run([*git, *step], cwd=source, check=True, capture_output=True)
        package = f"git+{source.as_uri()}"
    else:
        subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, source], check=True)
        (package,) = tmp_path.glob("*.whl")
    venv.create(home)
    # The dependencies are borrowed, so that nothing is downloaded. A path that is added in this
    # way has no .pth files of its own read, so the checkout stays out of reach.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = home / "bin" / "python"
    subprocess.run(
        [python, *pip[1:], "install", "--ignore-installed", *offline, package],
        check=True,
        cwd=tmp_path,
    )
    shutil.rmtree(source)

    with start_demo(home / "bin" / "fieldbridge", cwd=tmp_path) as demo:
        assert_live(demo)
        assert "<html" in http_get(int(demo.wait_for("Browse: ").split(":")[3].split("/")[0]), "/")
    where = subprocess.check_output([python, "-c", "import bridge; print(bridge)"], cwd=tmp_path)
    assert str(home) in where.decode()
