import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.pqm.tools.trace_decoder import PqmDecoder
from tests.adapters.pqm.benches import bus_of

BUS = bus_of(("result.0.float32", "selftest.8", "version"))


def decode(*traffic):
    decoder = PqmDecoder(BUS)
    pieces = [(direction, bytes.fromhex(data)) for direction, data in traffic]
    found = [frame for piece in pieces for frame in decoder.feed(1.0, *piece)]
    return found + decoder.feed(9.0, "rx", b"")


def test_traffic_is_put_in_words_even_when_the_greeting_was_missed():
    frames = decode(
        ("tx", "0004 0003 0008"),
        ("rx", "0000 0004 3530 3030"),
        ("tx", "0005 0003 0000"),
        ("rx", "0081"),
        ("tx", "0005 0004 0000 0002"),
        ("rx", "0000 0004 43"),
        ("rx", "66 8000"),
        ("tx", "0002 0002"),
        ("rx", "0000 0005 0d5a 8180"),
    )
    assert [frame.text for frame in frames] == [
        *("self-test 8", '"5000"'),
        *("measurements from word 0", "the command is too short (code 81)"),
        *("measurements from word 0, 2 words", "2 words"),
        *("get clock", "bad reply: cut off after 8 bytes"),
    ]
    values = [values for frame in frames for _, values in frame.readings]
    assert values == [{"selftest.8": 5000}, {"result.0.float32": 230.5}]


@pytest.mark.parametrize("code", ["0008", "000a", "000c", "000e"])
@pytest.mark.parametrize(
    "directions", [("tx",), ("tx", "rx"), ("rx",)], ids=["sent", "echoed", "overheard"]
)
@pytest.mark.parametrize("rest", ["", "0000 0001 0000"], ids=["cut off", "whole"])
def test_a_password_never_shows_in_a_trace(code, directions, rest):
    frames = decode(*((direction, f"{code} 0007 c0de f00d {rest}") for direction in directions))
    assert len(frames) == len(directions)
    for frame in frames:
        assert not set(frame.data) & set(bytes.fromhex("c0de f00d"))
        assert not any(part in frame.text.lower() for part in ("c0de", "49374", "61453"))


COMMANDS = [f"000{code:x}0002" for code in range(16)] + ["000400030008", "000500030000"]
REPLIES = st.builds(
    lambda head, rest: head + rest.hex(),
    st.sampled_from(["", "0010", "00000003", "00000005"]),
    st.binary(max_size=6),
)


@given(
    st.lists(
        st.tuples(st.sampled_from(["tx", "rx"]), st.sampled_from(COMMANDS) | REPLIES), max_size=8
    )
)
def test_every_byte_of_any_traffic_is_accounted_for(traffic):
    assert sum(len(f.data) for f in decode(*traffic)) == sum(len(d) // 2 for _, d in traffic)
