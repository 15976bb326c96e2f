"""A full or read-only disk costs storage only. Each test mounts a small disk of its own."""

import json
import shutil
import signal

import pytest

from bridge.core.storage.reader import read_database
from tests.support.bridge_fixture import http_get
from tests.support.modbus import Master, code_of
from tests.support.processes import FIELDBRIDGE, Process
from tests.support.small_disk import small_disk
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
    """A simulated bridge that keeps its state on a small disk."""

    def __init__(self, directory, disk):
        self.disk, self.site = disk, directory / "site.yaml"
        self.modbus_port, self.http_port = free_port(), free_port()
        self.site.write_text(SITE % (self.modbus_port, self.http_port))

    def bridge(self):
        return Process(*self.disk.enter, *FIELDBRIDGE, "run", self.site, "--simulate")

    def wait_until_writable(self, number):
        until(lambda: f"state_writable {number}" in http_get(self.http_port, "/metrics"))

    def write(self, level):
        with until(lambda: Master(self.modbus_port)) as master:
            until(lambda: code_of(master.read, 1, 0) is None)
            master.write(1, 1, "H", level)


@pytest.fixture
def host(tmp_path):
    with small_disk(tmp_path / "disk", 4) as disk:
        yield Host(tmp_path, disk)


@pytest.mark.parametrize("how", ["full", "read-only"])
@pytest.mark.parametrize("before", ["nothing", "a crash"])
def test_a_bridge_starts_on_a_failed_disk_and_recovers_with_it(host, how, before):
    if before == "a crash":
        with host.bridge() as bridge:
            host.wait_until_writable(1)
            bridge.stop(signal.SIGKILL)
    host.disk.fail(how)

    with host.bridge() as bridge:
        host.write(6)
        bridge.wait_for("dac = 6")
        host.wait_until_writable(0)
        shown = host.disk.run(*FIELDBRIDGE, "state", "show", host.site, "--simulate", "--json")
        assert json.loads(shown.stdout)["fault"]

        host.disk.mend()

        host.wait_until_writable(1)
    assert "Traceback" not in bridge.text
    assert "has been lost" not in bridge.text
    stored = host.disk.seen_from_outside / "state" / "simulated" / "fieldbridge.sqlite"
    found = read_database(shutil.copy(stored, host.site.with_name("copy")))
    assert found.rows["commanded", "furnace/das", "dac"][1] == "6"


def test_an_idle_bridge_notices_that_the_disk_has_filled_up(host):
    with host.bridge():
        host.wait_until_writable(1)
        host.disk.fail("full")
        host.wait_until_writable(0)
