"""What `trace` shows, with and without a dialect."""

import itertools

import msgspec
import pytest

from adapters.spiral.simulator import INVENTED
from adapters.spiral.simulator.station import frame
from adapters.spiral.tools.trace_decoder import SpiralDecoder
from tests.adapters.spiral.sites import binary, bus_of, station


def traced(*frames):
    decoder = SpiralDecoder(bus_of(dialect=None, mode="listen"))
    return [each.text for each in decoder.feed(0, "rx", b"".join(frames))]


@pytest.mark.parametrize(
    ("parity", "width", "digits"),
    [*itertools.product(["even", "odd", "mark", "none"], [1, 2, 3, 4], [2, 4])],
)
def test_the_trace_finds_any_envelope_among_noise_and_damage(parity, width, digits):
    dialect = msgspec.structs.replace(
        INVENTED, parity=parity, address_digits=width, checksum_digits=digits
    )
    frames = [b"\x13\xc0\x07\r", b"@0100A0\xb3\r"]
    for address in (1, 2):
        frames += frame(dialect, address, 15, "A"), frame(dialect, 15, address, "A12340FF0")
    assert traced(*frames)[-1].endswith(
        f"parity: {parity.replace('none', 'none or space')}, checksum_digits: {digits}, "
        f"address_digits: {width}, central: 0x{15:0{width}X})"
    )


@pytest.mark.parametrize("parity", ["even", "odd", "mark", "space", "none"])
@pytest.mark.parametrize(
    ("order", "keys"),
    [
        (None, "checksum_bytes: 1"),
        ("high_first", "checksum_bytes: 2, checksum_order: high_first"),
        ("low_first", "checksum_bytes: 2, checksum_order: low_first"),
    ],
)
def test_the_trace_finds_a_binary_checksum_even_where_it_looks_like_a_flag(parity, order, keys):
    dialect, frames = binary(parity, order), []
    # The low byte of the sum is a CR in the first frame, an @ in the third, and CE in the last.
    for address, request, reply in ((0x84, "A", "A1234"), (1, "RB887D", "D0180")):
        frames += frame(dialect, address, 0, request), frame(dialect, 0, address, reply)
    texts = traced(*frames)
    assert len(texts) == 4
    assert texts[-1].endswith(
        f"all fit parity: {parity}, {keys}, address_digits: 2, central: 0x00)"
    )


def test_a_frame_that_fits_another_checksum_by_chance_does_not_spoil_the_verdict():
    good = [frame(INVENTED, 1, 0, "D"), frame(INVENTED, 0, 1, "D00"), frame(INVENTED, 0, 2, "D00")]
    assert traced(frame(binary("even"), 1, 0, "A"), *good)[-1].endswith(
        "most fit parity: even, checksum_digits: 2, address_digits: 2, central: 0x00)"
    )


def test_the_trace_leaves_open_what_the_frames_leave_open():
    (text,) = traced(frame(INVENTED, 0x10, 0x23, "D00"))
    assert text.endswith("address_digits: 1 or 2 or 3)")
    _, text = traced(frame(INVENTED, 1, 0, "D"), frame(INVENTED, 0, 1, "D00"))
    assert text.endswith("central: 0x00 or 0x01)")


def test_the_trace_says_so_when_the_checksum_is_spelled_in_a_way_that_it_does_not_know():
    assert traced(b"@0100A258\r") == [
        "@0100A258  (parity none or space fits, but no checksum does)"
    ]


def test_with_a_dialect_the_trace_reads_the_messages():
    decoder = SpiralDecoder(bus_of(station(1, analog_channels=2)))
    found = decoder.feed(0, "tx", frame(INVENTED, 1, 0, "RB810C"))
    for sender, information in ((1, "A0018FFF0"), (1, "D05"), (1, "A0010"), (7, "D00")):
        found += decoder.feed(1, "rx", frame(INVENTED, 0, sender, information))
    assert [(each.text, len(each.readings)) for each in found] == [
        ("to station 1: relay write port=B on=10000001 off=00001100", 0),
        ("from station 1: analog reply 1.5 4095", 1),
        ("from station 1: digital reply A=00000101", 1),
        ("from station 1: analog reply 1  (dropped: its reply fits analog_channels: 1, not 2)", 0),
        ("from station 7: digital reply A=00000000  (not in the site file)", 0),
    ]


def test_the_trace_shows_noise_before_the_request_that_followed_it():
    decoder = SpiralDecoder(bus_of(station(1)))
    found = decoder.feed(0, "rx", b"\xff") + decoder.feed(0.5, "tx", frame(INVENTED, 1, 0, "A"))
    assert [each.text for each in found] == ["noise", "to station 1: analog request"]
