"""Device classes and state classes: what follows from a unit, and what cannot be."""

import pytest

from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError

SITE = """\
version: 1
buses:
  furnace:
    protocol: pbus
    port: /dev/ttyUSB0
    devices:
      das:
        address: 5
        points:
          raw: {source: adc.0}
          it: {%s}
"""
READ = "source: adc.1, "


@pytest.fixture
def classes(tmp_path):
    def classes(keys):
        (tmp_path / "site.yaml").write_text(SITE % keys, "utf-8")
        point = load_site(tmp_path / "site.yaml").buses[0].devices[0].points[1]
        return point.device_class, point.state_class

    return classes


@pytest.mark.parametrize(
    ("keys", "device", "state"),
    [
        (READ + "unit: V", "voltage", "measurement"),
        (READ + "unit: °C", "temperature", "measurement"),
        (READ + "unit: m³/h", "volume_flow_rate", "measurement"),
        (READ + "unit: kWh", "energy", "total_increasing"),
        (READ + "unit: kvarh", None, "total_increasing"),
        (READ + "unit: K", None, "measurement"),
        (READ + "unit: '%'", None, "measurement"),
        (READ + "unit: furlongs", None, "measurement"),
        (READ + "unit: kWh, scale: -1", "energy", "total"),
        ("formula: 100 - raw, unit: kWh", "energy", "total"),
        ("source: link.online", "connectivity", None),
        ("source: link.age", "duration", "measurement"),
        ("source: link.errors", None, "total_increasing"),
        ("source: events.last.time", "timestamp", None),
        ("source: events.last.duration, unit: s", "duration", None),
    ],
)
def test_classes_follow_from_the_unit_and_source(classes, keys, device, state):
    assert classes(keys) == (device, state)


@pytest.mark.parametrize(
    ("keys", "device", "state"),
    [
        (READ + "unit: m³, device_class: water", "water", "total_increasing"),
        (READ + "unit: kWh, device_class: energy_storage", "energy_storage", "measurement"),
        (READ + "unit: kWh, state_class: total", "energy", "total"),
        (READ + "unit: kWh, state_class: measurement", None, "measurement"),
        (READ + "unit: °C, device_class: none", None, "measurement"),
        (READ + "unit: V, state_class: none", "voltage", None),
        (READ + "device_class: power_factor", "power_factor", "measurement"),
        (
            READ + "unit: \N{MICRO SIGN}S/cm, device_class: conductivity",
            "conductivity",
            "measurement",
        ),
        ("formula: raw > 1, device_class: problem", "problem", None),
        ("source: link.online, device_class: none", None, None),
    ],
)
def test_a_stated_class_wins_and_the_other_fits_it(classes, keys, device, state):
    assert classes(keys) == (device, state)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            READ + "unit: V, device_class: temperature",
            "device_class temperature takes °C, °F or K, and this point has the unit 'V'",
        ),
        (READ + "device_class: battery", "takes %, and this point has no unit"),
        (READ + "unit: pH, device_class: ph", "takes no unit, and this point has the unit 'pH'"),
        (
            READ + "unit: kWh, device_class: energy, state_class: measurement",
            "device_class energy takes state_class total_increasing or total, not measurement",
        ),
        (READ + "unit: V, device_class: voltag", "no device_class 'voltag'; did you mean voltage?"),
        (READ + "device_class: door", "door is for a boolean point, and this point is number"),
        ("formula: raw > 1, device_class: voltage", "voltage is for a number point"),
        ("formula: raw > 1, state_class: total", "state_class is for numbers"),
        (READ + "state_class: sum", "measurement_angle or none, not 'sum'"),
        (READ + "unit: rad, state_class: measurement_angle", "takes the unit °"),
    ],
)
def test_an_impossible_combination_is_an_error_with_its_line(classes, keys, message):
    with pytest.raises(SiteError) as caught:
        classes(keys)

    (finding,) = caught.value.findings
    assert finding.place.line == 11
    assert message in finding.message
