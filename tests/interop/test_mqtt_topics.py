"""When a point is published, against real Mosquitto."""

import datetime
import itertools
import signal

from tests.support.bridge_fixture import BASE, Plant
from tests.support.waiting import until

BUS = """
furnace:
  protocol: pbus
  timeout: 2s
  devices:
    das:
      address: 5
      unit_id: 1
      poll: 50ms
      points:
        calm: {source: adc.0, scale: 0.1, deadband: 0.3, unit: V}
        exact: {source: adc.0, register: 0, type: uint16}
"""


def set_raw(plant, raw):
    plant.order("furnace", f"adc das 0 {raw}")
    plant.wait_for("furnace/das/exact", value=raw)


def test_a_point_goes_out_when_it_has_moved_by_more_than_its_deadband(tmp_path):
    with Plant(tmp_path, BUS, mqtt={"refresh": "never"}) as plant:
        for raw in (3, 5, 6, 7, 9, 100):
            set_raw(plant, raw)
        state = plant.wait_for("furnace/das/calm", value=10)
        values = [each["value"] for each in plant.mqtt.on(f"{BASE}/furnace/das/calm")]
        texts = [text for _, text, _ in plant.mqtt.messages]
    assert values[-3:] == [0.3, 0.7, 10]
    assert any(text.startswith('{"value":0.3,"quality":"good","time":"20') for text in texts)
    sampled = datetime.datetime.strptime(state["time"], "%Y-%m-%dT%H:%M:%S.%f%z")
    assert abs((datetime.datetime.now(datetime.UTC) - sampled).total_seconds()) < 300


def test_an_unchanged_point_is_refreshed_with_its_newest_time(tmp_path):
    with Plant(tmp_path, BUS, mqtt={"refresh": "300ms"}) as plant:
        set_raw(plant, 3)
        states = lambda: plant.mqtt.on(f"{BASE}/furnace/das/exact")  # noqa: E731
        until(lambda: len({state["time"] for state in states() if state["value"] == 3}) >= 3)


def test_a_broker_that_stops_reading_delays_no_polling_and_gets_only_newer_values(tmp_path):
    many = "".join(f"        p{n}: {{source: adc.0}}\n" for n in range(1000))
    with Plant(
        tmp_path, BUS + many, mqtt={"keepalive": "10m"}, http={"point_values": False}
    ) as plant:
        set_raw(plant, 1)
        plant.broker.process.send_signal(signal.SIGSTOP)
        for raw in range(2, 42):
            plant.order("furnace", f"adc das 0 {raw}")
            until(lambda raw=raw: plant.modbus.read(1, 0) == raw)
        plant.broker.process.send_signal(signal.SIGCONT)
        plant.wait_for("furnace/das/p999", value=41)
        values = [state["value"] for state in plant.mqtt.on(f"{BASE}/furnace/das/p999")]
    since = values[values.index(1) :] if 1 in values else values[-1:]
    assert all(a < b for a, b in itertools.pairwise(since))
    assert len(since) < 30
