"""The paper prints no frame. These were worked out from its rules, for the invented dialects."""

from functools import partial

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.spiral import sources
from adapters.spiral.protocol import codec
from adapters.spiral.protocol.codec import Damaged, Frame, Parser, Piece
from adapters.spiral.protocol.frame_reader import FrameReader
from adapters.spiral.protocol.messages import Message, Purpose
from adapters.spiral.settings import StationSettings
from adapters.spiral.simulator import INVENTED
from adapters.spiral.simulator.station import Station, StationReceiver, frame
from adapters.spiral.tools.trace_decoder import SpiralDecoder
from tests.adapters.spiral.sites import OTHER, binary, bus_of, station
from tests.support.stream_parsers import feed_every_way

NO_PARITY = msgspec.structs.replace(INVENTED, parity="none")
WRITE = Message(Purpose.RELAY_WRITE, port="B", on=0x81, off=0x0C)
MARK = msgspec.structs.replace(INVENTED, parity="mark")
SPACE = msgspec.structs.replace(INVENTED, parity="space")
ANALOG = Message(Purpose.ANALOG_REQUEST)
SUMS_TO_AT = Message(Purpose.RELAY_WRITE, port="B", on=0x88, off=0x7D)
REQUESTS = [
    # @0100A02: 30 + 31 + 30 + 30 + 41 = 102
    (INVENTED, 1, Message(Purpose.ANALOG_REQUEST), "C0 30 B1 30 30 41 30 B2 8D"),
    # @1000D05
    (INVENTED, 16, Message(Purpose.DIGITAL_REQUEST), "C0 B1 30 30 30 44 30 35 8D"),
    # @0100RB810C31: C1 + 52 + 42 + 38 + 31 + 30 + 43 = 231
    (INVENTED, 1, WRITE, "C0 30 B1 30 30 D2 42 B8 B1 30 C3 33 B1 8D"),
    (NO_PARITY, 1, WRITE, b"@0100RB810C31\r".hex()),
    # @00affe?i029a: C1 + 131 + 3F + 69 = 29A
    (OTHER, 10, Message(Purpose.DIGITAL_REQUEST), "40 B0 B0 61 E6 E6 E5 BF E9 B0 32 B9 61 0D"),
    (MARK, 1, ANALOG, "C0 B0 B1 B0 B0 C1 B0 B2 8D"),
    (SPACE, 1, ANALOG, "40 30 31 30 30 41 30 32 0D"),
    # The sum is 0102 again, in binary.
    (binary("even"), 1, ANALOG, "C0 30 B1 30 30 41 82 8D"),
    (binary("even", "high_first"), 1, ANALOG, "C0 30 B1 30 30 41 81 82 8D"),
    (binary("odd", "low_first"), 1, ANALOG, "40 B0 31 B0 B0 C1 02 01 0D"),
    # 30 + 35 + 30 + 30 + 41 = 106, and 30 + 46 + 30 + 30 + 41 = 117.
    (binary("mark", "high_first"), 5, ANALOG, "C0 B0 B5 B0 B0 C1 81 86 8D"),
    (binary("none"), 15, ANALOG, "40 30 46 30 30 41 17 0D"),
    # 38 + 34 + 30 + 30 + 41 = 10D: the checksum is a CR.
    (binary("none"), 0x84, ANALOG, "40 38 34 30 30 41 0D 0D"),
    (binary("even", "low_first"), 0x84, ANALOG, "C0 B8 B4 30 30 41 8D 81 8D"),
    # @0100RB887D: C1 + 52 + 42 + 38 + 38 + 37 + 44 = 240: the checksum is an @.
    (binary("none"), 1, SUMS_TO_AT, "40 30 31 30 30 52 42 38 38 37 44 40 0D"),
    (binary("none", "high_first"), 1, SUMS_TO_AT, "40 30 31 30 30 52 42 38 38 37 44 02 40 0D"),
]


def hear(dialect, data):
    reader = FrameReader(dialect.language(), 1 / 30)
    return reader.feed(0, data) + reader.feed(60, b"")


@pytest.mark.parametrize(("dialect", "address", "message", "raw"), REQUESTS)
def test_the_centrals_frames(dialect, address, message, raw):
    raw = bytes.fromhex(raw)
    assert dialect.language().encode(address, message) == raw
    spelling = dialect.language().envelope.spelling
    for known in ([spelling], codec.SPELLINGS):
        pieces = feed_every_way(partial(Parser, known), raw, trailing=b"@01")
        assert pieces == [Piece("whole", raw)]
    assert [heard.message for heard in hear(dialect, raw)] == [message]
    assert [*map(StationReceiver(dialect).hear, raw)][-1] == spelling.checked_body(raw)


def test_a_binary_checksum_has_eight_bits_only_without_parity():
    # @0001D0180: C1 + 44 + 30 + 31 + 38 + 30 = 1CE
    eight_bits, seven_bits = b"@0001D0180\xce\r", b"@0001D0180\x4e\r"
    assert hear(binary("none"), eight_bits)[0].message.numbers == (0x01, 0x80)
    assert hear(binary("space"), seven_bits)[0].message.numbers == (0x01, 0x80)
    assert hear(binary("none"), seven_bits)[0].frame == Damaged("bad checksum")
    assert hear(binary("space"), eight_bits)[0].frame == Damaged("bad parity")


def test_a_frame_that_breaks_off_before_a_checksum_of_at_does_not_swallow_the_next():
    cut_off, following = hear(binary("none"), b"@0100RB887D" + b"@0100A\x02\r")
    assert (cut_off.piece.kind, following.message) == ("cut off", ANALOG)


@pytest.mark.parametrize("order", [None, "high_first", "low_first"])
@pytest.mark.parametrize("parity", ["even", "none"])
def test_replies_with_every_value_of_a_binary_checksum_are_read_among_stray_bytes(parity, order):
    dialect = binary(parity, order)
    # The sums of these replies take every low byte, and the high byte 0D.
    texts = ["1" * ones + "0" * (128 - ones) for ones in range(128)]
    texts += ["2" * 64 + text for text in texts] + ["0" * 64]
    stream = b"\x00\xff".join(frame(dialect, 0, 1, f"A{text}") for text in texts)
    read = [heard.message.numbers for heard in hear(dialect, stream) if heard.message]
    assert ["".join(f"{number:04X}" for number in numbers) for numbers in read] == texts


def test_a_sample_is_the_mean_of_sixteen_and_cannot_exceed_fff0():
    (heard,) = hear(NO_PARITY, b"@0001A0018fff0FFF130\r")
    assert sources.values(heard.message) == {"analog.0": 1.5, "analog.1": 4095, "analog.2": None}


def test_ports_come_in_order_with_input_0_in_the_lowest_bit():
    (heard,) = hear(NO_PARITY, b"@0001D0180CE\r")
    values = sources.values(heard.message)
    assert len(values) == 16
    assert [name for name, on in values.items() if on] == ["input.A.0", "input.B.7"]


def test_a_full_analog_reply_takes_8_8_seconds():
    assert INVENTED.language().length(Purpose.ANALOG_REPLY, 64) / 30 == pytest.approx(8.8, abs=0.05)


def test_noise_is_skipped_and_a_second_flag_starts_again():
    assert feed_every_way(Parser, b"\xff\r\x00@01@0100A02\r", trailing=b"@0") == [
        Piece("noise", b"\xff\r\x00"),
        Piece("cut off", b"@01"),
        Piece("whole", b"@0100A02\r"),
    ]


def test_a_frame_without_an_end_does_not_grow_for_ever():
    pieces = feed_every_way(Parser, b"@" + b"0" * 700 + b"@0100A02\r")
    assert [piece.kind for piece in pieces] == ["cut off", "noise", "noise", "whole"]


def test_the_longest_frame_of_any_dialect_is_read():
    dialect = msgspec.structs.replace(OTHER, address_digits=4, analog_reply="x" * 31 + "{samples}")
    settings = StationSettings(address=1, analog_channels=64)
    (heard,) = hear(dialect, Station(dialect, settings, print).analog_data(0))
    assert len(heard.message.numbers) == 64


@pytest.mark.parametrize(
    ("raw", "fault"),
    [
        (b"@0100A0\xb2\r", "bad parity"),
        (b"@0100A03\r", "bad checksum"),
        (b"@0100A+2\r", "bad checksum"),
        (b"@\r", "bad checksum"),
        (b"@0x00A49\r", "no station codes"),
    ],
)
def test_damage_is_named(raw, fault):
    assert NO_PARITY.language().envelope.decode(raw) == Damaged(fault)


def test_a_frame_between_two_stations_is_no_message():
    assert INVENTED.language().read(Frame(2, 1, "D00")) is None


dialects = st.builds(
    msgspec.structs.replace,
    st.sampled_from([INVENTED, OTHER]),
    parity=st.sampled_from(["even", "odd"]),
    checksum_digits=st.sampled_from([2, 4]),
    hex_case=st.sampled_from(["upper", "lower"]),
)


@st.composite
def frames(draw, dialects=dialects, purposes=tuple(Purpose)):
    dialect, address = draw(dialects), draw(st.integers(1, 255))
    mask = st.binary(min_size=1, max_size=1).map(bytes.hex)
    fields = {
        "samples": "".join(f"{n:04X}" for n in draw(st.lists(st.integers(0, 0xFFF0), min_size=1))),
        "ports": draw(st.binary(min_size=1, max_size=4)).hex(),
        "port": draw(st.sampled_from("ABCD")),
        "on": draw(mask),
        "off": draw(mask),
    }
    texts = dialect.texts()
    purpose = draw(st.sampled_from([each for each in purposes if each in texts]))
    ends = (dialect.central, address) if "reply" in purpose else (address, dialect.central)
    return dialect, frame(dialect, *ends, texts[purpose].format(**fields))


def flips(raw):
    for bit in range(8 * len(raw)):
        yield (int.from_bytes(raw) ^ 1 << bit).to_bytes(len(raw))


def assert_every_flip_is_caught(dialect, raw):
    language = dialect.language()
    assert hear(dialect, raw)[0].message
    for damaged in flips(raw):
        *spoiled, following = FrameReader(language, 1 / 30).feed(0, damaged + raw)
        assert spoiled
        assert all(heard.error and not heard.message for heard in spoiled)
        assert following.message


binary_dialects = st.builds(
    binary, st.sampled_from(["even", "odd"]), st.sampled_from([None, "high_first", "low_first"])
)


@given(frames(dialects | binary_dialects))
def test_every_single_bit_error_is_caught_and_the_next_frame_is_read(case):
    assert_every_flip_is_caught(*case)


@pytest.mark.parametrize("dialect", [INVENTED, OTHER])
def test_every_single_bit_error_in_a_full_analog_reply_is_caught(dialect):
    settings = StationSettings(address=1, analog_channels=64)
    assert_every_flip_is_caught(dialect, Station(dialect, settings, print).analog_data(0))


@given(frames(st.just(NO_PARITY), [Purpose.RELAY_WRITE]))
def test_without_parity_a_flip_in_a_write_passes_only_as_the_case_of_a_checksum_digit(case):
    dialect, raw = case
    language = dialect.language()
    for damaged in flips(raw):
        if any(heard.message for heard in FrameReader(language, 1 / 30).feed(0, damaged)):
            assert (damaged[:-3], damaged[-3:].upper()) == (raw[:-3], raw[-3:])


@given(
    dialects,
    st.lists(st.booleans(), min_size=32, max_size=32),
    st.sampled_from("ABCD"),
    st.dictionaries(st.integers(0, 7), st.booleans(), min_size=1),
)
def test_a_relay_write_changes_only_the_relays_named(dialect, before, port, levels):
    remote = Station(dialect, StationSettings(address=7, digital_ports=4), lambda text: None)
    remote.relays = list(before)
    message = sources.relay_write({f"relay.{port}.{bit}": on for bit, on in levels.items()})
    body = [*map(StationReceiver(dialect).hear, dialect.language().encode(7, message))][-1]
    remote.obey(body.removeprefix(remote.prefix), 0)
    named = {8 * "ABCD".index(port) + bit: on for bit, on in levels.items()}
    assert remote.relays == [named.get(relay, old) for relay, old in enumerate(before)]


rubbish = st.one_of(
    st.binary(max_size=400),
    st.text("@\r01AD{}", max_size=30).map(str.encode),
    st.text(st.characters(max_codepoint=127), max_size=12).map(
        lambda text: frame(NO_PARITY, 0, 1, text)
    ),
)


@given(st.sampled_from([None, NO_PARITY, binary("none", "low_first")]), st.lists(rubbish))
def test_the_decoder_accounts_for_every_byte_in_printable_words(dialect, chunks):
    decoder = SpiralDecoder(bus_of(station(1), dialect=dialect, mode="listen"))
    found = [each for chunk in chunks for each in decoder.feed(0, "rx", chunk)]
    found += decoder.feed(60, "rx", b"")
    assert b"".join(each.data for each in found) == b"".join(chunks)
    assert all(each.text.isascii() and each.text.isprintable() for each in found)
