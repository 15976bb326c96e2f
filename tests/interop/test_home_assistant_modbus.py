"""`map --for home-assistant`, loaded by a real Home Assistant."""

import json
from pathlib import Path

from tests.support.bridge_fixture import Plant
from tests.support.home_assistant import BOOT_S, find_python
from tests.support.processes import Process, fieldbridge
from tests.support.waiting import until

DRIVER = Path(__file__).parents[1] / "support" / "home_assistant_modbus_driver.py"
BUSES = """
furnace:
  protocol: pbus
  devices:
    das:
      address: 5
      unit_id: 3
      points:
        raw: {source: adc.0}
        abcd: {formula: raw * 0 + 21.6, register: 0, unit: V, precision: 1, name: "on: {{ 1 }} #x"}
        cdab: {formula: raw * 0 - 21.6, register: 2, word_order: CDAB, name: Twin}
        badc: {formula: raw * 0 + 70000, register: 4, type: int32, word_order: BADC, name: Twin}
        dcba: {formula: raw * 0 + 1.5, register: 6, type: float64, word_order: DCBA}
        long: {formula: raw * 0 + 5000000001, register: 10, type: uint64, word_order: CDAB}
        tenths: {formula: raw * 0 - 12.3, register: 14, type: int16, register_scale: 10}
        no_int: {formula: 1 / (raw * 0), register: 15, type: int16}
        no_float: {formula: 1 / (raw * 0), register: 16}
        level: {source: dac, writable: true, register: 18, type: uint16}
        known: {formula: raw >= 0, bit: 0}
"""
SHOWN = {
    "abcd": ["21.6", "das on: {{ 1 }} #x"],
    "cdab": ["-21.600", "das Twin (furnace/das/cdab)"],
    "badc": ["70000", "das Twin (furnace/das/badc)"],
    "dcba": ["1.500", "das dcba"],
    "long": ["5000000001", "das long"],
    "tenths": ["-12.3", "das tenths"],
    "no_int": ["unavailable", "das no_int"],
    "no_float": ["unavailable", "das no_float"],
    "level": ["unavailable", "das level"],
    "known": ["on", "das known"],
}


def states(home_assistant):
    start = len(home_assistant.lines)
    home_assistant.send("null")
    reply = home_assistant.wait_for("reply ", start)
    found = json.loads(reply.removeprefix("reply "))
    return {
        key.rpartition("/")[2]: _without_unknown(*state) for key, state in found.items() if state
    }


def _without_unknown(state, name):
    """Releases differ in which of the two words they have for a marker."""
    return [state.replace("unknown", "unavailable"), name]


def test_it_shows_every_point_and_goes_unavailable_with_a_dead_device(tmp_path):
    python = find_python()
    with Plant(tmp_path, BUSES, mqtt=None) as plant:
        config = tmp_path / "home-assistant" / "configuration.yaml"
        config.parent.mkdir()
        done = fieldbridge("map", plant.site, "--for", "home-assistant", "-o", config)
        assert done.returncode == 0, done.stderr
        until(lambda: plant.metric("point_value", point="abcd"))
        with Process(python, "-I", DRIVER, config.parent) as home_assistant:
            until(lambda: states(home_assistant) == SHOWN, "every point", BOOT_S)
            assert not [line for line in home_assistant.lines if line.startswith("log ERROR")]

            plant.order("furnace", "silence das")

            def all_unavailable():
                return {state for state, _ in states(home_assistant).values()} == {"unavailable"}

            until(all_unavailable)
