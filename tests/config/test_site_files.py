"""Site files: what they mean, and every mistake with its line."""

import json
import textwrap

import jsonschema
import pytest
from ruamel.yaml import YAML

from bridge.config.load import load_site
from bridge.config.parsing import yaml_file
from bridge.config.parsing.diagnostics import SiteError
from bridge.config.planning.profiles import SHIPPED
from bridge.config.schema import site_schema

HEAD = """\
version: 1
modbus:
buses:
  furnace:
    protocol: pbus
    port: /dev/ttyUSB0
    devices:
      das:
        address: 5
        unit_id: 1
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "site.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_site(tmp_path / "site.yaml")

    return load


def with_points(points, device=""):
    """The points begin on line 13."""
    return f"{HEAD}        {device}\n        points:\n{textwrap.indent(points, ' ' * 10)}\n"


def points_of(plan):
    return {point.key: point for point in plan.buses[0].devices[0].points}


def mistakes(load, text):
    with pytest.raises(SiteError) as caught:
        load(text)
    return [(finding.place.line, finding.message) for finding in caught.value.findings]


def test_every_mistake_is_reported_at_once_with_its_line(load, monkeypatch):
    monkeypatch.delenv("NO_SUCH_VARIABLE", raising=False)
    found = mistakes(
        load,
        with_points(
            "a: {source: adc.0, register: 0, scael: 2}\n"
            "b: {source: adc.1, register: 1}\n"
            "b: {source: adc.2}\n"
            "c: {source: adc.8}\n"
            "d: {formula: e + 1}\n"
            "e: {formula: d * 2}\n"
            'f: {source: adc.3, name: "${NO_SUCH_VARIABLE}"}',
            device="poll: 5ms",
        ),
    )
    expected = [
        (11, "19200 baud"),
        (13, "unknown key 'scael'; did you mean scale?"),
        (14, "furnace/das/b overlaps furnace/das/a"),
        (15, "duplicate key 'b': also on line 14"),
        (16, "unknown source 'adc.8'"),
        (17, "cycle: d -> e -> d"),
        (19, "the environment variable NO_SUCH_VARIABLE is not set"),
    ]
    assert [line for line, _ in found] == [line for line, _ in expected]
    for (_, message), (_, part) in zip(found, expected, strict=True):
        assert part in message.replace("19,200", "19200")


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ("p: {}", "either a source or a formula"),
        ("p: {source: adc.0, formula: q}", "either a source or a formula"),
        ("печь: {source: adc.0}", "a point's key"),
        ("+/#: {source: adc.0}", "a point's key"),
        ("status: {source: adc.0}", "reserved"),
        ("p: {source: adc.0, writable: true}", "cannot be written"),
        ("p: {source: adc.0, max: 5}", "use valid"),
        ("p: {source: dac, writable: maybe}", "expected true or false"),
        ("p: {source: dac, max: 5000}", "beyond the output's 0 to 4095"),
        ("p: {source: dac, feedback: nothing}", "no point 'nothing'"),
        ("p: {source: adc.0, scale: 0}", "other than 0"),
        ("p: {source: adc.0, scale: .nan}", "expected a number"),
        ("p: {source: adc.0, scale: 2, range: {raw: [0, 1], value: [0, 2]}}", "not both"),
        ("p: {source: adc.0, valid: [5, 1]}", "in that order"),
        ("p: {source: adc.0, register: 16383}", "past the last one"),
        ("p: {source: adc.0, register: 40001}", "from 0 to 16,383"),
        ("p: {source: adc.0, bit: 0}", "bit is for booleans"),
        ("p: {source: adc.0, register: 0, type: string}", "a numeric type"),
        ("p: {source: adc.0, stale_after: 5}", "with its unit"),
        ("p: {source: adc.0, stale_after: 1:20}", "with its unit"),
        ("p: {source: link.speed}", "link.online"),
        ("p: {formula: 1 + 2}", "uses no point"),
        ("p: {formula: p ^ 2}", "write a power as **"),
        ("p: {formula: p.real}", "only numbers, points"),
        ("p: {formula: \"__import__('os')\"}", "no function __import__"),
        (f"p: {{formula: {'-' * 500}p}}", "nested more than"),
        ("p: {source: !!python/name:os.system adc.0}", "tags"),
    ],
)
def test_a_wrong_point_is_refused_with_its_cause(load, point, message):
    ((line, said),) = mistakes(load, with_points(point))
    assert line == 13
    assert message in said


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("", 1, "beginning with version: 1"),
        (HEAD.replace("version: 1", "version: 2"), 1, "reads version 1, not 2"),
        (HEAD.replace("version: 1\n", ""), 1, "add version: 1"),
        (HEAD.replace("pbus", "canbus"), 5, "unknown protocol 'canbus'"),
        (HEAD.replace("    port", "\tport"), 6, "spaces, not tabs"),
        (HEAD.replace("/dev/ttyUSB0", "rfc2217://server:7000"), 6, "ninth bit"),
        (HEAD.replace("/dev/ttyUSB0", "http://server"), 6, "expected a device path"),
        (HEAD + "        profile: pbus/furnace\n", 11, "did you mean pbus/furnace-das?"),
        (HEAD + "      twin: {address: 5}\n", 11, "address"),
        (HEAD + "  second: {protocol: pbus, port: /dev/../dev/ttyUSB0}\n", 11, "already uses"),
        (HEAD + "mqtt: {url: 'mqtt://user:hunter2@broker'}\n", 11, "username and password"),
        (HEAD + "http: {listen: '127.0.0.1:5020'}\n", 11, "modbus already listens"),
        (HEAD + "x: " + "[" * 40 + "]" * 40, 11, "nested more than 32"),
    ],
)
def test_a_wrong_site_is_refused_with_its_cause(load, text, line, message):
    ((at, said),) = mistakes(load, text)
    assert at == line
    assert message in said
    assert "hunter2" not in said


def test_a_file_that_expands_without_bound_is_refused(load):
    levels = [f"l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 10)}]" for n in range(1, 20)]
    ((_, said),) = mistakes(load, "\n".join(["l0: &l0 [x]", *levels]))
    assert f"more than {yaml_file.MAX_NODES:,}" in said


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "site.yaml").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(SiteError, match="larger than 32 MiB"):
        load_site(tmp_path / "site.yaml")


def test_yaml_is_read_as_version_1_2(load):
    point = points_of(load(with_points("on: {source: adc.0, register: 010, name: NO, unit: 1.10}")))
    assert (point["on"].registers.address, point["on"].name, point["on"].unit) == (10, "NO", "1.10")


def test_a_site_overrides_its_profile_key_by_key(load):
    points = points_of(
        load(
            with_points(
                "heater_voltage: {range: {raw: [0, 100], value: [0, 50]}}\n"
                "temperature: null\n"
                "extra: {source: version}",
                device="profile: pbus/furnace-das",
            )
        )
    )
    heater = points["heater_voltage"]
    assert (heater.scale, heater.offset, heater.unit, heater.registers.address) == (0.5, 0, "V", 14)
    assert "temperature" not in points
    assert "extra" in points
    assert not points["power_level"].writable


def test_a_mistake_in_a_profile_names_the_profile(load, tmp_path):
    (tmp_path / "own.yaml").write_text("version: 1\npoints:\n  p: {source: nothing}\n")
    with pytest.raises(SiteError, match=r"own\.yaml:3: p: unknown source"):
        load(HEAD + "        profile: own.yaml\n")


def test_variables_and_paths_are_resolved(load, tmp_path, monkeypatch):
    monkeypatch.setenv("NODE", "7")
    plan = load(HEAD.replace("address: 5", "address: ${NODE}") + "state_dir: ${UNSET_DIR:-var}\n")
    assert plan.buses[0].bus.devices[0].settings.address == 7
    assert plan.state_dir == tmp_path / "var"


@pytest.mark.parametrize(
    ("device", "least", "most"),
    [("poll: 10s", 30, 33), ("poll: 0s", 2, 3), ("stale_after: 5s", 5, 5)],
)
def test_stale_after_is_three_periods_and_the_retries(load, device, least, most):
    assert (
        least <= points_of(load(with_points("p: {source: adc.0}", device)))["p"].stale_after <= most
    )


@pytest.mark.parametrize("ends", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_make_no_difference(load, encoding, ends):
    text = with_points("p: {source: adc.0, unit: °C}").replace("\n", ends)
    plan = load(text.encode(encoding))
    assert (points_of(plan)["p"].unit, plan.warnings) == ("°C", ())


def test_a_guessed_code_page_is_called_a_guess_and_a_foreign_one_refused(load):
    plan = load(with_points("p: {source: adc.0, name: Süd}").encode("cp1252"))
    assert points_of(plan)["p"].name == "Süd"
    assert "site.yaml:13: warning: not UTF-8, so guessing" in str(plan.warnings[0])
    ((line, said),) = mistakes(load, with_points("p: {source: adc.0, name: Печь}").encode("cp1251"))
    assert (line, "save the file as UTF-8" in said) == (13, True)


@pytest.mark.parametrize("site", sorted(SHIPPED.glob("sites/*.yaml")), ids=lambda path: path.stem)
def test_a_shipped_site_passes_check_and_the_schema(site):
    assert load_site(site).buses
    jsonschema.validate(YAML(typ="safe", pure=True).load(site), site_schema())


def test_no_shipped_profile_makes_anything_writable():
    profiles = [path for path in SHIPPED.glob("*/*.yaml") if path.parent.name != "sites"]
    assert profiles
    for path in profiles:
        assert '"writable"' not in json.dumps(YAML(typ="safe", pure=True).load(path))


@pytest.mark.parametrize("point", ["{scael: 2}", "{type: float16}", "{register: -1}"])
def test_the_schema_finds_simple_mistakes(point):
    site = YAML(typ="safe", pure=True).load(with_points(f"p: {point}"))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(site, site_schema())


def test_a_writable_point_on_a_bus_that_only_listens_is_pointed_out(load):
    text = (SHIPPED / "sites" / "spiral.yaml").read_text()
    plan = load(text.replace("protocol: spiral", "protocol: spiral\n    mode: listen"))
    assert plan.buses[0].bus.settings.read_only
    assert "pump_1: bus water only listens" in str(plan.warnings[0])
