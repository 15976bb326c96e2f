import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.tokenbus.protocol import codec, registers, upload
from adapters.tokenbus.protocol.codec import Damaged, Packet
from adapters.tokenbus.protocol.upload import EndOfBlock, Record
from tests.support.stream_parsers import feed_every_way

TOKEN_FRAME = bytes.fromhex("C0 05 23 00 01 AA B9 58 C0")


@pytest.mark.parametrize(
    ("packet", "raw", "words"),
    [
        (codec.command(0xC1), "05 20 00 FF C1", "acquire, send 1"),
        (codec.token(1), "05 23 00 01 AA", "token to 1"),
        (codec.token(3, source=2), "05 23 02 03 AA", "token to 3 for station 2"),
        (codec.nack(2, 0x45), "05 12 00 02 45", "NACK to station 2, expected 45"),
        (codec.all_clear(0xA1), "05 11 00 FF A1", "all clear"),
        (Packet(0x41, 2, 0, b"\xb3"), "05 41 02 00 B3", "station 2 ACK of recheck, send 3"),
        (Packet(0x43, 3, 4, b"\xaa"), "05 43 03 04 AA", "station 3 token to 4"),
        (Packet(0x44, 1, 0, b"D" * 18), "16 44 01 00" + " 44" * 18, "station 1 energy"),
    ],
)
def test_packets_are_the_firmwares(packet, raw, words):
    assert packet.encode() == bytes.fromhex(raw)
    assert codec.decode(bytes.fromhex(raw)) == packet
    assert str(packet) == words


def test_the_nack_of_the_thesiss_figure_is_understood_too():
    assert str(codec.decode(bytes.fromhex("05 22 00 01 45"))).startswith("NACK to station 1")


def test_no_packet_can_address_the_radio_chips_eeprom():
    with pytest.raises(ValueError, match="at most 18"):
        Packet(0x20, 0, 1, bytes(124)).encode()
    assert isinstance(codec.decode(bytes.fromhex("85 23 00 01 AA")), Damaged)


@pytest.mark.parametrize(
    ("destination", "frame"),
    [(1, TOKEN_FRAME), (8, bytes.fromhex("C0 05 23 00 08 AA 03 DB DC C0"))],
)
def test_frames_are_the_modems(destination, frame):
    assert codec.frame(codec.token(destination)) == frame
    assert feed_every_way(codec.FrameParser, frame, b"\x05\x23") == [codec.token(destination)]


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        (bytes.fromhex("C0 05 23 00 02 AA B9 58"), "checksum"),
        (bytes.fromhex("05 23 DB 00 AA B9 58"), "framing"),
        (b"\x55" * 500, "framing"),
        (codec.frame(Packet(0x44, 1, 0, b"short")), "unexpected"),
        (codec.frame(Packet(0x41, 17, 0, b"\xc1")), "unexpected"),
        (codec.frame(Packet(0x47, 1, 0, b"\xc1")), "unexpected"),
    ],
)
def test_a_damaged_frame_is_named_and_the_next_is_kept(bad, error):
    damaged, good = feed_every_way(codec.FrameParser, bad + TOKEN_FRAME)
    assert (damaged.error, good) == (error, codec.token(1))


@given(st.binary(min_size=18, max_size=18))
def test_any_payload_crosses_the_serial_line(payload):
    packet = Packet(0x45, 16, 0, payload)
    assert codec.FrameParser().feed(codec.frame(packet)) == [packet]


@given(st.binary(max_size=30))
def test_any_packet_is_decoded_or_called_damaged(rest):
    raw = bytes([len(rest) + 1]) + rest
    decoded = codec.decode(raw)
    assert isinstance(decoded, Damaged) or (decoded.encode() == raw and str(decoded))


def test_registers_lie_in_the_firmwares_order():
    payload = b"".join(bytes([n, 0x10, 0x01]) for n in range(12))
    tops = [count >> 16 for count in registers.unpack(payload)]
    assert tops == [5, 3, 1, 4, 2, 0, 11, 9, 7, 10, 8, 6]
    assert registers.unpack(payload)[0] == 0x051001


def line(*records):
    return "".join(f"{field}\t" for record in records for field in record).encode() + b"\r"


def test_an_upload_line_holds_each_station_in_turn():
    text = line((7, 1, "C1", *range(100, 136)), (7, 2, "FF", *[170] * 18, *[187] * 18))
    row, end = feed_every_way(upload.UploadParser, text + b"EOF", b"8\t1")
    assert row.records == (Record(7, 1, 0xC1, bytes(range(100, 136))), Record(7, 2, 0xFF, None))
    assert end == EndOfBlock()


@pytest.mark.parametrize(
    "record",
    [
        (1, 1, "A1", *["44"] * 18, *["45"] * 18),
        (1, 1, "FF", *["AA"] * 18, *["BB"] * 18),
        (1, 1, "C1", *[68] * 18, *[69] * 18),
        (1, 1, "00", *[68] * 18, *[69] * 18),
        (1, 1, "C1", *["1F"] * 36),  # an old reading, resent during a recheck
    ],
)
def test_fillers_and_link_checks_are_no_measurements(record):
    (parsed,) = upload.parse_line(line(record)[:-1])
    assert parsed.payload is None


@pytest.mark.parametrize(
    "records",
    [
        [(1, 1, "C1", *range(35))],
        [(1, 1, "C1", 256, *range(35))],
        [(1, 1, "C1", "1A2", *range(35))],
        [(289, 1, "C1", *range(36))],
        [(1, 17, "C1", *range(36))],
        [(1, 1, "C1", *range(36)), (2, 2, "C1", *range(36))],
        [(1, 1, "C1", *range(36)), (1, 1, "C1", *range(36))],
        [("9" * 5000,)],
    ],
)
def test_a_damaged_line_is_skipped_and_the_next_is_kept(records):
    text = line(*records) + line((2, 1, "C1", *range(36)))
    damaged, good = upload.UploadParser().feed(text)
    assert (damaged.records, good.records[0].sample) == ((), 2)


@given(st.lists(st.sampled_from([b"\t", b"\r", b"EOF", b"E", b"12", b"C1", b"\xff", b"1\t" * 38])))
def test_an_upload_parses_the_same_however_it_arrives(pieces):
    parser = upload.UploadParser()
    assert [i for p in pieces for i in parser.feed(p)] == upload.UploadParser().feed(
        b"".join(pieces)
    )
