"""`map --for`, and what the map tells a SCADA engineer. The expected text follows the manuals."""

import csv
import json
import math
import socket
import tomllib

import openpyxl
import pytest
from ruamel.yaml import YAML
from typer.testing import CliRunner

from bridge.cli.app import build
from bridge.config.load import load_site
from bridge.model import UserError

HOSTILE = '=1+1, "on": ${HOME} ~ {{ x }}\n#\\'
AS_WRITTEN = json.dumps(HOSTILE).replace("$", "$$")
SITE = f"""\
version: 1
name: works
modbus: {{listen: "0.0.0.0:502", allow_write: [10.1.0.0/16]}}
buses:
  water:
    protocol: pbus
    port: /dev/ttyUSB0
    write_timeout: 20s
    devices:
      tank:
        address: 5
        unit_id: 3
        points:
          depth: {{source: adc.0, unit: m³, register: 0, name: {AS_WRITTEN}}}
          flow: {{source: adc.1, register: 2, type: int16, register_scale: -10}}
          level: {{source: dac, writable: true, max: 3456, register: 10000, type: uint16}}
          swapped: {{source: adc.2, register: 4, word_order: BADC}}
          full: {{formula: depth > 5, bit: 7}}
"""
SECOND_UNIT = """\
      well:
        address: 6
        unit_id: 4
        points:
          depth: {source: adc.0, register: 0, word_order: CDAB}
"""
PRODUCTS = ["home-assistant", "ignition", "kepware", "fuxa", "telegraf", "node-red"]


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    return tmp_path / "site.yaml"


@pytest.fixture
def wait(site):
    """The whole seconds that a write may take: the site's write_timeout, and its answer."""
    seconds = math.ceil(load_site(site).buses[0].write_reply_time)
    assert 20 < seconds < 30
    return seconds


def run(*words):
    return CliRunner().invoke(build(words[0]), [*map(str, words)], catch_exceptions=False)


def export(site, product, *more):
    done = run("map", site, "--for", product, "--host", "gw1", *more)
    assert done.exit_code == 0, done.stderr
    return done.stdout.removeprefix("\ufeff"), done.stderr


def test_home_assistant_gets_markers_swaps_and_a_poll_slower_than_its_timeout(site, wait):
    text, notes = export(site, "home-assistant")
    (hub,) = YAML(typ="safe").load(f"%YAML 1.1\n---\n{text}")["modbus"]
    depth, flow, level, swapped = hub["sensors"]

    assert (hub["host"], hub["port"], hub["timeout"], depth["scan_interval"]) == (
        "gw1",
        502,
        wait,
        wait + 1,
    )
    assert depth["name"] == "tank " + HOSTILE.replace("\n", " ")
    assert (flow["scale"], flow["precision"], flow["nan_value"]) == (-0.1, 1, "0x8000")
    assert (level["address"], level["nan_value"], swapped["swap"]) == (10000, "0xffff", "byte")
    assert hub["binary_sensors"][0]["address"] == 7
    assert "no entity that sets a number over Modbus" in notes


def test_ignition_gets_one_based_addresses_and_no_tag_that_it_would_misread(site, wait):
    text, notes = export(site, "ignition")
    tags = {tag["name"]: tag for tag in json.loads(text)["tags"][0]["tags"][0]["tags"]}

    assert {name: tag["opcItemPath"] for name, tag in tags.items()} == {
        "depth": "ns=1;s=[fieldbridge_works]3.HRF1",
        "flow": "ns=1;s=[fieldbridge_works]3.HR3",
        "level": "ns=1;s=[fieldbridge_works]3.HRUS10001",
        "full": "ns=1;s=[fieldbridge_works]3.C8",
    }
    assert tags["flow"]["scaledHigh"] / tags["flow"]["rawHigh"] == -0.1
    assert [name for name, tag in tags.items() if not tag["readOnly"]] == ["level"]
    assert "warning: Left out, because it cannot swap bytes: water/tank/swapped" in notes
    assert f"{wait}000 ms" in notes


def test_kepware_gets_six_digit_addresses_and_is_told_to_turn_first_word_low_off(site):
    text, notes = export(site, "kepware")
    depth, flow, level, full = csv.DictReader(text.splitlines())

    assert list(depth.values())[:5] == ["water.tank.depth", "400001", "Float", "1", "RO"]
    assert depth["Description"] == "'" + HOSTILE.replace("\n", " ")
    assert (flow["Raw High"], flow["Scaled High"], flow["Negate Value"]) == ("1000", "100", "1")
    assert (level["Address"], level["Data Type"], level["Client Access"]) == (
        "410001",
        "Word",
        "R/W",
    )
    assert (full["Address"], full["Data Type"]) == ("000008", "Boolean")
    assert "<gw1>.3. Turn First Word Low and First DWord Low off" in notes


def test_kepware_gets_a_file_for_each_unit(site, tmp_path):
    site.write_text(SITE + SECOND_UNIT)
    with pytest.raises(UserError, match="a file for each of the 2 unit ids"):
        export(site, "kepware")

    _, notes = export(site, "kepware", "-o", tmp_path / "tags.csv")

    assert "water.well.depth,400001,Float" in (tmp_path / "tags-unit4.csv").read_text()
    assert "water.well" not in (tmp_path / "tags-unit3.csv").read_text()
    assert "<gw1>.4. Turn First Word Low and First DWord Low on" in notes


def test_fuxa_gets_lines_that_no_name_can_break_and_is_told_of_its_green_lamp(site):
    text, notes = export(site, "fuxa")
    _, device, header, *tags = text.splitlines()

    assert device == "D@,works_unit3,works_unit3,true,ModbusTCP,1000,gw1:502,3,"
    assert {line.count(",") for line in tags} == {header.count(",")}
    assert [line.split(",")[4:8] for line in tags] == [
        ["Float32", "400000", "1", "1"],
        ["Int16", "400000", "3", "-10"],
        ["UInt16", "400000", "10001", "1"],
        ["Bool", "0", "8", "1"],
    ]
    assert "warning: These devices do not have `on_bad: marker`: water/tank" in notes
    assert "`write_reply: queued`: water/tank/level" in notes


def test_telegraf_gets_a_metric_for_each_byte_order_and_no_free_text(site):
    text, _ = export(site, "telegraf")
    (plugin,) = tomllib.loads(text)["inputs"]["modbus"]
    plain, swapped = plugin["metric"]

    assert plugin["controller"] == "tcp://gw1:502"
    assert (plain["slave_id"], plain["byte_order"], swapped["byte_order"]) == (3, "ABCD", "BADC")
    assert plain["fields"][1] == {
        "register": "holding", "address": 2, "name": "flow", "type": "INT16", "scale": -0.1
    }  # fmt: skip
    assert plain["fields"][3] == {"register": "coil", "address": 7, "name": "full"}
    assert "$" not in text


def test_node_red_gets_a_wired_flow_with_a_connection_of_its_own_for_writes(site, wait):
    text, _ = export(site, "node-red")
    nodes = {node["id"]: node for node in json.loads(text)}
    named = {node.get("name"): node for node in nodes.values()}
    requests = json.loads(named["ask"]["func"].split("\n")[0].removeprefix("const SITE = ")[:-1])

    assert [(each["fc"], each["address"], each["quantity"]) for each in requests] == [
        (3, 0, 6), (3, 10000, 1), (1, 7, 1)
    ]  # fmt: skip
    assert [nodes[named[key]["server"]]["clientTimeout"] for key in ("read", "write")] == [
        1000,
        1000 * wait,
    ]
    assert named["read"]["wires"] == [[named["decode"]["id"]]]


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_site_that_no_other_machine_can_reach_or_write_gets_warnings(site, product):
    site.write_text(SITE.replace('{listen: "0.0.0.0:502", allow_write: [10.1.0.0/16]}', ""))
    _, notes = export(site, product)
    assert "set `modbus.listen: 0.0.0.0:5020`" in notes
    assert "Add the SCADA's address to `modbus.allow_write`" in notes


@pytest.mark.parametrize("host", ["gw1:502", 'a"b', "", "a b"])
def test_a_host_that_is_no_name_or_address_is_refused(site, host):
    with pytest.raises(UserError, match="--host: expected a name"):
        run("map", site, "--for", "telegraf", "--host", host)


def test_a_site_without_modbus_has_nothing_to_export(site):
    site.write_text(SITE.replace("modbus:", "#"))
    with pytest.raises(UserError, match="has no `modbus` block"):
        export(site, "fuxa")


@pytest.mark.parametrize("name", ["map.txt", "map.csv", "map.json", "map.xlsx"])
def test_the_map_alone_tells_the_engineer_all(site, wait, tmp_path, name):
    assert run("map", site, "-o", tmp_path / name).exit_code == 0
    if name.endswith("xlsx"):
        text = str([list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / name)])
    else:
        text = (tmp_path / name).read_text()

    host = f"host {socket.gethostname()}, port 502"
    for fact in (
        host,
        f"time-out above {wait - 1}",
        "3456",
        "65535",
        "-32768",
        "NaN",
        "4 offline",
        "Divide",
    ):
        assert fact in text
    assert "'-32768," not in text
