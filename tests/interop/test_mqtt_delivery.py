"""An acknowledgement is not delivery: events under wrong rules and limits. Against Mosquitto."""

import asyncio
from contextlib import contextmanager

import pytest

from adapters.kit.simulation.virtual_time import run_virtual
from bridge.outputs.common.broker.pacing import Pacer
from bridge.outputs.mqtt import output
from bridge.outputs.mqtt.events import refused_events
from bridge.outputs.mqtt.home_assistant import arrival
from bridge.outputs.mqtt.ownership import owner, status_publisher
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.mqtt_bridge import BASE, MqttBridge
from tests.support.waiting import until

EVERYTHING = "topic readwrite #"
RULE = f"add: topic readwrite {BASE}/#"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(status_publisher, "ECHO_S", 1.0)
    for name in ("REFUSED", "UNHEARD"):
        monkeypatch.setattr(refused_events, name, refused_events.Pauses(0.2, 0.5))


@contextmanager
def guarded(directory, rules, config="", **mqtt):
    """Gives a bridge that has these `rules`, a client, and a function that lifts the rules."""
    file = directory / "rules"
    file.write_text(f"{EVERYTHING}\nuser bridge\n{rules}\n")
    # Without a limit on its queue, Mosquitto 2.0.11 hangs up after each refusal.
    config += f"\nacl_file {file}\nmax_queued_messages 1000"
    with Mosquitto(directory, config) as broker, Subscriber(broker.port) as client:

        def lift():
            file.write_text(f"{EVERYTHING}\nuser bridge\n{EVERYTHING}\n")
            broker.reload()

        with MqttBridge(directory / "site", broker.port, username="bridge", **mqtt) as bridge:
            yield bridge, client, lift


def numbers(client, device="dev"):
    return [event["number"] for event in client.on(f"{BASE}/bus/{device}/event")]


@pytest.mark.parametrize("version", ["3.1.1", 5])
def test_events_are_kept_while_the_bridge_may_not_publish(tmp_path, caplog, version):
    with guarded(tmp_path, "topic read #", version=version) as (bridge, client, lift):
        for number in range(3):
            bridge.event(number)
        until(lambda: bridge.metric("outbox_refused_messages") == 3 and RULE in caplog.text)
        assert (bridge.metric("outbox_messages"), bridge.metric("status_heard")) == (3, 0)

        lift()
        until(lambda: bridge.metric("outbox_messages") == 0)
        client.catch_up()
        assert list(dict.fromkeys(numbers(client))) == [0, 1, 2]
        assert client.latest[f"{BASE}/status"] == "online"


@pytest.mark.parametrize("version", ["3.1.1", 5])
def test_one_forbidden_topic_neither_blocks_nor_repeats_the_rest(tmp_path, caplog, version):
    rules = f"{EVERYTHING}\ntopic deny {BASE}/bus/dev/event"
    with guarded(tmp_path, rules, version=version) as (bridge, client, lift):
        for number in range(5):
            bridge.event(number)
            bridge.event(number, "other")
        until(lambda: bridge.metric("outbox_messages") == 5 == len(numbers(client, "other")))
        until(lambda: bridge.metric("outbox_oldest_age_seconds") > 1)
        assert caplog.text.count(f"an event on {BASE}/bus/dev/event is kept") == 1

        lift()
        until(lambda: bridge.metric("outbox_messages") == 0)
        client.catch_up()
        assert numbers(client) == numbers(client, "other") == [0, 1, 2, 3, 4]
        assert bridge.metric("outbox_oldest_age_seconds") == 0


def test_a_bridge_that_may_not_read_still_works_and_is_told_the_rule(tmp_path, caplog):
    rules = f"topic write {BASE}/#\ntopic read {BASE}/+/+/+/set"
    with guarded(tmp_path, rules) as (bridge, client, _):
        bridge.event(1)
        until(lambda: bridge.metric("outbox_refused_messages") == 1 and RULE in caplog.text)
        client.publish(f"{BASE}/bus/dev/out/set", "5")
        until(lambda: bridge.commands == [5])
        client.catch_up()
        assert (numbers(client), bridge.metric("outbox_messages")) == ([1], 1)


@pytest.mark.parametrize("version", ["3.1.1", 5])
def test_an_event_that_is_too_large_is_kept_and_the_others_pass(tmp_path, caplog, version):
    with guarded(tmp_path, EVERYTHING, "max_packet_size 800", version=version) as site:
        bridge, client, _ = site
        for number in range(30):
            bridge.event(number, text="x" * (1000 if number == 1 else 1))
        until(lambda: bridge.metric("outbox_messages") == 1)
        client.catch_up()
        assert bridge.metric("outbox_refused_messages") == 1
    assert [number for number in numbers(client) if number] == list(range(2, 30))
    # On 3.1.1 the broker hangs up, and may take the first event's acknowledgement with it.
    assert numbers(client).count(0) in ((1,) if version == 5 else (1, 2))
    assert "packet size" in caplog.text


def test_several_events_that_end_the_connection_do_not_block_their_device(tmp_path, monkeypatch):
    monkeypatch.setattr(owner, "ANSWER_S", 0.05)
    monkeypatch.setattr(output, "LONGEST_RETRY_S", 0.1)
    with guarded(tmp_path, EVERYTHING, "max_packet_size 800", version="3.1.1") as site:
        bridge, client, _ = site
        for number in range(10):
            bridge.event(number, text="x" * 1000)
        bridge.event(10)
        until(lambda: numbers(client) == [10] and bridge.metric("outbox_messages") == 10)
        until(lambda: bridge.metric("outbox_refused_messages") == 10)


def test_a_backlog_waits_for_home_assistant_but_not_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(arrival, "SUBSCRIBE_S", 0)
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as client:
        bridge = MqttBridge(tmp_path / "site", broker.port, home_assistant=True)
        with bridge:
            bridge.event(1)
            until(lambda: f"{BASE}/status/discovery" in client.latest)
            assert numbers(client) == []
            client.publish("homeassistant/status", "online")
            until(lambda: numbers(client) == [1])
        monkeypatch.setattr(arrival, "AFTER_START_S", 0.1)
        with bridge:
            bridge.event(2)
            until(lambda: 2 in numbers(client))


def test_a_backlog_goes_out_at_the_rate_that_the_site_sets(tmp_path, monkeypatch):
    monkeypatch.setattr("bridge.outputs.common.broker.pacing.BURST", 20)
    with guarded(tmp_path, EVERYTHING, backlog_rate=1) as (bridge, client, _):
        for number in range(60):
            bridge.event(number)
        until(lambda: len(numbers(client)) >= 20)
        client.catch_up()
        assert bridge.metric("outbox_messages") > 0


def test_the_first_500_go_at_once_and_the_rest_at_the_rate():
    async def main():
        pacer, loop, times = Pacer(50), asyncio.get_running_loop(), []
        began = loop.time()
        for _ in range(100):
            await pacer.take(20)
            times.append(loop.time() - began)
        return times

    times = run_virtual(main)
    assert (times[24], times[25], times[99]) == pytest.approx((0, 0.4, 30), abs=0.01)
