import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.serialpower import sources
from adapters.serialpower.codec import MAX_NOISE_BYTES, Message, Noise, Parser
from tests.support.feeding import feed_every_way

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
        assert len(reader.pending) <= 5
    raws = [f.raw if isinstance(f, Noise) else f.encode() for f in found + reader.flush()]
    assert b"".join(raws) == b"".join(pieces)
    assert all(len(raw) <= MAX_NOISE_BYTES + 4 for raw in raws)
