"""Adapters that start together are forked from one process, and are still each on their own."""

import os
import signal

from tests.support.bridge_fixture import Plant
from tests.support.processes import is_running
from tests.support.waiting import until

BUSES = """
one: {protocol: pbus, port: absent-1, devices: {das: {address: 5, points: {p: {source: adc.0}}}}}
other: {protocol: pbus, port: absent-2, devices: {das: {address: 5, points: {p: {source: adc.0}}}}}
"""


def test_one_is_restarted_alone_and_a_frozen_one_dies_with_the_core(tmp_path):
    with Plant(tmp_path, BUSES, mqtt=None) as plant:
        before = plant.bridge.children()
        assert before.keys() == {"one", "other"}

        os.kill(before["one"], signal.SIGKILL)
        plant.bridge.wait_for("bus.one: the process was ended by SIGKILL")
        until(lambda: plant.adapter_pid("one") != before["one"])
        assert plant.adapter_pid("other") == before["other"]

        os.kill(before["other"], signal.SIGSTOP)
        plant.kill()
        until(lambda: not is_running(before["other"]))
