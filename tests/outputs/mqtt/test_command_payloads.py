import math

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.core.writes.command_parser import ParsedCommand, parse_command
from bridge.model import Kind


@pytest.mark.parametrize(
    ("payload", "kind", "value", "tag"),
    [
        (b"12.5", Kind.NUMBER, 12.5, None),
        (b" -3\r\n", Kind.NUMBER, -3, None),
        (b"\xef\xbb\xbf1e3", Kind.NUMBER, 1000.0, None),
        (b"ON", Kind.BOOLEAN, True, None),
        (b"false", Kind.BOOLEAN, False, None),
        (b'{"value": "7", "id": [1, {"a": null}]}', Kind.NUMBER, 7, [1, {"a": None}]),
        (b'{"value": 18446744073709551615}', Kind.NUMBER, 2**64 - 1, None),
        ('{"value": "{{ é }}", "id": "\\""}'.encode(), Kind.TEXT, "{{ é }}", '"'),
        (b"ON", Kind.TEXT, "ON", None),
    ],
)
def test_a_command_is_a_bare_value_or_an_object(payload, kind, value, tag):
    command = parse_command(payload, kind)

    assert command == ParsedCommand(value, tag)
    assert type(command.value) is type(value)


@pytest.mark.parametrize("number", ["NaN", "-Infinity", "1e999", '"nan"', '"1_0"', '"٣"', '"1,5"'])
def test_what_is_no_finite_number_is_refused_with_its_id(number):
    payload = f'{{"value": {number}, "id": 7}}'.encode()

    assert parse_command(payload, Kind.NUMBER) == ParsedCommand(None, 7, "expected a finite number")


def test_the_limit_on_size_is_exact():
    assert parse_command(b"1".ljust(1024), Kind.NUMBER) == ParsedCommand(1)
    assert "larger than 1024 bytes" in parse_command(b"1".ljust(1025), Kind.NUMBER).fault


PIECES = ["{", "}", "[", "]", ":", ",", '"value"', '"id"', '"\\ud800"', "1", "e999", "NaN", "null"]
FIELD = st.sampled_from([*PIECES[8:], "1e999", "9" * 400, "[" * 490 + "]" * 490, "[" * 990])


@given(
    st.binary(max_size=20)
    | st.lists(st.sampled_from(PIECES), max_size=12).map(lambda each: "".join(each).encode())
    | st.builds(lambda a, b: f'{{"value":{a},"id":{b}}}'.encode(), FIELD, FIELD),
    st.sampled_from(Kind),
)
def test_any_payload_gives_a_value_or_a_reason_that_can_be_sent_back(payload, kind):
    command = parse_command(payload, kind)

    assert (command.value is None) == bool(command.fault)
    assert not isinstance(command.value, float) or math.isfinite(command.value)
    assert msgspec.json.encode(command)
