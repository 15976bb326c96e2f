"""The key `states`, and the names as commands."""

import pytest

from bridge.config.load import load_site
from bridge.core.writes.command_parser import parse_command
from bridge.model import UserError
from tests.support.core_fixture import Rig, scripted_protocol


def plan(directory, keys):
    with scripted_protocol():
        site = load_site(Rig(directory, f"p: {{{keys}}}").site)
    return site.buses[0].devices[0].points[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("source: t, states: {0: a}", "this point is text"),
        ("source: b, states: {2: a}", "its states are 0 and 1"),
        ("source: n, states: {stopped: 0}", "expected a whole number"),
        ("source: n, states: {0.5: half}", "expected a whole number"),
        ("source: n, states: [a, b]", "expected a block"),
        ("source: n, states: {0: Idle, 1: idle}", "0 and 1 have the same name"),
        ("source: n, states: {1: a, 0x01: b}", "a number is given twice"),
        ("source: n, states: {0: ' '}", "0 has no name"),
        ('source: n, states: {0: "a\\nb"}', "one line"),
        ("source: n, states: {1: 50}", "taken for a value other than 1"),
        ("source: b, states: {0: true}", "taken for a value other than 0"),
        ("source: n, deadband: 2, states: {0: a}", "hide a change of state"),
    ],
)
def test_a_mistake_is_named(tmp_path, keys, message):
    with pytest.raises(UserError, match=message):
        plan(tmp_path, keys)


def test_only_a_listed_whole_number_has_a_name(tmp_path):
    states = plan(tmp_path, "source: n, states: {1: on, 0: off, -1: Störung}").states
    names = [states.name_of(value) for value in (0, 1.0, True, -1, 2, 0.5, None)]
    assert names == ["off", "on", "on", "Störung", None, None, None]


@pytest.mark.parametrize(
    ("payload", "value"),
    [(b"running", 2), (b" RUNNING\n", 2), (b'{"value": "off"}', 5), (b"{x}", 3), (b"7", 7)],
)
def test_a_name_is_a_command(tmp_path, payload, value):
    point = plan(tmp_path, "source: dac, states: {2: running, 3: '{x}', 5: off}")
    command = parse_command(payload, point.kind, point.states)
    assert (command.value, type(command.value)) == (value, int)


def test_an_unknown_word_is_told_the_names(tmp_path):
    point = plan(tmp_path, "source: relay, states: {0: shut, 1: open}")
    assert parse_command(b"open", point.kind, point.states).value is True
    assert "the states shut, open" in parse_command(b"ajar", point.kind, point.states).fault


def test_a_safe_value_may_be_a_name(tmp_path):
    keys = "source: dac, writable: true, states: {3: off}, safe_value: off, safe_after: 5s"
    assert plan(tmp_path, keys).safe_value == 3
