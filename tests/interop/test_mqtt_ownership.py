"""One name has one owner, and a simulated run keeps off a real name. Against Mosquitto."""

import json
import shutil

import pytest

from bridge.core.storage.totals import Totals
from bridge.outputs.mqtt.ownership import heartbeat
from bridge.outputs.mqtt.ownership import owner as ownership
from tests.support.mqtt import Mosquitto, Subscriber, persistence, retained
from tests.support.mqtt_bridge import BASE, MqttBridge
from tests.support.waiting import until


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def command(client, owner, value):
    client.publish(f"{BASE}/bus/dev/out/set", str(value))
    until(lambda: value in owner.commands)


def values(client, base=BASE):
    return {state["value"] for state in client.on(f"{base}/bus/dev/level")} - {None}


@pytest.mark.parametrize("retain", [True, False])
def test_a_second_bridge_stands_by_until_the_first_is_dead(
    tmp_path, broker, caplog, monkeypatch, retain
):
    first = MqttBridge(tmp_path / "first", broker.port, retain=retain)
    second = MqttBridge(
        tmp_path / "second",
        broker.port,
        retain=retain,
        points={"level": {"source": "n"}, "out": {"source": "set", "writable": True}},
    )
    first.points["only_here"] = {"source": "n"}
    with Subscriber(broker.port) as client, first:
        first.wait_until_online()
        shutil.copytree(tmp_path / "first" / "state", tmp_path / "second" / "state")
        with second:
            second.report(n=2)
            second.wait_until_standing_by()
            command(client, first, 5)
            client.catch_up()
            assert (second.commands, values(client)) == ([], set())
            assert all(text for _, text, _ in client.messages), "something was cleared"
            assert "lost the broker" not in caplog.text
            assert f"has the name {BASE} on this broker" in caplog.text

            monkeypatch.setattr(ownership, "GRACE_S", 0.2)
            first.kill()
            second.wait_until_online()
            command(client, second, 6)
            assert second.metric("name_taken") == 0


@pytest.mark.parametrize("ids", [(None, None), ("one", "two")])
def test_of_two_that_start_together_one_gets_the_name(tmp_path, broker, ids):
    pair = [MqttBridge(tmp_path / str(n), broker.port, client_id=ids[n]) for n in (0, 1)]
    with Subscriber(broker.port) as client, pair[0], pair[1]:
        loser = until(lambda: next((each for each in pair if each.metric("name_taken")), None))
        pair.remove(loser)
        pair[0].wait_until_online()
        loser.wait_until_standing_by()
        command(client, pair[0], 5)
        assert loser.commands == []
        assert retained(broker.port)[f"{BASE}/status"] == "online"


def test_the_owner_keeps_its_name_when_it_or_the_broker_restarts(tmp_path, broker):
    with MqttBridge(tmp_path / "first", broker.port) as first:
        first.wait_until_online()
        with MqttBridge(tmp_path / "second", broker.port) as second:
            second.wait_until_standing_by()
            broker.cut_power()
            first.kill()
            broker.start()
            # The second is back first, and finds a broker that has forgotten everything.
            broker.process.wait_for("New client connected")
            first.start()
            first.wait_until_online()
            with Subscriber(broker.port) as client:
                command(client, first, 5)
            assert (second.metric("name_taken"), second.commands) == (1, [])


def test_after_a_power_cut_a_bridge_takes_its_own_name_back_at_once(tmp_path, caplog):
    with (
        Mosquitto(tmp_path, persistence(tmp_path)) as broker,
        MqttBridge(tmp_path / "site", broker.port) as bridge,
    ):
        bridge.wait_until_online()
        broker.cut_power()
        bridge.kill()
        broker.start()
        assert retained(broker.port)[f"{BASE}/status"] == "online"
        bridge.start()
        bridge.wait_until_online()
    assert "another bridge" not in caplog.text


@pytest.mark.parametrize("earlier_is_simulated", [False, True])
def test_the_totals_are_told_of_an_earlier_real_run(
    tmp_path, broker, monkeypatch, earlier_is_simulated
):
    told = []
    monkeypatch.setattr(Totals, "site_has_run_before", lambda totals, why: told.append(why))
    with MqttBridge(tmp_path / "old", broker.port, simulated=earlier_is_simulated) as earlier:
        earlier.wait_until_online()
        earlier.stop()
    assert told == []
    with MqttBridge(tmp_path / "new", broker.port) as later:
        later.wait_until_online()
    assert len(told) == (0 if earlier_is_simulated else 1)


def test_copies_of_a_whole_machine_end_with_one_owner(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(heartbeat, "_place", lambda directory: "the same")
    with MqttBridge(tmp_path / "first", broker.port) as first:
        first.wait_until_online()
        with MqttBridge(tmp_path / "second", broker.port) as second:
            until(lambda: first.metric("name_taken") + second.metric("name_taken") == 1)
            until(lambda: first.metric("status_heard") + second.metric("status_heard") == 1)


def test_a_bridge_of_the_first_release_is_known_by_its_states(tmp_path, broker):
    state = '{"value":1,"quality":"good","time":null,"unit":null}'
    with Subscriber(broker.port) as old:
        old.publish(f"{BASE}/status", "online", retain=True)
        with MqttBridge(tmp_path / "site", broker.port) as new:
            until(lambda: old.publish(f"{BASE}/bus/dev/level", state) or new.metric("name_taken"))
            assert f"{BASE}/heartbeat" not in old.latest


@pytest.mark.parametrize("witness", ["state_dir", "broker", "first release", "running"])
def test_a_simulated_run_keeps_off_a_name_that_was_real(tmp_path, broker, caplog, witness):
    retain = witness != "running"
    with (
        Subscriber(broker.port) as client,
        MqttBridge(tmp_path / "real", broker.port, retain=retain) as real,
    ):
        real.wait_until_online()
        if witness != "running":
            real.stop()
        if witness in ("state_dir", "first release"):
            client.publish(f"{BASE}/heartbeat", "", retain=True)
        if witness == "state_dir":
            client.publish(f"{BASE}/status", "", retain=True)
        directory = tmp_path / ("real" if witness == "state_dir" else "laptop")
        with MqttBridge(directory, broker.port, simulated=True, retain=retain) as simulated:
            simulated.report(n=12000)
            simulated.wait_until_online()
            client.publish(f"{BASE}-simulated/bus/dev/out/set", "5")
            until(lambda: simulated.commands == [5])
        assert (values(client), values(client, f"{BASE}-simulated")) == (set(), {12000})
    assert "publishes as test-simulated, not as test" in caplog.text
    assert "lost the broker" not in caplog.text


def test_a_simulated_run_has_an_unused_name_until_a_real_one_starts(tmp_path, broker):
    with (
        Subscriber(broker.port) as client,
        MqttBridge(tmp_path / "laptop", broker.port, simulated=True) as simulated,
    ):
        simulated.wait_until_online()
        assert json.loads(client.latest[f"{BASE}/heartbeat"])["simulated"] is True
        with MqttBridge(tmp_path / "real", broker.port) as real:
            until(lambda: client.latest[f"{BASE}-simulated/status"] == "online")
            real.wait_until_online()
            command(client, real, 5)
            assert simulated.commands == []
