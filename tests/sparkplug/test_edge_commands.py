"""Commands to an edge node, judged by what its bus was given."""

import json
import time

import pytest

from tests.support.mqtt_tap import Tap
from tests.support.sparkplug import INT16, Edge, metric, payload
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("without_listening")
TOPIC = "DCMD/test/bus.dev"


@pytest.fixture
def edge(tmp_path, broker, host):
    with Edge(tmp_path / "edge", broker.port) as edge:
        host.heartbeats()
        yield edge


def result_of(host, data, topic=TOPIC):
    start = len(host.messages)
    host.publish(topic, data)
    return until(lambda: host.json("Fieldbridge/Result", start))[0]


def from_hub(host, value, number, within=60.0, run=None):
    run = run or host.metrics("Fieldbridge/Run")[-1].value
    deadline = host.metrics("Fieldbridge/Clock")[-1].value + within
    terms = json.dumps({"run": run, "sender": "hub", "number": number, "deadline": deadline})
    return payload(metric("out", value, properties={"fieldbridge.command": terms}))


def test_a_command_by_name_or_alias_reaches_the_bus_and_its_value_comes_before_its_result(
    host, edge
):
    alias = host.of("DBIRTH")[0].named["out"].alias
    for command in (metric("out", 12.0), metric(None, 13, INT16, alias=alias)):
        assert result_of(host, payload(command))["outcome"] == "confirmed"
    assert edge.commands == [12, 13]
    labels = [m.label for each in host.messages if "DATA" in each.type for m in each.metrics]
    told = [each for each in labels if each in ("out", "Fieldbridge/Result")]
    assert told == ["out", "Fieldbridge/Result"] * 2


def test_bad_commands_are_refused_with_their_cause_and_cost_nothing(host, edge):
    for data, cause in (
        (b"\xff\xff\xff", "not in Sparkplug B's protobuf format"),
        (payload(time=1), "expected from 1 to 2,000 metrics"),
        (payload(metric("out", "x" * 70_000)), "larger than 64 KiB"),
        (payload(metric("out", 1.0, historical=True)), "a historical value is no command"),
        (payload(metric("out", 1.0, properties={"fieldbridge.command": "["})), "is refused"),
        (payload(metric("out", 1.0), metric("nothing", 1.0)), "there is no such metric"),
        (payload(metric(None, 1.0)), "there is no such metric"),
        (payload(metric("out", 1.0), metric("out", 2.0)), "names a metric twice"),
        (payload(metric("out", 1.0), metric("level", 1.0)), "not writable"),
        (payload(metric("out", None)), "there is no value"),
        (payload(metric("out", "on")), "expected a number"),
        (payload(metric("out", float("nan"))), "finite"),
    ):
        result = result_of(host, data)
        assert (result["outcome"], result["unsent"]) == ("rejected", True)
        assert cause in result["reason"]
    stray = result_of(host, payload(metric("out", 1.0)), "DCMD/test/nobody")
    assert stray["reason"] == "no such device is born"
    host.publish("NCMD/test", b"\xff")
    assert result_of(host, payload(metric("out", 5.0)))["outcome"] == "confirmed"
    assert edge.commands == [5]


def test_commands_are_off_by_default_and_the_birth_says_so(tmp_path, broker, host):
    edge = Edge(tmp_path / "edge", broker.port)
    del edge.mqtt["allow_write"]
    with edge:
        host.heartbeats()
        assert host.of("DBIRTH")[0].named["out"].properties["readOnly"]
        assert "allow_write" in result_of(host, payload(metric("out", 1.0)))["reason"]
        assert edge.commands == []


def test_a_retained_command_is_never_carried_out(tmp_path, broker, host):
    host.publish(TOPIC, payload(metric("out", 1.0)), retain=True)
    with Edge(tmp_path / "edge", broker.port) as edge:
        host.heartbeats()
        start = len(host.messages)
        host.publish(TOPIC, payload(metric("out", 2.0)), retain=True)
        assert "retained" in until(lambda: host.json("Fieldbridge/Result", start))[0]["reason"]
        assert edge.commands == []


def test_a_hubs_command_is_carried_out_once_in_order_and_in_time(host, edge):
    second = from_hub(host, 20.0, 2)
    assert result_of(host, second)["number"] == 2
    host.publish(TOPIC, second)
    host.publish(TOPIC, from_hub(host, 10.0, 1))
    late = result_of(host, from_hub(host, 30.0, 3, within=-0.001))
    assert (late["number"], late["outcome"], late["unsent"]) == (3, "failed", True)
    assert "restarted" in result_of(host, from_hub(host, 40.0, 4, run="earlier"))["reason"]
    assert edge.commands == [20]


def test_a_hubs_command_that_was_refused_is_not_carried_out_when_it_comes_again(host, edge):
    command = from_hub(host, 20.0, 1)
    assert result_of(host, command, "DCMD/test/nobody")["outcome"] == "rejected"
    host.publish(TOPIC, command)
    assert result_of(host, from_hub(host, 30.0, 2))["number"] == 2
    assert edge.commands == [30]


def test_a_hub_that_has_asked_for_a_rebirth_gets_its_last_results_again(host, edge):
    result_of(host, payload(metric("out", 5.0)))
    result = result_of(host, from_hub(host, 20.0, 1))
    start = len(host.messages)
    host.ask_for_rebirth()
    assert until(lambda: host.json("Fieldbridge/Result", start)) == [result]


def test_another_hosts_command_that_the_network_has_held_is_not_carried_out(tmp_path, broker, host):
    with Tap(broker.port) as tap:
        edge = Edge(tmp_path / "edge", tap.port)
        edge.bus_keys["write_timeout"] = "2s"
        with edge:
            host.heartbeats()
            tap.from_broker.clear()
            host.publish(TOPIC, payload(metric("out", 1.0)))
            time.sleep(2.1)
            tap.from_broker.set()
            (result,) = until(lambda: host.json("Fieldbridge/Result"))
    assert (result["outcome"], result["unsent"], edge.commands) == ("failed", True, [])
