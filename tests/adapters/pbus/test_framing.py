"""Packets among the bytes that RS-485 drivers leave when they turn on and off."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.pbus.protocol.codec import Damaged, Packet
from adapters.pbus.protocol.framing import CutOff, FrameFinder, Stray

GET_REPLY = "0C 60 12 34 56 78 9A BC DE F0 01 80 0F FF CD"
STRAYS = [bytes(run) for size in range(4) for run in itertools.product(b"\x00\xff", repeat=size)]


def frames(data, piece, wanted=lambda packet: False):
    finder = FrameFinder()
    pieces = [data[start : start + piece] for start in range(0, len(data), piece)]
    return [frame for each in pieces for frame in finder.feed(each, wanted)], finder.flush()


def packets(found):
    return [frame.encode() for frame in found if not isinstance(frame, Stray)]


@pytest.mark.parametrize("piece", [1, 2, 99])
@pytest.mark.parametrize(
    "text",
    [
        GET_REPLY,
        "00 60 A0",
        "00 61 9F",
        "02 6F 00 90 FF",
        "02 6F 00 8F 00",
        # With an FF before it, the first 18 bytes of this one also have a good checksum.
        "0F 60" + " 00" * 14 + " 92 FF",
    ],
)
def test_a_reply_is_found_at_once_between_any_strays(text, piece):
    reply = bytes.fromhex(text)
    for before, after in itertools.product(STRAYS, STRAYS):
        at_once, at_the_end = frames(before + reply + after, piece)
        assert (packets(at_once), packets(at_the_end)) == ([reply], [])


@pytest.mark.parametrize("text", ["01 FF 05 FB", "00 01 FF", "00 80 80"])
def test_a_reply_with_a_code_of_the_nodes_own_is_found_too(text):
    reply = bytes.fromhex(text)
    for before in STRAYS:
        at_once, _ = frames(before + reply, 1, lambda packet: packet.encode() == reply)
        assert packets(at_once) == [reply]


def test_a_stray_zero_and_a_request_make_no_reply():
    # 00 F0 10 has a good checksum.
    at_once, _ = frames(bytes.fromhex("00 F0 10 00"), 1)
    assert at_once == [Stray(b"\0"), Packet(15, 0x10)]


@given(st.lists(st.sampled_from([0x00, 0xFF]), max_size=80), st.integers(1, 20))
def test_strays_alone_never_make_a_packet(strays, piece):
    at_once, at_the_end = frames(bytes(strays), piece, lambda packet: True)
    assert not packets(at_once + at_the_end)


def test_no_packet_is_taken_from_inside_a_damaged_one():
    damaged = bytes.fromhex("06 60 11 00 60 A0 22 33 00")
    assert frames(damaged, 1, lambda packet: True) == ([Damaged(damaged)], [])


def test_what_is_left_is_named():
    assert frames(bytes.fromhex("00 60 A1"), 1) == ([], [Damaged(bytes.fromhex("00 60 A1"))])
    assert frames(bytes.fromhex("FF 0C 60"), 1) == ([], [Stray(b"\xff"), CutOff(b"\x0c\x60")])


@given(st.lists(st.sampled_from(b"\x00\xff\x01\x60\xa0\xf0\x10"), max_size=60), st.integers(1, 9))
def test_every_byte_is_accounted_for(data, piece):
    found = itertools.chain(*frames(bytes(data), piece))
    raws = [frame.encode() if isinstance(frame, Packet) else frame.raw for frame in found]
    assert b"".join(raws) == bytes(data)
