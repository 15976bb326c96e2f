"""No committed sample is lost to a cut network, a kill or a full disk, and every hole is marked."""

import csv
import json
import os
import random
import signal
import time
from datetime import datetime
from itertools import pairwise

import pytest

from tests.support.bridge_fixture import BASE, http_get, parse_metrics
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.peers import need
from tests.support.processes import FIELDBRIDGE, Process
from tests.support.small_disk import small_disk
from tests.support.waiting import accepts, free_port, until

SITE = """
version: 1
name: test
state_dir: disk/state
history: {keep: 1d}
http: {listen: "127.0.0.1:%d"}
mqtt: {url: "mqtt://127.0.0.1:%d"}
buses:
  furnace:
    protocol: pbus
    port: %s
    timeout: 2s
    devices:
      das: {address: 5, poll: 100ms, points: {level: {source: adc.4}}}
"""
TOPIC = f"{BASE}/furnace/das/level"


class Network:
    """The way from the bridge to its broker. The subscriber does not depend on it."""

    def __init__(self, broker):
        self.port, self._broker, self._relay = free_port(), broker, None

    def __enter__(self):
        self.mend()
        return self

    def __exit__(self, *error):
        self.cut()

    def mend(self):
        listen = f"tcp-listen:{self.port},bind=127.0.0.1,reuseaddr,fork"
        target = f"tcp:127.0.0.1:{self._broker.port}"
        self._relay = Process(need("socat"), listen, target, start_new_session=True)
        until(lambda: accepts(self.port))

    def cut(self):
        if self._relay:
            os.killpg(self._relay.pid, signal.SIGKILL)
            self._relay.stop()
            self._relay = None


def seconds(sample):
    return datetime.fromisoformat(sample["time"]).timestamp()


def key(sample):
    value = sample["value"]
    return round(seconds(sample), 3), None if value in ("", None) else float(value)


@pytest.mark.timeout(400)
def test_every_committed_sample_reaches_the_subscriber_and_every_hole_is_a_gap(tmp_path):
    chance, http_port, site = random.Random(17), free_port(), tmp_path / "site.yaml"
    absences, committed = [], []

    def metric(name):
        samples = parse_metrics(http_get(http_port, "/metrics"))
        return sum(value for each, _, value in samples if each == name)

    def started():
        bridge = Process(*disk.enter, *FIELDBRIDGE, "run", site)
        bridge.wait_for("das is online")
        return bridge

    def stored():
        done = disk.run(*FIELDBRIDGE, "history", site, "level", "--format", "csv")
        assert done.returncode == 0, done.stderr
        return list(csv.DictReader(done.stdout.splitlines()))

    def kill(bridge):
        time.sleep(chance.uniform(0, 1.5))
        committed.extend(row for row in stored() if row["quality"] == "good")
        bridge.stop(signal.SIGKILL)
        absences.append(time.time())
        assert "Traceback" not in bridge.text

    with (
        small_disk(tmp_path / "disk", 16) as disk,
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as subscriber,
        Network(broker) as network,
    ):
        link = tmp_path / "port"
        site.write_text(SITE % (http_port, network.port, link))
        with Process(*FIELDBRIDGE, "simulate", site, "furnace", "--link", link) as simulator:
            simulator.wait_for("/dev/pts/")
            for trouble in ("cut", "none", "cut and full", "cut"):
                with started() as bridge:
                    until(lambda: metric("mqtt_connected") and metric("history_samples_total"))
                    if "cut" in trouble:
                        network.cut()
                    before = metric("history_samples_total")
                    until(lambda before=before: metric("history_samples_total") > before + 5)
                    if "full" in trouble:
                        disk.fail("full")
                        until(lambda: metric("history_writable") == 0)
                        absences.append(time.time())
                    kill(bridge)
                disk.mend()
                network.cut()
                network.mend()

            with started():
                until(lambda: metric("history_samples_total") > 5)
                rows = stored()
                good = {key(row) for row in rows if row["quality"] == "good"}
                gaps = {key(row) for row in rows if row["quality"] == "unknown"}

                def back_filled():
                    return [each for some in subscriber.on(f"{TOPIC}/history") for each in some]

                def heard():
                    live = [each for each in subscriber.on(TOPIC) if each["quality"] == "good"]
                    return {key(each) for each in live + back_filled()}

                until(lambda: good | gaps <= heard(), "the back-fill")

    assert {key(row) for row in committed} <= good
    assert len({key(each) for each in back_filled()} & good) >= 15
    assert all(seconds(a) <= seconds(b) for a, b in pairwise(rows))
    for moment in absences:
        assert [row for row in rows if seconds(row) <= moment][-1]["quality"] == "unknown"
    for topic, text, is_retained in subscriber.messages:
        if topic.endswith("/history"):
            times = list(map(seconds, json.loads(text)))
            assert (times, is_retained) == (sorted(times), False)
