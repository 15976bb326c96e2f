"""The bit operators, and `quality()`."""

import pytest

from bridge.config.formula import parse_formula
from bridge.model import messages
from tests.support.core_fixture import Rig
from tests.support.waiting import until


@pytest.mark.parametrize(
    ("text", "value", "result"),
    [
        ("v << 2 | 1", 1234, 4937),
        ("v << 3", True, 8),
        ("round(v) << 1", 2.2, 4),
        ("v & 6", 7.0, 6),
        ("1 << v", 64, 2**64),
        ("1 << v", 65, None),
        ("1 << v", 10**12, None),
        ("1 << v", -1, None),
        ("v << 1", 1.5, None),
    ],
)
def test_bit_operators_take_whole_numbers(text, value, result):
    assert parse_formula(text).evaluate({"v": value}) == result


@pytest.mark.parametrize("text", ["quality()", "quality(a, b)", "quality(a + 1)", "quality(1)"])
def test_quality_takes_one_key(text):
    with pytest.raises(ValueError, match="the key of one point"):
        parse_formula(text)


def test_a_quality_code_follows_its_point_and_is_itself_always_good(tmp_path):
    points = """
    v: {source: n, stale_after: 100s, valid: [0, 10]}
    label: {source: t}
    q: {formula: quality(v), stale_after: 1ms}
    word: {formula: quality(label) << 4 | q}
    """
    with Rig(tmp_path, points) as rig:
        assert rig.state("q") == (0, "good")
        rig.report({"n": 1, "t": "text"})
        assert rig.state("word") == (0x11, "good")
        rig.report({"n": 11})
        assert rig.state("q") == (5, "good")
        rig.report({"n": 1}, age=99.9)
        until(lambda: rig.state("q") == (3, "good"))
        rig.feed(messages.PortState(False))
        assert rig.state("word") == (0x44, "good")


def test_a_formula_that_also_uses_the_value_cannot_hide_its_quality(tmp_path):
    points = """
    v: {source: n}
    w: {source: n.w}
    hidden: {formula: v if quality(v) == 1 else 0}
    gated: {formula: w * (quality(v) == 1)}
    """
    with Rig(tmp_path, points) as rig:
        rig.report({"n.w": 7})
        assert rig.state("hidden") == (None, "unknown")
        assert rig.state("gated") == (0, "good")
