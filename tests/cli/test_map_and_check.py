"""`check`, `map` and `schema`, as a user runs them."""

import csv
import json
import os

import openpyxl
import pytest

from bridge.config.load import load_site
from tests.support.processes import fieldbridge

SITE = """\
version: 1
modbus: {word_order: CDAB}
mqtt:
buses:
  furnace:
    protocol: pbus
    port: /dev/ttyUSB0
    devices:
      das:
        address: 5
        unit_id: 3
        points:
          heater: {source: adc.4, unit: °C, register: 0, name: "=HYPERLINK(1);@x"}
          level: {source: dac, writable: true, register: 10000, type: int16, register_scale: -2}
          online: {source: link.online, bit: 7}
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    return tmp_path / "site.yaml"


def test_check_says_that_a_site_is_valid(site):
    done = fieldbridge("check", site)
    assert (done.returncode, done.stdout) == (0, f"{site} is valid: 1 bus, 1 device, 3 points\n")


@pytest.mark.parametrize("command", ["check", "run", "map"])
def test_mistakes_are_lines_with_a_place_and_never_a_traceback(site, command):
    site.write_text(SITE.replace("adc.4", "adc.9").replace("unit_id: 3", "unit_id: 300"))
    done = fieldbridge(command, site)
    lines = (done.stdout + done.stderr).splitlines()
    places = [line.split(": ")[0] for line in lines if not line.startswith(" ")]
    assert "    11 |         unit_id: 300" in lines
    assert (done.returncode, places) == (1, [f"{site}:11", f"{site}:13"])


def test_the_table_has_each_address_in_both_numberings(site):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    _, heater, level, online = fieldbridge("map", site, env=ascii_only).stdout.splitlines()
    assert heater.split()[:9] == [
        *("furnace/das/heater", "3", "0", "40001", "float32", "CDAB", "1", "16384", "°C")
    ]
    assert level.split()[2:4] == ["10000", "410001"]
    assert online.split()[2:6] == ["bit", "7", "00008", "32775"]


def test_json_has_a_version_and_every_column(site):
    document = json.loads(fieldbridge("map", site, "--format", "json").stdout)
    assert document["version"] == 1
    assert {key: value for key, value in document["points"][1].items() if value is not None} == {
        "bus": "furnace",
        "device": "das",
        "point": "level",
        "unit_id": 3,
        "register": 10000,
        "register_reference": "410001",
        "count": 1,
        "type": "int16",
        "register_scale": -2,
        "quality_register": 26384,
        "access": "read-write",
        "topic": "fieldbridge/plant/furnace/das/level",
        "host": "127.0.0.1",
        "port": 5020,
        "marker": "-32768",
        "on_bad": "exception",
        "min": 0,
        "max": 4095,
        "timeout_s": round(load_site(site).buses[0].write_reply_time, 1),
    }


def test_no_exported_cell_can_run_as_a_formula(site, tmp_path):
    for name in ("map.csv", "map.xlsx"):
        assert fieldbridge("map", site, "-o", tmp_path / name).returncode == 0

    heater, level, _ = csv.DictReader((tmp_path / "map.csv").read_text("utf-8-sig").splitlines())
    assert (heater["name"], heater["unit"]) == ("'=HYPERLINK(1);'@x", "°C")
    assert level["register_scale"] == "-2"
    sheet = openpyxl.load_workbook(tmp_path / "map.xlsx").active
    assert (sheet["D2"].value, sheet["D2"].data_type) == ("=HYPERLINK(1);@x", "s")
    assert sheet["F3"].value == 10000


@pytest.mark.parametrize("old", ["old.yaml", "old.json"])
def test_check_against_lists_what_an_edit_would_change(site, tmp_path, old):
    (tmp_path / "old.yaml").write_text(SITE)
    fieldbridge("map", site, "-o", tmp_path / "old.json")
    edited = SITE.replace("register: 0,", "register: 4, type: int32,").replace("online:", "alive:")
    site.write_text(edited.replace("mqtt:", "mqtt: {prefix: fb}"))

    done = fieldbridge("check", site, "--against", tmp_path / old)

    base = "furnace/das"
    assert done.stdout.splitlines()[1:-1] == [
        f"{base}/online: removed (unit_id 3, bit 7, topic fieldbridge/plant/{base}/online)",
        f"{base}/heater: register 0 -> 4",
        f"{base}/heater: type float32 -> int32",
        f"{base}/heater: topic fieldbridge/plant/{base}/heater -> fb/plant/{base}/heater",
        f"{base}/level: topic fieldbridge/plant/{base}/level -> fb/plant/{base}/level",
        f"{base}/alive: takes bit 7 of unit 3 from {base}/online",
        f"{base}/alive: added (unit_id 3, bit 7, topic fb/plant/{base}/alive)",
    ]


def test_schema_and_help_know_the_installed_protocols():
    buses = json.loads(fieldbridge("schema").stdout)["properties"]["buses"]
    assert "pbus" in [each["title"] for each in buses["additionalProperties"]["oneOf"]]
    assert all(name in fieldbridge("--help").stdout for name in ("pbus", "demo"))
