"""A hub and its edge on a cluster of three RabbitMQ nodes, of which one is killed under load.

Everything is judged from outside: what the simulated device held and received, and when, against
what a Modbus master of the hub was told.
"""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.hub_plant import edge_and_hub, settings_of_dac
from tests.support.modbus import Master, Refused, code_of
from tests.support.waiting import until
from tests.trials.rabbitmq_cluster import cluster

OLDEST_GOOD_S = 5.0
LOAD_S = 8.0


class Load:
    """Changes the device's input, and reads and writes through the hub, until `stop` is set."""

    def __init__(self, site):
        self.stop = threading.Event()
        self.replaced = {}
        """By raw value: when the device ceased to hold it."""
        self.reads, self.writes, self.received = [], [], {}
        self._site = site

    def change(self):
        for raw in itertools.count(1):
            self._site.edge.order("furnace", f"adc das 0 {raw}")
            self.replaced[raw - 1] = time.monotonic()
            if self.stop.wait(0.1):
                return

    def read(self):
        with Master(self._site.hub.modbus_port) as master:
            while not self.stop.wait(0.05):
                asked = time.monotonic()
                try:
                    self.reads.append((asked, round(2 * master.read(1, 0, "f"))))
                except Refused:
                    self.reads.append((asked, None))

    def write(self):
        with Master(self._site.hub.modbus_port) as master:
            for value in itertools.count(1):
                code = code_of(master.write, 1, 2, "H", value)
                self.writes.append((value, code, time.monotonic()))
                if self.stop.wait(0.02):
                    return

    def watch_device(self):
        while not self.stop.wait(0.01):
            for value in settings_of_dac(self._site.edge):
                self.received.setdefault(value, time.monotonic())


@pytest.mark.timeout(600)
@pytest.mark.parametrize("victim", ["the edge's node", "the hub's node"])
def test_nothing_old_is_good_and_no_command_runs_late_or_twice(tmp_path, victim):
    with cluster(tmp_path) as nodes:
        urls = [node.url for node in nodes]
        keys = {"sparkplug": {"primary_host": "hub"}, "bus": {"host_id": "hub"}}
        with edge_and_hub(tmp_path, urls, [*urls[1:], urls[0]], **keys) as site:
            site.edge.order("furnace", "adc das 0 0")
            until(lambda: code_of(site.hub.modbus.read, 1, 0, "f") is None)
            until(lambda: site.hub.modbus.read(1, 0, "f") == 0)
            edge_url = site.edge.bridge.text.rpartition("connected to ")[2].split()[0]
            node = nodes[urls.index(edge_url) if victim == "the edge's node" else 1]
            load = Load(site)
            with ThreadPoolExecutor() as pool:
                jobs = [
                    pool.submit(f) for f in (load.change, load.read, load.write, load.watch_device)
                ]
                try:
                    time.sleep(LOAD_S)
                    node.kill()
                    killed = time.monotonic()
                    time.sleep(LOAD_S)
                    until(lambda: load.reads[-1][1] is not None and load.writes[-1][1] is None)
                    time.sleep(LOAD_S)
                finally:
                    load.stop.set()
                for job in jobs:
                    job.result()
            time.sleep(0.5)
            received = settings_of_dac(site.edge)

    good = [(asked, raw) for asked, raw in load.reads if raw is not None]
    oldest = max(asked - load.replaced.get(raw, asked) for asked, raw in good)
    assert oldest < OLDEST_GOOD_S
    assert good[-1][0] > killed + LOAD_S
    assert received == sorted(set(received))
    for value, code, answered in load.writes:
        assert code is not None or value in received
        # The device's word takes a moment to arrive here.
        assert load.received.get(value, answered) < answered + 0.25
    refused = [killed, *(asked for asked, raw in load.reads if raw is None)]
    failed = sum(code is not None for _, code, _ in load.writes)
    print(
        f"\n{victim}: {len(good)} good reads, the oldest {oldest:.1f} s old; "
        f"{len(load.writes)} writes, {failed} refused; back after {refused[-1] - killed:.1f} s"
    )
