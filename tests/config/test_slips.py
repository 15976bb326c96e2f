"""The slips that people make in a site file get the line and the right spelling."""

import pytest

from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError

SITE = """\
version: 1
modbus: {}
buses:
  furnace:
    protocol: pbus
    port: /dev/ttyUSB0
    devices:
      das:
        address: 5
        unit_id: 1
        points:
          speed:
            name: Pump speed
            source: adc.0
            unit: rpm
            register: 0
"""
SECOND_BUS = "buses:\n  kiln: {protocol: pbus, port: /dev/ttyUSB1}\n"


def edited(tmp_path, old, new):
    assert old in SITE
    (tmp_path / "site.yaml").write_text(SITE.replace(old, new))
    return tmp_path / "site.yaml"


@pytest.mark.parametrize(
    ("old", "new", "line", "advice"),
    [
        ("        unit_id", "         unit_id", 10, "indented by 9 spaces"),
        ("    port", "\tport", 6, "spaces, not tabs"),
        ("unit: rpm", "unit: %", 15, 'unit: "%"'),
        ("address: 5", "address 5", 9, "colon"),
        ("unit_id", "slave_id", 10, "did you mean unit_id"),
        ("register: 0", "register: 40001", 16, "for 40001 write 0"),
    ],
)
def test_an_error_shows_its_line_and_what_to_type(tmp_path, old, new, line, advice):
    with pytest.raises(SiteError) as error:
        load_site(edited(tmp_path, old, new))
    finding = next(each for each in error.value.findings if advice in each.message)
    assert finding.place.line == line
    assert f"{line} | " in finding.detail


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("/dev/ttyUSB0", "COM3", "a name from Windows"),
        ("/dev/ttyUSB0", "moxa:4001", "socket://HOST:PORT"),
        ("buses:\n", SECOND_BUS, "may be another bus"),
        ("modbus: {}\n", "", "modbus"),
        ("Pump speed", "Pump #2 speed", "quotes"),
    ],
)
def test_what_loads_but_is_unlikely_to_be_meant_gets_a_warning(tmp_path, old, new, advice):
    assert not load_site(edited(tmp_path, old, old)).warnings
    assert any(advice in each.message for each in load_site(edited(tmp_path, old, new)).warnings)
