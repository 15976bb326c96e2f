"""`doctor` on ports, brokers and disks that the test has set up."""

import socket
import zipfile
from contextlib import ExitStack

import pytest

from tests.support.bridge_fixture import Plant
from tests.support.commissioning import BUSES, write_site
from tests.support.mqtt import Mosquitto
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge
from tests.support.rtu import Cable
from tests.support.waiting import free_port, until

PASSWORD = "correct-horse"


def test_a_sound_site_passes_and_no_bus_gets_a_byte(tmp_path):
    with ExitStack() as stack:
        cables = [stack.enter_context(Cable(tmp_path / f"{key}.port")) for key in BUSES]
        broker = stack.enter_context(Mosquitto(tmp_path))
        mqtt = {"url": f"mqtt://127.0.0.1:{broker.port}"}
        site = write_site(tmp_path, *BUSES, mqtt=mqtt, http={"listen": f"127.0.0.1:{free_port()}"})
        done = fieldbridge("doctor", site)
        assert all(cable.is_silent(0) for cable in cables)
    assert done.returncode == 0, done.stdout
    assert done.stdout.count("opens, and was quiet") == 5
    assert "takes the login, with MQTT 5" in done.stdout
    assert not (tmp_path / "state").exists()


def test_traffic_on_a_line_is_told(tmp_path):
    with Cable(tmp_path / "pbus.port") as cable:
        command = [*FIELDBRIDGE, "doctor", write_site(tmp_path, "pbus")]
        with Process(*command) as doctor:
            until(lambda: cable.send(b"\x50\x10\xa0") or "clock: " in doctor.text)
    assert "If another master is on this line, stop it" in doctor.text


def test_each_fault_gets_its_advice_and_the_bundle_no_secret(tmp_path):
    (tmp_path / "file").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        site = write_site(
            tmp_path,
            "pbus",
            state_dir="file/state",
            mqtt={"url": f"mqtt://127.0.0.1:{free_port()}", "username": "u", "password": PASSWORD},
            http={"listen": f"127.0.0.1:{taken.getsockname()[1]}", "token": PASSWORD * 3},
        )
        done = fieldbridge("doctor", site, "--bundle", tmp_path / "report.zip")
    faults = [line for line in done.stdout.splitlines() if line.startswith("FAULT")]
    assert done.returncode == 1
    for fault, advice in zip(
        faults,
        ("`fieldbridge ports`", "Connection refused", "taken by another", "another state_dir"),
        strict=True,
    ):
        assert advice in fault
    with zipfile.ZipFile(tmp_path / "report.zip") as bundle:
        text = b"".join(map(bundle.read, bundle.namelist())).decode()
    assert "heater_voltage" in text
    assert faults[0] in text
    assert PASSWORD not in text


@pytest.mark.parametrize("line", ["pasword: %s", "password: [%s", "url: mqtt://u:%s@host"])
def test_a_site_that_does_not_load_gives_its_mistakes_and_no_secret(tmp_path, line):
    (tmp_path / "site.yaml").write_text(f"version: 1\nmqtt:\n  {line % PASSWORD}\nbuses: {{}}\n")
    done = fieldbridge("doctor", "site.yaml", "--bundle", "report.zip", cwd=tmp_path)
    with zipfile.ZipFile(tmp_path / "report.zip") as bundle:
        text = bundle.read("doctor.txt").decode()
    assert (done.returncode, "FAULT  site.yaml:3: " in text) == (1, True)
    assert PASSWORD not in text + done.stdout + done.stderr


def test_a_running_bridge_is_asked_and_left_undisturbed(tmp_path):
    device = "{address: %d, poll: 100ms, points: {a: {source: adc.0}}}"
    buses = f"f: {{protocol: pbus, timeout: 1s, devices: {{a: {device % 1}, b: {device % 2}}}}}"
    with Plant(tmp_path, buses, modbus=None) as plant:
        plant.order("f", "silence b")
        plant.wait_for("f/b/a", quality="offline")
        done = fieldbridge("doctor", plant.site)
        assert plant.point("f/a/a")["quality"] == "good"
    assert done.returncode == 1
    assert "devices online: 1 of 2" in done.stdout
    assert "FAULT  f/b: " in done.stdout
    assert "ok     mqtt: it is working" in done.stdout
