"""A full or read-only disk costs storage only. Each test mounts a small disk of its own."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from bridge.core.storage.reader import read_database
from tests.support.bridge_fixture import http_get
from tests.support.modbus import Master, code_of
from tests.support.peers import need
from tests.support.processes import FIELDBRIDGE, Process
from tests.support.waiting import free_port, until

SITE = """
version: 1
state_dir: disk/state
modbus: {listen: "127.0.0.1:%d"}
http: {listen: "127.0.0.1:%d"}
buses:
  furnace:
    protocol: pbus
    port: /dev/serial/by-id/furnace
    timeout: 5s
    devices:
      das:
        address: 5
        unit_id: 1
        points:
          heater: {source: adc.4, register: 0, type: uint16}
          level: {source: dac, register: 1, type: uint16, writable: true}
"""


class Host:
    """A mount namespace with a small disk, and a simulated bridge that keeps its state there."""

    def __init__(self, directory, holder):
        self.disk, self.site = directory / "disk", directory / "site.yaml"
        self.modbus_port, self.http_port = free_port(), free_port()
        self.site.write_text(SITE % (self.modbus_port, self.http_port))
        self.seen_from_outside = Path(f"/proc/{holder.pid}/root{self.disk}")
        self._enter = [need("nsenter"), "-t", str(holder.pid), "-m", f"--wd={Path.cwd()}"]
        if os.geteuid():
            self._enter += ["-U", "--preserve-credentials"]

    def run(self, *command):
        words = [*self._enter, *map(str, command)]
        return subprocess.run(words, capture_output=True, text=True, timeout=120)

    def bridge(self):
        return Process(*self._enter, *FIELDBRIDGE, "run", self.site, "--simulate")

    def fail(self, how):
        if how == "read-only":
            assert self.run("mount", "-o", "remount,ro", self.disk).returncode == 0
            return
        with suppress(OSError), (self.seen_from_outside / "filler").open("wb", 0) as filler:
            while True:
                filler.write(bytes(65536))

    def mend(self):
        assert self.run("mount", "-o", "remount,rw", self.disk).returncode == 0
        (self.seen_from_outside / "filler").unlink(missing_ok=True)

    def wait_until_writable(self, number):
        until(lambda: f"state_writable {number}" in http_get(self.http_port, "/metrics"))

    def write(self, level):
        with until(lambda: Master(self.modbus_port)) as master:
            until(lambda: code_of(master.read, 1, 0) is None)
            master.write(1, 1, "H", level)


@pytest.fixture
def host(tmp_path):
    (tmp_path / "disk").mkdir()
    unshare = [need("unshare"), "-rm" if os.geteuid() else "-m"]
    mount = f"mount -t tmpfs -o size=4m small {tmp_path / 'disk'}"
    if subprocess.run([*unshare, "sh", "-c", mount], capture_output=True).returncode:
        pytest.skip("mounting a disk needs root or user namespaces")
    with Process(*unshare, "sh", "-c", f"{mount} && echo mounted && exec cat") as holder:
        holder.wait_for("mounted")
        yield Host(tmp_path, holder)


@pytest.mark.parametrize("how", ["full", "read-only"])
@pytest.mark.parametrize("before", ["nothing", "a crash"])
def test_a_bridge_starts_on_a_failed_disk_and_recovers_with_it(host, how, before):
    if before == "a crash":
        with host.bridge() as bridge:
            host.wait_until_writable(1)
            bridge.stop(signal.SIGKILL)
    host.fail(how)

    with host.bridge() as bridge:
        host.write(6)
        bridge.wait_for("dac = 6")
        host.wait_until_writable(0)
        shown = host.run(*FIELDBRIDGE, "state", "show", host.site, "--simulate", "--json")
        assert json.loads(shown.stdout)["fault"]

        host.mend()

        host.wait_until_writable(1)
    assert "Traceback" not in bridge.text
    assert "has been lost" not in bridge.text
    stored = host.seen_from_outside / "state" / "simulated" / "fieldbridge.sqlite"
    found = read_database(shutil.copy(stored, host.site.with_name("copy")))
    assert found.rows["commanded", "furnace/das", "dac"][1] == "6"


def test_an_idle_bridge_notices_that_the_disk_has_filled_up(host):
    with host.bridge():
        host.wait_until_writable(1)
        host.fail("full")
        host.wait_until_writable(0)
