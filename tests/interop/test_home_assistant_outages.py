"""Power cuts, bad totals and a simulated run, in a real Home Assistant with its recorder.

It is one test, told in steps, because each boot of Home Assistant is slow. The bridge speaks
MQTT 3.1.1, so nothing expires in the broker.
"""

from types import SimpleNamespace

import pytest

from tests.support.home_assistant import HomeAssistant, find_python
from tests.support.mqtt import Mosquitto, Subscriber, persistence, retained
from tests.support.mqtt_bridge import BASE, MqttBridge
from tests.support.waiting import until

POINTS = {
    "energy": {"source": "n", "unit": "kWh", "valid": [1, 100_000]},
    "running": {"source": "b"},
    "speed": {"source": "dac", "writable": True},
    "pump": {"source": "relay", "writable": True},
    "label": {"source": "label", "writable": True},
}
KINDS = {"sensor", "binary_sensor", "number", "switch", "text", "event"}
ENERGY = f"{BASE}/bus/dev/energy"
KEYS = {"points": POINTS, "home_assistant": True, "version": "3.1.1", "refresh": "2s"}


@pytest.mark.timeout(600)
def test_no_outage_leaves_an_entity_available_or_books_false_energy(tmp_path):
    find_python()
    with (
        Mosquitto(tmp_path, persistence(tmp_path)) as broker,
        HomeAssistant(tmp_path / "home-assistant", broker.port) as home,
        MqttBridge(tmp_path / "site", broker.port, **KEYS) as bridge,
    ):
        home.ask("reconnect_every", 1)
        home.ask("record")
        site = SimpleNamespace(directory=tmp_path, broker=broker, home=home, bridge=bridge)
        for step in (
            every_kind_of_entity_is_available,
            an_invalid_total_is_not_taken_for_a_new_meter,
            only_the_broker_returns_from_a_power_cut,
            the_bridge_returns,
            the_broker_returns_alone_and_has_forgotten_everything,
            a_simulated_run_gets_entities_of_its_own,
            the_bridge_returns,
        ):
            print(step.__name__)
            step(site)
        bridge.report(n=107)
        entity = home.wait_for(ENERGY, state="107")["entity_id"]
        assert home.ask("booked")[entity] == 7


def available(site):
    entities = site.home.entities().items()
    return {
        key: entity["platform"]
        for key, entity in entities
        if key.startswith(f"{BASE}/") and entity["state"] not in (None, "unavailable")
    }


def everything_is_available(site):
    ours = {key for key in site.home.entities() if key.startswith(f"{BASE}/")}
    found = available(site)
    return found.keys() == ours and set(found.values()) == KINDS


def every_kind_of_entity_is_available(site):
    site.bridge.report(n=100, b=True)
    site.home.wait_for(ENERGY, state="100")
    until(lambda: everything_is_available(site))


def an_invalid_total_is_not_taken_for_a_new_meter(site):
    site.bridge.report(n=0)
    site.home.wait_for(ENERGY, state="unavailable")
    site.bridge.report(n=103)
    site.home.wait_for(ENERGY, state="103")


def cut_power_and_restart_the_broker(site, forget):
    site.broker.cut_power()
    site.bridge.kill()
    if forget:
        (site.directory / "mosquitto.db").unlink()
    site.broker.start()
    # Until it has reconnected, Home Assistant shows everything as unavailable anyway.
    with Subscriber(site.broker.port, "homeassistant/status") as client:
        until(lambda: client.latest["homeassistant/status"] == "online")


def only_the_broker_returns_from_a_power_cut(site):
    cut_power_and_restart_the_broker(site, forget=False)
    assert retained(site.broker.port)[f"{BASE}/status"] == "online"
    assert available(site) == {}


def the_bridge_returns(site):
    site.bridge.start()
    site.bridge.report(n=105, b=True)
    site.home.wait_for(ENERGY, state="105")
    until(lambda: everything_is_available(site))


def the_broker_returns_alone_and_has_forgotten_everything(site):
    cut_power_and_restart_the_broker(site, forget=True)
    until(lambda: available(site) == {})


def a_simulated_run_gets_entities_of_its_own(site):
    with MqttBridge(site.directory / "site", site.broker.port, simulated=True, **KEYS) as simulated:
        simulated.report(n=12_000)
        site.home.wait_for(f"{BASE}-simulated/bus/dev/energy", state="12000")
        assert available(site) == {}
