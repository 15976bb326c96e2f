"""10,000 events from the meter to a real Mosquitto, through broker outages and kill -9."""

import os
import re
import signal
from contextlib import closing

import pytest

from tests.support.bridge_fixture import BASE, Plant
from tests.support.mqtt import Subscriber
from tests.support.processes import is_running
from tests.support.waiting import until

INCOMER = """
incomer:
  protocol: pqm
  baud: 4000000
  reply_guard: 0s
  timeout: 20s
  devices:
    meter:
      unit_id: 40
      poll: 200ms
      queue_poll: 200ms
      event_layout:
        fields:
          event_id: {word: 0, type: uint32}
          phase: {word: 2}
          voltage: {word: 3, scale: 0.1}
      points:
        voltage: {source: result.0.float32, register: 0}
        count: {source: events.count, type: uint32, register: 200, deadband: 1000}
"""
TOPIC = f"{BASE}/incomer/meter/event"
OUTBOX = 500
STAGE = 1250
COUNT_REGISTER = 200


class Campaign:
    """Each stage queues more events in the meter, and does some harm while they are drained."""

    def __init__(self, plant):
        self.plant = plant
        self.queued = 0
        self.in_the_window = set()
        """For each kill in mid-drain, the last event that the meter had sent."""

    def taken(self):
        (said,) = self.plant.order("incomer", "told meter")
        return int(re.search(r"events taken (\d+)", said)[1])

    def queue(self):
        self.plant.order("incomer", f"burst meter {STAGE}")
        self.queued += STAGE
        until(lambda: self.taken() > self.queued - STAGE + 100)

    def kill(self, *, core=True):
        """Returns the last event that the meter had sent."""
        adapter = self.plant.adapter_pid("incomer")
        if core:
            self.plant.kill()
        else:
            os.kill(self.plant.bridge.pid, signal.SIGSTOP)  # no new adapter before the count
            os.kill(adapter, signal.SIGKILL)
        until(lambda: not is_running(adapter))
        self.plant.order("incomer", "silence meter")
        last = self.taken()
        self.plant.order("incomer", "resume meter")
        return last

    def fill_the_outbox(self):
        until(lambda: self.plant.metric("mqtt_outbox_messages") >= OUTBOX)
        polls = self.plant.metric("requests_total")
        until(lambda: self.plant.metric("requests_total") > polls + 3)
        assert 200 < self.plant.modbus.read(40, 0, "f") < 260
        assert self.taken() < self.queued

    def finish_stage(self):
        until(lambda: self.taken() == self.queued, patience=120)
        until(lambda: self.plant.metric("mqtt_outbox_messages") == 0)

    def bridge_is_killed(self):
        self.queue()
        self.in_the_window.add(self.kill())
        self.plant.start()

    def adapter_is_killed(self):
        self.queue()
        self.in_the_window.add(self.kill(core=False))
        os.kill(self.plant.bridge.pid, signal.SIGCONT)

    def bridge_is_stopped(self):
        self.queue()
        assert self.plant.bridge.stop() == 0
        self.plant.start()

    def broker_goes_in_mid_stream(self):
        self.queue()
        self.plant.broker.stop()
        until(lambda: self.plant.metric("mqtt_connected") == 0)
        self.plant.broker.start()

    def bridge_is_killed_with_a_full_outbox(self):
        """The meter is not being read, so this kill excuses nothing."""
        self.plant.broker.stop()
        self.queue()
        self.fill_the_outbox()
        self.kill()
        self.plant.start()
        self.plant.broker.start()

    def bridge_is_killed_while_the_broker_hangs(self):
        """Events that were sent and not acknowledged must come again."""
        os.kill(self.plant.broker.process.pid, signal.SIGSTOP)
        self.queue()
        self.in_the_window.add(self.kill())
        os.kill(self.plant.broker.process.pid, signal.SIGCONT)
        self.plant.start()


@pytest.mark.timeout(600)  # 10,000 commits, one after another, on a machine that may be busy
def test_10000_events_arrive_complete_and_in_order_through_outages_and_kills(tmp_path):
    keeps_sessions = f"persistence true\npersistence_location {tmp_path}/"
    plant = Plant(tmp_path, INCOMER, mqtt={"outbox": OUTBOX}, broker_config=keeps_sessions)
    with plant, closing(Subscriber(plant.broker.port, TOPIC, "historian")) as subscriber:
        plant.order("incomer", "calm meter")
        plant.mqtt.close()  # it would only hear everything a second time
        campaign = Campaign(plant)
        for harm in (
            campaign.bridge_is_killed,
            campaign.broker_goes_in_mid_stream,
            campaign.bridge_is_killed_with_a_full_outbox,
            campaign.adapter_is_killed,
            campaign.bridge_is_killed_while_the_broker_hangs,
            campaign.bridge_is_stopped,
            campaign.bridge_is_killed,
            campaign.broker_goes_in_mid_stream,
        ):
            harm()
            campaign.finish_stage()
        until(lambda: any('"event_id":10000,' in text for _, text, _ in subscriber.messages[-99:]))
        received = subscriber.on(TOPIC)
        counted = plant.modbus.read(40, COUNT_REGISTER, "I")

    first_copies = {}
    for event in received:
        assert first_copies.setdefault(event["id"], event) == event
    numbers = [event["event_id"] for event in first_copies.values()]
    lost = set(range(1, 10_001)) - set(numbers)
    print(f"{len(received) - len(numbers)} duplicates; lost {lost} of {campaign.in_the_window}")
    assert numbers == sorted(set(numbers))
    assert lost <= campaign.in_the_window
    assert counted == len(numbers)
    for event in first_copies.values():
        number = event["event_id"]
        assert (event["phase"], event["voltage"]) == (number % 3 + 1, 142.6)
        assert event["words"] == [0, number, number % 3 + 1, 1426]
