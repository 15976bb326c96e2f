"""Brokers with limits and habits of their own, and what a dead bridge leaves on them."""

import json
import socket
import ssl
import threading
from datetime import UTC, datetime

import pytest

from bridge.outputs.common.broker.connection import BrokerConnection
from tests.support.certificates import Authority
from tests.support.mqtt import Mosquitto, Subscriber, persistence, retained
from tests.support.mqtt_bridge import BASE, MqttBridge
from tests.support.peers import need
from tests.support.processes import Process
from tests.support.waiting import accepts, free_port, until

WARNING = "the connection uses MQTT 3.1.1, and points are writable"


def assert_works(bridge, client):
    bridge.wait_until_online()
    bridge.report(n=7)
    bridge.event(1)
    client.publish(f"{BASE}/bus/dev/out/set", "5")
    until(lambda: client.on(f"{BASE}/bus/dev/level")[-1:] and bridge.commands == [5])
    until(lambda: client.on(f"{BASE}/bus/dev/level")[-1]["value"] == 7)
    until(lambda: client.on(f"{BASE}/bus/dev/event") and not bridge.metric("outbox_messages"))


def test_a_broker_without_mqtt_5_gets_3_1_1_and_the_log_warns(tmp_path, caplog):
    port, config = free_port(), tmp_path / "nats.conf"
    config.write_text(
        f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\n'
        f'jetstream {{ store_dir: "{tmp_path}" }}\nmqtt {{ listen: "127.0.0.1:{port}" }}\n'
    )
    with Process(need("nats-server"), "-c", config):
        until(lambda: accepts(port))
        with Subscriber(port) as client, MqttBridge(tmp_path / "site", port) as bridge:
            assert_works(bridge, client)
    assert caplog.text.count(WARNING) == 1
    assert "cannot connect" not in caplog.text


@pytest.mark.parametrize(
    ("config", "keys"),
    [
        ("retain_available false", {}),
        ("retain_available false", {"version": "3.1.1", "retain": False}),
        ("max_qos 0", {}),
    ],
)
def test_the_bridge_keeps_within_what_the_broker_takes(tmp_path, caplog, config, keys):
    with (
        Mosquitto(tmp_path, config) as broker,
        Subscriber(broker.port) as client,
        MqttBridge(tmp_path / "site", broker.port, **keys) as bridge,
    ):
        if config == "max_qos 0":
            client.publish = client.client.publish
        assert_works(bridge, client)
    assert "lost the broker" not in caplog.text
    assert (WARNING in caplog.text) == ("version" in keys)


@pytest.mark.parametrize(
    ("config", "keys", "hint"),
    [
        ("clientid_prefixes Plant", {}, "mqtt.client_id"),
        ("clientid_prefixes Plant", {"version": "3.1.1"}, "mqtt.client_id"),
        ("retain_available false", {"version": "3.1.1"}, "set mqtt.retain to false"),
        ("allow_anonymous false", {}, "the site gives no username and password"),
    ],
)
def test_a_refusal_names_the_key_that_mends_it(tmp_path, caplog, config, keys, hint):
    with Mosquitto(tmp_path, config) as broker, MqttBridge(tmp_path / "site", broker.port, **keys):
        until(lambda: "cannot connect" in caplog.text)
    assert hint in caplog.text


def test_brokers_are_tried_in_turn_under_the_prescribed_client_id(tmp_path):
    (tmp_path / "spare").mkdir()
    config = "clientid_prefixes Plant"
    with Mosquitto(tmp_path, config) as main, Mosquitto(tmp_path / "spare", config) as spare:
        urls = [f"mqtt://127.0.0.1:{port}" for port in (free_port(), main.port, spare.port)]
        with MqttBridge(tmp_path / "site", 0, url=urls, client_id="Plant1") as bridge:
            bridge.wait_until_online()
            main.process.wait_for(" as Plant1 (p5")
            assert "Plant1" not in spare.process.text
            main.stop()
            spare.process.wait_for(" as Plant1 (p5")


def test_a_broker_that_takes_just_one_client_id_is_asked_under_that(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "bridge.outputs.common.broker.connecting.temporary_id", lambda settings: "refused"
    )
    with (
        Mosquitto(tmp_path, "clientid_prefixes Plant1") as broker,
        MqttBridge(tmp_path / "site", broker.port, client_id="Plant1") as bridge,
    ):
        bridge.wait_until_online()
        assert broker.process.text.count(" as Plant1 (p5") == 2


def test_the_handshake_offers_the_alpn_name(tmp_path):
    authority, offered = Authority(tmp_path, "ca"), []
    identity = authority.issue("broker")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(identity.cert, identity.key)
    context.set_alpn_protocols(["h2", "x-amzn-mqtt-ca"])
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def serve():
            with context.wrap_socket(listener.accept()[0], server_side=True) as secure:
                offered.append(secure.selected_alpn_protocol())

        threading.Thread(target=serve, daemon=True).start()
        url = f"mqtts://127.0.0.1:{listener.getsockname()[1]}"
        tls = {"ca_file": str(authority.cert), "alpn": "x-amzn-mqtt-ca"}
        with MqttBridge(tmp_path / "site", 0, url=url, tls=tls):
            assert until(lambda: offered) == ["x-amzn-mqtt-ca"]


def test_nothing_retained_vouches_for_a_dead_bridge_and_all_does_for_a_live_one(tmp_path):
    def vouching():
        found = retained(broker.port).items()
        return {topic for topic, text in found if text == "online" or '"good"' in text}

    def beats():
        return len({beat["time"] for beat in client.on(f"{BASE}/heartbeat")})

    topics = ("status", "bus/dev/status", "bus/other/status", "bus/dev/level")
    with (
        Mosquitto(tmp_path, persistence(tmp_path)) as broker,
        Subscriber(broker.port) as client,
        MqttBridge(tmp_path / "site", broker.port, refresh="1s") as bridge,
    ):
        bridge.report(n=7)
        until(lambda: beats() >= 7)  # which takes longer than the three periods
        until(lambda: vouching() == {f"{BASE}/{topic}" for topic in topics})
        broker.cut_power()
        bridge.kill()
        broker.start()
        until(lambda: not vouching())
        last = json.loads(retained(broker.port)[f"{BASE}/heartbeat"])
    assert 1 < (datetime.now(UTC) - datetime.fromisoformat(last["time"])).total_seconds() < 120


def test_a_late_will_is_corrected(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as client,
        MqttBridge(tmp_path / "site", broker.port) as bridge,
    ):
        bridge.wait_until_online()
        client.publish(f"{BASE}/status", "offline", retain=True)
        until(lambda: retained(broker.port)[f"{BASE}/status"] == "online", patience=30)


def test_a_removed_point_is_cleared_on_a_broker_that_lists_nothing(tmp_path, monkeypatch):
    subscribe = BrokerConnection.subscribe

    def without_wildcards(connection, topic, as_published=False):
        """RabbitMQ sends no retained message for a wildcard."""
        if "+" not in topic:
            subscribe(connection, topic, as_published)

    def traces():
        return [topic for topic in retained(broker.port) if "/gone" in topic]

    monkeypatch.setattr(BrokerConnection, "subscribe", without_wildcards)
    with Mosquitto(tmp_path) as broker:
        bridge = MqttBridge(tmp_path / "site", broker.port, home_assistant=True)
        bridge.points["gone"] = {"source": "n"}
        with bridge:
            until(lambda: len(traces()) == 2)
            bridge.stop()
            del bridge.points["gone"]
            bridge.start()
            bridge.wait_until_online()
            assert f"{BASE}/bus/dev/gone" not in traces()
            until(lambda: not traces())
