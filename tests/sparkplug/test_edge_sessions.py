"""An edge node with a primary host, a rival, strict brokers and stored events."""

import time

import pytest

from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError
from bridge.outputs.sparkplug.sender import DeathCertificate
from bridge.sparkplug.topics import NodeId
from tests.support import sparkplug
from tests.support.mqtt import Mosquitto
from tests.support.mqtt_tap import Tap
from tests.support.sparkplug import Client, Edge
from tests.support.waiting import until

STORED = "bridge.outputs.sparkplug.stored"


def event_numbers(host, start=0):
    return [each["event"]["number"] for each in host.json("Event", start)]


def runs_heard(host):
    """The runs whose heartbeats still come, once those under way have arrived."""
    host.heartbeats(2)
    start = len(host.messages)
    host.heartbeats(4)
    return {(each.node, each.named["Fieldbridge/Run"].value) for each in host.of("NDATA", start)}


@pytest.mark.usefixtures("without_listening")
def test_it_is_born_only_while_its_primary_host_is_online(tmp_path, broker, host):
    host.state("scada", False, 2000)
    with Tap(broker.port) as tap, Edge(tmp_path / "edge", tap.port, primary_host="scada") as edge:
        until(lambda: tap.published("/STATE/", to_broker=False))
        assert edge.fault() == "it waits for the primary host scada"
        host.state("other", True, 3000)
        host.publish("spBv1.0/STATE/scada", b'{"online": "yes"}')
        host.state("scada", True, 1000)
        time.sleep(0.5)
        assert host.messages == []

        host.state("scada", True, 2000)
        host.heartbeats()
        host.state("scada", False, 1999)
        host.heartbeats(2)
        assert host.of("NDEATH") == []

        host.state("scada", False, 2000)
        until(lambda: host.of("NDEATH") and edge.fault() == "it waits for the primary host scada")
        assert len(host.of("NBIRTH")) == 1
        host.state("scada", True, 4000)
        assert until(lambda: host.of("NBIRTH")[1:])[0].named["bdSeq"].value == 1


@pytest.mark.usefixtures("without_listening")
def test_it_follows_its_primary_host_from_broker_to_broker(tmp_path, broker, host, monkeypatch):
    monkeypatch.setattr("bridge.outputs.sparkplug.session.WALK_S", 0.5)
    (tmp_path / "second").mkdir()
    with Mosquitto(tmp_path / "second") as second, Client(second.port) as far_host:
        urls = [f"mqtt://127.0.0.1:{each.port}" for each in (broker, second)]
        far_host.state("scada", True, 1)
        with Edge(tmp_path / "edge", broker.port, primary_host="scada", url=urls):
            far_host.heartbeats()
            host.state("scada", True, 1)
            far_host.heartbeats()
            assert host.of("NBIRTH") == []
            far_host.state("scada", False, 1)
            host.heartbeats()
            assert until(lambda: far_host.messages[-1].type == "NDEATH")


@pytest.mark.parametrize("client_ids", [(None, None), ("one", "two")])
def test_of_two_bridges_with_one_id_only_one_publishes(
    tmp_path, broker, host, client_ids, monkeypatch
):
    monkeypatch.setattr("bridge.outputs.sparkplug.identity.TAKE_OVER_S", 5.0)
    a, b = (
        Edge(tmp_path / f"edge{index}", broker.port, **({"client_id": each} if each else {}))
        for index, each in enumerate(client_ids)
    )
    with a, b:
        until(
            lambda: sorted(e.metric("node_taken") + 2 * e.metric("born") for e in (a, b)) == [1, 2]
        )
        owner, other = (a, b) if a.metric("born") else (b, a)
        assert len(runs_heard(host)) == 1
        assert "another bridge is the edge node plant/test" in other.fault()
        host.publish("DCMD/test/bus.dev", sparkplug.payload(sparkplug.metric("out", 1.0)))
        until(lambda: owner.commands)
        assert other.commands == []
        owner.stop()
        until(lambda: other.metric("born") and not other.metric("node_taken"))


@pytest.mark.parametrize("first", ["real", "simulated"])
def test_a_simulated_run_leaves_the_id_to_a_real_one(tmp_path, broker, host, first):
    runs = [Edge(tmp_path / "real", broker.port), Edge(tmp_path / "s", broker.port, simulated=True)]
    with runs.pop(first == "simulated"):
        host.heartbeats()
        with runs.pop():
            until(lambda: host.of("NDATA", node="test-simulated"))
            heard = {(node, run.endswith("-simulated")) for node, run in runs_heard(host)}
            assert heard == {("test", False), ("test-simulated", True)}
    births = [each.named["Fieldbridge/Simulated"].value for each in host.of("NBIRTH", node="test")]
    assert births[-1] is False
    assert first == "simulated" or births == [False]


@pytest.mark.usefixtures("without_listening")
def test_a_simulated_run_on_a_real_sites_state_takes_another_id(tmp_path, broker, host):
    with Edge(tmp_path / "edge", broker.port):
        host.heartbeats()
    with Edge(tmp_path / "edge", broker.port, simulated=True):
        until(lambda: host.of("NBIRTH", node="test-simulated"))
    assert len(host.of("NBIRTH", node="test")) == 1


@pytest.mark.usefixtures("without_listening")
def test_events_outlive_an_outage_a_kill_and_a_rebirth(tmp_path, broker, host, monkeypatch):
    monkeypatch.setattr(f"{STORED}.RELEASE_EVERY_S", 0.1)
    with Edge(tmp_path / "edge", broker.port, primary_host="scada") as edge:
        for number in range(30):
            edge.event(number)
        edge.kill()
        edge.start()
        host.state("scada", True, 1)
        until(lambda: event_numbers(host) == list(range(30)))
        assert host.json("Event")[0]["device"] == "bus.dev"

        start = len(host.messages)
        host.ask_for_rebirth()
        until(lambda: event_numbers(host, start) == list(range(30)))
        assert edge.metric("outbox_messages") == 30
        monkeypatch.setattr(f"{STORED}.HOLD_S", 0.0)
        until(lambda: edge.metric("outbox_messages") == 0)


@pytest.mark.usefixtures("without_listening")
@pytest.mark.parametrize("version", [5, "3.1.1"])
def test_events_stay_while_the_brokers_rules_drop_them(tmp_path, monkeypatch, version):
    monkeypatch.setattr(f"{STORED}.RELEASE_EVERY_S", 0.1)
    monkeypatch.setattr(f"{STORED}.HOLD_S", 0.0)
    monkeypatch.setattr("bridge.outputs.sparkplug.session.ECHO_S", 1.5)
    rules = tmp_path / "rules"
    rules.write_text("topic read spBv1.0/#\ntopic write spBv1.0/plant/NDEATH/test\n")
    with (
        Mosquitto(tmp_path, f"acl_file {rules}") as broker,
        Client(broker.port) as host,
        Edge(tmp_path / "edge", broker.port, version=version) as edge,
    ):
        edge.event(1)
        until(lambda: "write and read spBv1.0/plant/+/test/#" in (edge.fault() or ""))
        assert edge.metric("outbox_messages") == 1
        rules.write_text("topic readwrite spBv1.0/#\n")
        broker.reload()
        until(lambda: edge.metric("outbox_messages") == 0)
        until(lambda: event_numbers(host)[:1] == [1])


@pytest.mark.usefixtures("without_listening")
def test_what_a_broker_drops_for_a_while_is_sent_again(tmp_path, broker, host, monkeypatch):
    monkeypatch.setattr(f"{STORED}.RELEASE_EVERY_S", 0.1)
    monkeypatch.setattr(f"{STORED}.HOLD_S", 0.0)
    with Tap(broker.port) as tap, Edge(tmp_path / "edge", tap.port) as edge:
        host.heartbeats()
        tap.copies = lambda packet: 0 if packet.to_broker and packet.topic else 1
        sent = len(tap.published())
        edge.event(1)
        until(lambda: len(tap.published()) >= sent + 3)
        tap.copies = lambda packet: 1
        until(lambda: edge.metric("outbox_messages") == 0)
        host.heartbeats()
        assert event_numbers(host)[:1] == [1]


@pytest.mark.usefixtures("without_listening")
def test_a_device_that_is_too_large_for_the_broker_costs_only_itself(tmp_path):
    points = {f"p{index}": {"source": "n"} for index in range(100)}
    with (
        Mosquitto(tmp_path, "max_packet_size 3000") as broker,
        Client(broker.port) as host,
        Edge(tmp_path / "edge", broker.port, points=points),
    ):
        host.heartbeats()
        assert [each.device for each in host.of("DBIRTH")] == ["bus.other"]
        assert "larger" in host.metrics("Faults/bus.dev")[0].value
        assert [each.seq for each in host.messages] == list(range(len(host.messages)))


@pytest.mark.usefixtures("without_listening")
def test_a_change_within_the_deadband_waits_but_not_for_ever(tmp_path, broker, host, monkeypatch):
    monkeypatch.setattr("bridge.outputs.sparkplug.session.DEADBAND_S", 3.0)
    points = {"level": {"source": "n", "deadband": 5, "stale_after": "never"}}
    with Edge(tmp_path / "edge", broker.port, points=points) as edge:
        host.heartbeats()
        edge.report(n=10)
        until(lambda: host.metrics("level"))
        for value in (11, 12, 13):
            edge.report(n=value)
        until(lambda: host.metrics("level")[-1].value == 13)
        assert len(host.metrics("level")) <= 3


def test_bd_seq_wraps_after_255():
    will, numbers = DeathCertificate(NodeId("plant", "test")), []
    for _ in range(258):
        numbers.append(sparkplug.read(will.topic, will.payload).metrics[0].value)
        will.sent()
        assert will.bd_seq == numbers[-1]
    assert numbers == [*range(256), 0, 1]


@pytest.mark.parametrize("key", ["group", "node", "primary_host"])
@pytest.mark.parametrize("text", ["a/b", "a+", "#", "a\\0", ""])
def test_an_id_that_no_topic_can_hold_is_refused(tmp_path, key, text):
    keys = {"group": "plant"} | {key: f'"{text}"'}
    lines = "".join(f"  {name}: {value}\n" for name, value in keys.items())
    (tmp_path / "site.yaml").write_text(f"version: 1\nsparkplug:\n{lines}buses: {{}}\n")
    with pytest.raises(SiteError, match=f"{key}: "):
        load_site(tmp_path / "site.yaml")
