"""Text that is no valid Unicode as it arrives still loads, and can then be sent anywhere."""

import os

import pytest

from bridge.config.load import load_site

SITE = """\
version: 1
mqtt: {username: "${FB_TEXT}", password: "${FB_TEXT}"}
buses:
  furnace:
    protocol: pbus
    port: /dev/${FB_TEXT}
    devices:
      das:
        address: 5
        name: "%s"
        points:
          tank: {source: adc.0, unit: "${FB_TEXT}"}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(name="Furnace", variable=b"V"):
        monkeypatch.setitem(os.environb, b"FB_TEXT", variable)
        (tmp_path / "site.yaml").write_text(SITE % name)
        return load_site(tmp_path / "site.yaml")

    return load


def test_a_variable_in_latin_1_is_read_as_windows_1252_with_a_warning(load):
    plan = load(variable=b"\xb0C")

    tank = plan.buses[0].devices[0].points[0]
    assert (tank.unit, tank.device_class, plan.outputs["mqtt"].username) == (
        "°C",
        "temperature",
        "°C",
    )
    warnings = [each for each in plan.warnings if "Windows-1252" in each.message]
    assert [each.place.line for each in warnings] == [2, 12]
    assert "°" not in str(warnings)


def test_a_password_and_a_port_keep_their_bytes(load):
    plan = load(variable=b"\xb0C")

    assert os.fsencode(plan.outputs["mqtt"].password.text) == b"\xb0C"
    assert os.fsencode(plan.buses[0].bus.settings.port) == b"/dev/\xb0C"


def test_the_two_escapes_of_a_json_writer_are_one_character(load):
    plan = load(name=r"Furnace \ud83d\udd25")

    assert plan.buses[0].devices[0].name == "Furnace \N{FIRE}"
    assert not plan.warnings


def test_half_of_such_a_pair_is_replaced_with_a_warning(load):
    plan = load(name=r"Furnace \ud83d")

    assert plan.buses[0].devices[0].name == "Furnace \N{REPLACEMENT CHARACTER}"
    assert [each.place.line for each in plan.warnings] == [10]
