"""The keys that say how an output is commanded, in a site file and in a point list."""

import struct

import pytest

from bridge.config.load import load_site
from bridge.core.points.scaling import to_raw
from bridge.model import UserError
from bridge.model.rounding import shortest_float32
from tests.support.core_fixture import Rig, scripted_protocol


def load(directory, points):
    with scripted_protocol():
        return load_site(Rig(directory, points).site)


def points_of(plan):
    return {point.key: point for point in plan.buses[0].devices[0].points}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("source: n, write_mode: latest", "write_mode is for outputs"),
        ("source: dac, write_mode: newest", "one of"),
        ("source: dac, safe_value: 0", "needs safe_after"),
        ("source: dac, safe_after: 5s", "needs a safe_value"),
        ("source: dac, safe_value: 0, safe_after: never", "above 0"),
        ("source: dac, safe_value: 5000, safe_after: 5s", "above the maximum, 4095"),
        ("source: dac, safe_value: off, safe_after: 5s", "expected a number"),
        ("source: dac, safe_value: 3, step: 2, safe_after: 5s", "not on a step"),
        ("source: relay, safe_value: 2, safe_after: 5s", "expected true or false"),
    ],
)
def test_a_mistake_is_named(tmp_path, keys, message):
    with pytest.raises(UserError, match=message):
        load(tmp_path, f"p: {{{keys}}}")


def test_a_point_list_has_the_keys_too(tmp_path):
    (tmp_path / "list.csv").write_text(
        "point;source;writable;write_mode;safe_value;safe_after;restore;scale\n"
        "a;set;x;Changes;0,5;1,5s;WAHR;0,1\nb;relay;x;;FALSCH;5s;no\n"
        "c;label;x;;Stop 1;5s;\nd;pulse;x;;;;\ne;relay.2;x;;Off;5s;\n"
    )
    site = Rig(tmp_path, "").site
    site.write_text(site.read_text().replace("points:", "points: list.csv"))
    with scripted_protocol():
        points = points_of(load_site(site)).values()
    assert [(p.write_mode, p.safe_value, p.safe_after, p.restore) for p in points] == [
        ("changes", 0.5, 1.5, True),
        ("ordered", False, 5, False),
        ("ordered", "Stop 1", 5, False),
        ("each", None, None, False),
        ("ordered", False, 5, False),
    ]


@pytest.mark.parametrize(("keys", "warns"), [("", True), ("max: 75", False), ("max: 76", True)])
def test_two_points_of_one_output_with_other_limits_get_a_warning(tmp_path, keys, warns):
    plan = load(
        tmp_path,
        "counts: {source: dac, writable: true, max: 3000}\n"
        f"percent: {{source: dac, writable: true, scale: 0.025, {keys}}}",
    )
    assert any("counts writes dac too" in str(each) for each in plan.warnings) == warns


def test_a_float32_that_is_a_last_bit_off_is_taken_for_its_step(tmp_path):
    plan = load(tmp_path, "p: {source: set, writable: true, min: 0, max: 399.9, step: 0.1}")
    point, (tenth,) = points_of(plan)["p"], struct.unpack("f", struct.pack("f", 0.1))
    for tenths in range(4000):
        assert to_raw(point, shortest_float32(tenths * tenth)) == pytest.approx(tenths / 10, 1e-12)
    for value in (20.35, 20.301, 0.001):
        with pytest.raises(ValueError, match="not on a step"):
            to_raw(point, value)
