"""The token bus from a pseudo-terminal to real clients of all three outputs."""

import json
import os
import signal
import subprocess

import pytest

from tests.support.bridge_fixture import BASE, Plant
from tests.support.modbus import mbpoll
from tests.support.peers import need
from tests.support.processes import fieldbridge, is_running
from tests.support.waiting import until

# A light load keeps the counters unambiguous however long a busy machine stalls.
METERS = """
meters:
  protocol: tokenbus
  mode: master
  poll: 0s
  timeout: 300ms
  devices:
    north: {address: 1, unit_id: 10, rated_voltage: 230, max_current: 800, max_load: 0.1,
            profile: tokenbus/station}
    south: {address: 2, unit_id: 11, rated_voltage: 230, max_current: 800, max_load: 0.1,
            profile: tokenbus/station}
"""
ENERGY = "meters/north/energy_import"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("plant"), METERS) as running:
        running.wait_for(ENERGY, quality="good")
        yield running


def test_the_simulated_load_shows_on_all_three_outputs(plant):
    plant.order("meters", "load south -30000 9000")
    power = pytest.approx(-30000, rel=0.06)

    until(lambda: plant.point("meters/south/active_power")["value"] == power)
    until(lambda: mbpoll(plant.modbus_port, 11, 0, "4:float") == [power])
    until(lambda: plant.metric("point_value", device="south", point="active_power") == power)
    until(lambda: mbpoll(plant.modbus_port, 11, 106, "4:float") == [pytest.approx(230, rel=0.06)])
    assert plant.wait_for("meters/south/power_factor", value=0.958)["quality"] == "good"
    until(lambda: plant.point("meters/south/energy_export")["value"])


def test_the_nack_counter_is_the_airs_and_rises_for_a_weak_station(plant):
    def counted():
        return plant.metric("tokenbus_nacks_total", bus="meters", device="south")

    def on_air():
        return int(plant.order("meters", "show south")[0].split("nacks = ")[1].split(",")[0])

    before = counted()
    plant.order("meters", "loss south 0.4")
    until(lambda: counted() >= before + 4)
    plant.order("meters", "loss south 0")

    until(lambda: counted() == on_air())
    assert plant.metric("tokenbus_misaddressed_tokens_total") is None
    check = [need("promtool"), "check", "metrics"]
    done = subprocess.run(check, input=plant.get("/metrics"), capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_kill_9_of_the_whole_bridge_never_makes_a_published_total_fall(plant):
    def published():
        return [s["value"] for s in plant.mqtt.on(f"{BASE}/{ENERGY}") if s["value"] is not None]

    def served():
        rows = json.loads(plant.get("/api/v1/points"))["points"]
        return next(
            r["value"] for r in rows if (r["device"], r["point"]) == ("north", "energy_import")
        )

    for _ in range(3):
        known = max(published())
        until(lambda known=known: max(published()) > known)
        last = until(served)
        adapter = plant.adapter_pid("meters")
        os.kill(adapter, signal.SIGKILL)
        plant.kill()
        until(lambda adapter=adapter: not is_running(adapter))
        plant.start()
        assert until(lambda: [value] if (value := served()) is not None else None)[0] >= last

    known = max(published())
    until(lambda: max(published()) > known)
    assert published() == sorted(published())
    assert plant.metric("tokenbus_energy_gap_seconds_total", device="north") > 0


def test_reset_reports_on_each_link_once_the_bridge_has_stopped(plant):
    assert "stop it first" in fieldbridge("tokenbus", "reset", plant.site).stderr
    plant.bridge.stop()
    plant.order("meters", "silence south")
    try:
        done = fieldbridge("tokenbus", "reset", plant.site)
    finally:
        plant.order("meters", "resume south")
        plant.start()

    assert done.returncode == 1
    assert [line.split()[:5] for line in done.stdout.splitlines()[1:]] == [
        ["1", "north", "3", "of", "3"],
        ["2", "south", "0", "of", "3"],
    ]
