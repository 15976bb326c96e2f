import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.serialpower import sources
from adapters.serialpower.protocol.codec import MAX_NOISE_BYTES, Message, Noise, Parser
from tests.support.stream_parsers import feed_every_way

SLOT = "00 FA 0B 28 01"  # with the invented 250 for availableTimeSlot


def parser():
    return Parser(urgent={250, 251, 254})


def frames(text):
    return feed_every_way(parser, bytes.fromhex(text), trailing=b"\0\xfa")


def test_a_message_is_an_interrupt_then_called_caller_high_and_low():
    assert Message(2, 11, 0x01, 0x59).encode() == bytes.fromhex("00 02 0B 01 59")
    assert Message(251, 7).encode() == bytes.fromhex("00 FB 07 FF FF")


@pytest.mark.parametrize(
    ("name", "value"), [("word", 0xFF5E), ("signed", -162), ("high", 255), ("low", 0x5E)]
)
def test_the_data_is_high_byte_first(name, value):
    assert sources.value(Message(2, 11, 0xFF, 0x5E), name) == value


def test_zeros_in_the_data_are_no_interrupts():
    assert frames(f"00 02 0B 00 00 {SLOT}") == [Message(2, 11, 0, 0), Message(250, 11, 40, 1)]


def test_a_user_message_waits_for_silence_but_an_offer_does_not():
    reader = parser()
    assert reader.feed(bytes.fromhex(f"{SLOT} 00 02 0B 01 59")) == [Message(250, 11, 40, 1)]
    assert reader.flush() == [Message(2, 11, 1, 0x59)]
    assert reader.is_idle


@pytest.mark.parametrize("junk", ["00", "00 02", "00 02 0B", "00 02 0B 01", "55 AA", "02 0B 01 59"])
def test_a_cut_off_message_borrows_no_bytes_and_the_next_is_read(junk):
    assert frames(f"{junk} {SLOT}") == [Noise(bytes.fromhex(junk)), Message(250, 11, 40, 1)]


def test_a_stray_interrupt_does_not_hide_an_offer_that_ends_in_zero():
    assert frames("00 00 FA 0B 28 00") == [Noise(b"\0"), Message(250, 11, 40, 0)]


def test_a_message_with_a_byte_too_many_is_noise():
    reader, raw = parser(), bytes.fromhex("00 02 0B 77 01 59")
    assert reader.feed(raw) + reader.flush() == [Noise(raw)]


@given(st.lists(st.lists(st.sampled_from([0, 0, 2, 11, 250, 255]), max_size=90).map(bytes)))
def test_every_byte_comes_out_once_and_little_is_held(pieces):
    reader, found = parser(), []
    for piece in pieces:
        found += reader.feed(piece)
        assert len(reader.pending) <= 6
    raws = [f.raw if isinstance(f, Noise) else f.encode() for f in found + reader.flush()]
    assert b"".join(raws) == b"".join(pieces)
    assert all(len(raw) <= MAX_NOISE_BYTES + 4 for raw in raws)


def in_slot_of(process, text, urgent=(250, 251, 254), data_bytes=2):
    """The messages among some bytes, however they are split, once silence has followed them."""
    data, results = bytes.fromhex(text), []
    for cut in range(len(data)):
        reader = Parser(urgent, data_bytes=data_bytes)
        reader.expected_caller = process
        found = reader.feed(data[:cut]) + reader.feed(data[cut:]) + reader.flush()
        results.append([frame.body.hex(" ") for frame in found if isinstance(frame, Message)])
    assert all(result == results[0] for result in results)
    return results[0]


@pytest.mark.parametrize("before", ["", "00", "ff"])
@pytest.mark.parametrize("after", ["", "00", "ff"])
@pytest.mark.parametrize("data", ["01 59", "01 00", "01 ff", "00 00", "ff ff", "0b 00"])
def test_a_stray_byte_on_either_side_leaves_the_message_as_it_was(before, after, data):
    assert in_slot_of(11, f"{before} 00 02 0b {data} {after}") == [f"02 0b {data}"]


@pytest.mark.parametrize(
    ("heard", "read"),
    [
        ("00 00 0b 01 59", ["00 0b 01 59"]),
        ("00 00 0b 01 59 ff", ["00 0b 01 59"]),
        ("00 00 0b 0b 59", ["00 0b 0b 59"]),
        ("00 00 0b 0b 01 59", ["0b 0b 01 59"]),
        ("00 00 0b 0b 01 00", []),
        ("00 00 0b 0b 01 ff", []),
    ],
)
def test_a_message_to_process_0_is_told_from_a_stray_zero_or_else_dropped(heard, read):
    assert in_slot_of(11, heard) == read


def test_a_stray_zero_makes_no_offer_of_a_reply_where_0_is_the_id_of_a_slot():
    assert in_slot_of(11, "00 00 0c 0b 01 59", urgent=(0, 1)) == ["0c 0b 01 59"]
    assert in_slot_of(None, "00 00 00 0b 14 01", urgent=(0, 1)) == ["00 0b 14 01"]


def test_a_longer_message_has_its_extra_data_last_and_unused_bytes_are_255():
    assert Message(251, 7).padded(4).encode() == bytes.fromhex("00 FB 07 FF FF FF FF")
    assert Message.with_data(13, 20, b"\1\2\3").padded(4).body == bytes.fromhex("0D 14 01 02 03 FF")
    assert in_slot_of(11, "00 02 0b 01 00 00 04", data_bytes=4) == ["02 0b 01 00 00 04"]
    assert in_slot_of(11, "00 02 0b 01 59", data_bytes=4) == []


@pytest.mark.parametrize(
    ("name", "value"),
    [("word", 0x0102), ("word1", 0x02FF), ("byte2", 255), ("byte3", 0x5E), ("signed2", -162)],
)
def test_later_data_is_named_by_the_position_of_its_first_byte(name, value):
    assert sources.value(Message.from_body(bytes.fromhex("02 0B 01 02 FF 5E")), name) == value
