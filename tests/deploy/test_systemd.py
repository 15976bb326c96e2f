"""The unit, as systemd reads it; and its commands, with this test in systemd's place."""

import os
import socketserver
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from tests.support.deployment import ROOT, run
from tests.support.peers import need
from tests.support.processes import Process, is_running
from tests.support.waiting import until

UNIT = ROOT / "deploy" / "systemd" / "fieldbridge.service"
SITE = """
version: 1
state_dir: ${STATE_DIRECTORY}
buses:
  furnace:
    protocol: pbus
    port: absent
    devices:
      das: {address: 5, profile: pbus/furnace-das}
"""
WORST_EXPOSURE = 2.5
"""Of 10, by `systemd-analyze security`, whose weights differ a little between releases."""


def installed(directory):
    """The unit, with this environment and this directory in place of /opt and /etc."""
    text = UNIT.read_text().replace("/opt/fieldbridge/bin", str(Path(sys.executable).parent))
    text = text.replace("/bin/kill", need("kill"))
    unit = directory / UNIT.name
    unit.write_text(text.replace("/etc/fieldbridge", str(directory)))
    return unit


def commands(unit, key):
    lines = unit.read_text().splitlines()
    return [line.removeprefix(f"{key}=").split() for line in lines if line.startswith(f"{key}=")]


def test_systemd_accepts_the_unit_without_a_remark(tmp_path):
    unit = installed(tmp_path)
    result = run("systemd-analyze", "verify", unit)
    # It also remarks on the machine's own units. An unknown key is only a remark.
    assert result.returncode == 0, result.stdout
    assert UNIT.name not in result.stdout
    unit.write_text(unit.read_text().replace("ProtectHome", "ProtectHomes"))
    assert UNIT.name in run("systemd-analyze", "verify", unit).stdout


def test_the_unit_is_hardened(tmp_path):
    limit = f"--threshold={WORST_EXPOSURE * 10:.0f}"
    result = run("systemd-analyze", "security", "--offline=true", limit, installed(tmp_path))
    assert result.returncode == 0, result.stdout


class Manager(socketserver.UnixDatagramServer):
    """Hears what a service tells systemd."""

    def __init__(self, address):
        super().__init__(address, None)
        self.heard = []

    def finish_request(self, request, client_address):
        self.heard.append(request[0].decode().split("\n")[0])

    def wait_for(self, *states):
        until(lambda: tuple(each for each in self.heard if each != "WATCHDOG=1") == states, states)


@pytest.fixture
def systemd():
    with Manager(f"\0fieldbridge-test-{os.getpid()}") as manager:
        threading.Thread(target=manager.serve_forever, args=[0.05], daemon=True).start()
        yield manager
        manager.shutdown()


def test_the_bridge_starts_reloads_feeds_the_watchdog_and_stops_as_the_unit_expects(
    tmp_path, systemd
):
    unit, site = installed(tmp_path), tmp_path / "site.yaml"
    site.write_text(SITE)
    environment = os.environ | {"STATE_DIRECTORY": str(tmp_path / "state")}
    address = systemd.server_address.decode().replace("\0", "@")
    told = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "1000000"}

    def reload():
        return [
            subprocess.call(
                [w.replace("$MAINPID", str(bridge.pid)) for w in words], env=environment
            )
            for words in commands(unit, "ExecReload")
        ]

    [start] = commands(unit, "ExecStart")
    ready, reloaded = ["READY=1"], ["RELOADING=1", "READY=1"]
    with Process(*start, env=environment | told) as bridge:
        systemd.wait_for(*ready)
        assert reload() == [0, 0]
        systemd.wait_for(*ready, *reloaded)
        site.write_text(SITE.replace("address: 5", "address: five"))
        assert reload() == [0, 1]
        systemd.wait_for(*ready, *reloaded, *reloaded)
        bridge.wait_for("runs as before")
        until(lambda: systemd.heard.count("WATCHDOG=1") > 3)
        adapter = until(lambda: bridge.children()["furnace"])
        assert commands(unit, "KillMode") == [["mixed"]]  # SIGTERM goes to the core alone
        assert bridge.stop() == 0
        systemd.wait_for(*ready, *reloaded, *reloaded, "STOPPING=1")
        assert not is_running(adapter)
