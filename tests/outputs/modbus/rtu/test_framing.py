"""The frame reader, on literal bytes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.outputs.modbus.rtu.framing import MAX_UNDECIDED, Damage, Frame, FrameReader, encode
from tests.support.rtu import framed
from tests.support.stream_parsers import feed_every_way

READ = bytes.fromhex("01 03 0000 000A C5CD")
READ_FRAME = Frame(1, bytes.fromhex("03 0000 000A"), is_request=True)


def reader():
    return FrameReader(lambda unit_id: unit_id == 1)


def everything_in(data):
    frames = reader()
    return frames.feed(data) + frames.flush()


def test_the_crc_is_sent_low_byte_first():
    assert encode(1, READ_FRAME.pdu) == framed("01 03 0000 000A") == READ
    assert encode(2, b"\x07") == bytes.fromhex("02 07 41 12")


def test_requests_are_found_among_other_slaves_traffic_however_the_bytes_are_cut():
    others = framed("09 03 0000 0002") + framed("09 03 04 0001 0002") + framed("08 83 02")
    write = framed("01 10 0005 0001 02 004D")
    found = feed_every_way(reader, others + READ + write, trailing=READ[:3])
    assert [(frame.unit_id, frame.is_request) for frame in found] == [
        (9, True),
        (9, False),
        (8, False),
        (1, True),
        (1, True),
    ]
    assert found[-1].pdu == bytes.fromhex("10 0005 0001 02 004D")


@pytest.mark.parametrize("stray", [b"\x00", b"\xff", b"\xff\x00"])
def test_the_bytes_of_a_driver_that_turns_round_are_passed_over(stray):
    assert everything_in(stray + READ + stray) == [READ_FRAME]


def test_a_request_after_damage_is_found_once_the_line_is_silent():
    frames = reader()
    assert frames.feed(b"\x55\x13\x77" + READ) == []
    assert frames.flush() == [Damage(b"\x55\x13\x77"), READ_FRAME]


def test_a_request_within_the_data_of_a_damaged_frame_is_no_request():
    carrier = bytearray(framed("09 03 08" + framed("01 06 0005 0001").hex()))
    carrier[-1] ^= 0x10
    assert everything_in(bytes(carrier)) == [Damage(bytes(carrier))]


def test_no_single_wrong_bit_leaves_a_frame():
    for bit in range(8 * len(READ)):
        damaged = (int.from_bytes(READ) ^ 1 << bit).to_bytes(len(READ))
        assert not any(isinstance(item, Frame) for item in everything_in(damaged))


def test_endless_noise_is_not_hoarded():
    frames = reader()
    dropped = sum(len(item.data) for _ in range(100) for item in frames.feed(b"\x55" * 100))
    assert dropped == 10_000 - MAX_UNDECIDED


@given(st.lists(st.binary(max_size=12) | st.just(READ), max_size=8))
def test_every_frame_that_is_found_was_on_the_line_with_its_crc(pieces):
    data = b"".join(pieces)
    for item in everything_in(data):
        if isinstance(item, Frame):
            assert framed((bytes([item.unit_id]) + item.pdu).hex()) in data
