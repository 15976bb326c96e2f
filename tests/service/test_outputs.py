"""Outputs as plug-ins: one from another package, failures, and reloads of their blocks."""

import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from tests.support.bridge_fixture import Plant, http_get
from tests.support.modbus import Master, code_of
from tests.support.processes import FIELDBRIDGE, fieldbridge
from tests.support.waiting import free_port, until

BUSES = """
furnace:
  protocol: pbus
  timeout: 5s
  devices:
    das:
      address: 5
      unit_id: 1
      points:
        level: {source: adc.0, register: 0, type: uint16}
        out: {source: dac, register: 1, type: uint16, writable: true}
"""


@pytest.fixture
def outside_package(tmp_path, monkeypatch):
    """Installs the output `logbook`, and one called `broken` that cannot be imported."""
    packages = tmp_path / "packages"
    info = packages / "logbook-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: logbook\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[fieldbridge.outputs]\nlogbook = logbook:LogbookPlugin\nbroken = no_such_module:Plugin\n"
    )
    shutil.copy(Path(__file__).with_name("outside_output.py"), packages / "logbook.py")
    monkeypatch.setenv("PYTHONPATH", str(packages), prepend=os.pathsep)


@pytest.mark.usefixtures("outside_package")
def test_an_outside_output_fails_and_returns_while_modbus_goes_on(tmp_path):
    logbook = tmp_path / "logbook.txt"
    with Plant(tmp_path, BUSES, mqtt=None, top={"logbook": {"file": "logbook.txt"}}) as plant:
        until(lambda: code_of(plant.modbus.read, 1, 0) is None)
        adapter, values = plant.adapter_pid("furnace"), iter(range(1, 4096))

        def write():
            value = next(values)
            plant.modbus.write(1, 1, "H", value)
            assert plant.modbus.read(1, 1) == value
            return value

        def restarts():
            return plant.metric("output_restarts_total", output="logbook")

        for place in ("callback", "task"):
            until(lambda: f"furnace/das/out {write()}" in logbook.read_text())
            before = restarts()
            (tmp_path / f"break_{place}").touch()
            until(lambda before=before: write() and restarts() >= before + 2)
            plant.bridge.wait_for(f"planted in a {place}")
            if place == "task":
                until(lambda: "FAULT  logbook: " in fieldbridge("doctor", plant.site).stdout)
            (tmp_path / f"break_{place}").unlink()

        until(lambda: f"furnace/das/out {write()}" in logbook.read_text())
        assert plant.metric("output_up", output="logbook") == 1
        assert plant.metric("output_restarts_total", output="modbus") == 0
        assert plant.adapter_pid("furnace") == adapter
        assert "the logbook output has failed, and starts again in 0.25 s" in plant.bridge.text
        plant.bridge.lines.clear()  # The fixture allows no traceback, and these were wanted.


@pytest.mark.usefixtures("outside_package")
@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"logbook": {"file": "a.csv"}}, "file: a logbook is a .txt file"),
        ({"logbook": {"fiel": "a.txt"}}, "did you mean"),
        ({"broken": {}}, "the output broken cannot be loaded"),
    ],
)
def test_check_reports_mistakes_in_the_block_of_an_outside_output(tmp_path, block, message):
    plant = Plant(tmp_path, BUSES, top=block)
    plant.write_site()
    check = subprocess.run([*FIELDBRIDGE, "check", plant.site], capture_output=True, text=True)
    assert check.returncode != 0
    assert message in check.stdout + check.stderr


def test_a_reload_changes_mqtt_and_http_and_leaves_masters_and_buses_alone(tmp_path):
    with Plant(tmp_path, BUSES) as plant:
        plant.wait_for("furnace/das/level", quality="good")
        until(lambda: code_of(plant.modbus.read, 1, 0) is None)
        adapter, old_port = plant.adapter_pid("furnace"), plant.http_port
        assert plant.command("furnace/das/out", 1)["outcome"] == "confirmed"

        plant.http_port = free_port()
        plant.blocks["http"]["listen"] = f"127.0.0.1:{plant.http_port}"
        plant.blocks["mqtt"]["allow_write"] = False
        assert plant.reload().endswith("buses that changed: none")

        until(lambda: plant.metric("mqtt_status_heard"))
        assert plant.command("furnace/das/out", 2)["outcome"] == "rejected"
        assert plant.modbus.read(1, 1) == 1
        assert plant.adapter_pid("furnace") == adapter
        # The heartbeat of the output's earlier run is no sign that a state directory was lost.
        assert plant.metric("state_lost") == 0
        with pytest.raises(OSError, match="refused"):
            http_get(old_port, "/healthz")

        del plant.blocks["mqtt"]
        plant.reload()
        until(lambda: plant.retained("status") == "offline")
        assert plant.metric("mqtt_connected") is None


def test_a_reload_to_a_port_that_is_taken_is_refused_and_all_runs_as_before(tmp_path):
    with (
        Plant(tmp_path, BUSES, mqtt=None) as plant,
        socket.create_server(("127.0.0.1", 0)) as taken,
    ):
        plant.blocks["modbus"]["listen"] = f"127.0.0.1:{taken.getsockname()[1]}"
        plant.buses["furnace"]["devices"]["das"]["unit_id"] = 2
        assert "not reloaded" in plant.reload()
        assert plant.metric("reload_failed") == 1
        with Master(plant.modbus_port) as master:
            until(lambda: code_of(master.read, 1, 0) is None)
            assert code_of(master.read, 2, 0) == 0x0A
