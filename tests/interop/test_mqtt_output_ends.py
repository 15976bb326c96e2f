"""What happens to commands when a run of the MQTT output ends. Against Mosquitto."""

import pytest

from bridge.outputs.mqtt.commands.handler import CommandHandler
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.mqtt_bridge import BASE, MqttBridge
from tests.support.waiting import until

OUT = f"{BASE}/bus/dev/out"


def test_a_command_that_the_rate_holds_back_is_rejected_at_the_stop(tmp_path, monkeypatch):
    # The allowance never comes back, so the second command is held until the stop.
    monkeypatch.setattr("bridge.outputs.mqtt.commands.rate_limit.clock", _StillClock)
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as client:
        with MqttBridge(tmp_path, broker.port, command_rate=1) as bridge:
            bridge.wait_until_online()
            for value in (1, 2, 3):
                client.publish(f"{OUT}/set", f'{{"value": {value}, "id": {value}}}')
            until(lambda: 2 in [result["id"] for result in client.on(f"{OUT}/result")])
            bridge.stop()
        (last,) = until(lambda: [each for each in client.on(f"{OUT}/result") if each["id"] == 3])
        assert (last["outcome"], last["reason"]) == ("rejected", "the MQTT output is stopping")
        assert 3 not in bridge.commands


def test_a_fault_in_handling_a_message_ends_the_run(tmp_path, monkeypatch):
    def fail(handler, message):
        raise KeyError("planted")

    monkeypatch.setattr(CommandHandler, "receive", fail)
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as client:
        bridge = MqttBridge(tmp_path, broker.port)
        bridge.start()
        bridge.wait_until_online()
        client.publish(f"{OUT}/set", "1")
        until(lambda: client.latest[f"{BASE}/status"] == "offline")
        with pytest.raises(ExceptionGroup) as ended:
            bridge.kill()
        assert ended.group_contains(KeyError, match="planted")


class _StillClock:
    @staticmethod
    def now():
        return 0.0
