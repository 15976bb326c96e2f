"""The bytes here came from the paper's firmware, assembled and run as node 5 in gpsim."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.kit import Parity
from adapters.pbus.driver.link import parity_runs
from adapters.pbus.protocol import codec
from adapters.pbus.protocol.codec import Damaged, Packet, Parser, RequestCode
from adapters.pbus.settings import NodeSettings
from adapters.pbus.simulator.network import Node
from tests.support.stream_parsers import feed_every_way

GET_REPLY = "0C 60 12 34 56 78 9A BC DE F0 01 80 0F FF CD"
VECTORS = [
    (RequestCode.CVER, "", "50 5E 52", "02 60 88 20 F6"),
    (RequestCode.CPING, "01 02 03", "53 5F 01 02 03 48", "03 6F 01 02 03 88"),
    (RequestCode.CSTAT, "", "50 5D 53", "06 60 00 01 00 05 00 03 91"),
    (RequestCode.CRES, "", "50 5C 54", "00 60 A0"),
    (RequestCode.CNOOP, "", "50 58 58", "00 6F 91"),
    (RequestCode.CNOOP, "", "50 58 58", "00 00 00"),
    (RequestCode.CLAST, "", "50 5B 55", GET_REPLY),
    (RequestCode.GET, "", "50 10 A0", GET_REPLY),
    (RequestCode.SET, "0A BC", "52 11 0A BC D7", "00 60 A0"),
    (RequestCode.SET, "0A", "51 11 0A 94", "00 61 9F"),
]


def parse(text):
    (frame,) = feed_every_way(Parser, bytes.fromhex(text), trailing=b"\x03\x6f")
    return frame


@pytest.mark.parametrize(("command", "data", "sent", "answer"), VECTORS)
def test_the_firmwares_bytes(command, data, sent, answer):
    request = Packet(5, command, bytes.fromhex(data))
    assert request.encode() == bytes.fromhex(sent)
    assert parse(sent) == request
    assert parse(answer).encode() == bytes.fromhex(answer)
    assert codec.answers(request, parse(answer))
    assert not codec.answers(request, request)


def test_get_packs_eight_twelve_bit_values():
    values = codec.unpack_adc(parse(GET_REPLY).data)
    assert values == [0x123, 0x456, 0x789, 0xABC, 0xDEF, 0x001, 0x800, 0xFFF]


def test_statistics_come_in_sixteen_bits_or_in_eight():
    assert codec.unpack_statistics(parse("06 60 00 01 00 05 00 03 91").data) == (1, 5, 3, 65536)
    assert codec.unpack_statistics(parse("03 60 01 05 03 94").data) == (1, 5, 3, 256)


def test_no_flipped_bit_gives_a_packet_that_passes_for_the_reply():
    good = bytes.fromhex(GET_REPLY)
    for bit in range(8 * len(good)):
        bad = (int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))
        for frame in Parser().feed(bad):
            assert isinstance(frame, Damaged) or not codec.answers(
                Packet(5, RequestCode.GET), frame
            )


@given(st.binary(max_size=60))
def test_the_parser_accounts_for_every_byte(data):
    parser = Parser()
    frames = parser.feed(data)
    raws = [frame.raw if isinstance(frame, Damaged) else frame.encode() for frame in frames]
    assert b"".join(raws) + parser.pending == data


def test_even_and_odd_parity_can_stand_in_for_mark_and_space():
    # 0x50 has two ones, 0x10 one and 0xA0 two. Only the first may get a ninth bit of 1.
    assert parity_runs(bytes.fromhex("50 10 A0"), "even_odd") == [
        (Parity.ODD, b"\x50\x10"),
        (Parity.EVEN, b"\xa0"),
    ]


class Firmware:
    """Feeds the simulated node as a 19,200 baud line would."""

    def __init__(self):
        self.node = Node(NodeSettings(address=5), lambda text: None)
        self.time = 0.0

    def ask(self, text, gap=0.0, mark=True):
        self.time += 1
        answer = None
        for index, byte in enumerate(bytes.fromhex(text)):
            answer = self.node.hear(byte, mark and not index, self.time, self.time + 0.00057)
            self.time += 0.00057 + gap
        return answer and answer[0].hex(" ").upper()


def test_the_simulator_answers_as_the_firmware_did():
    firmware = Firmware()
    firmware.node.adc = dict(enumerate([0x123, 0x456, 0x789, 0xABC, 0xDEF, 1, 0x800, 0xFFF]))
    assert firmware.ask("50 5E 52") == "02 60 88 20 F6"
    assert firmware.ask("53 5F 01 02 03 48") == "03 6F 01 02 03 88"
    assert firmware.ask("50 5E 53") is None
    assert firmware.ask("60 5E 42") is None
    assert firmware.ask("50 5D 53") == "06 60 00 01 00 05 00 03 91"
    assert firmware.ask("50 10 A0") == GET_REPLY
    assert firmware.ask("52 11 0A BC D8") is None
    assert firmware.ask("50 5B 55") == GET_REPLY
    assert firmware.ask("51 11 0A 94") == "00 61 9F"
    assert firmware.ask("52 11 FA BC E7") == "00 60 A0"
    assert firmware.node.dac == 0xABC
    assert firmware.ask("50 20 90") is None


def test_the_simulator_leaves_the_old_reply_code_in_place():
    firmware = Firmware()
    assert firmware.ask("50 58 58") == "00 00 00"
    firmware.ask("53 5F 01 02 03 48")
    assert firmware.ask("50 5C 54") == "00 6F 91"


def test_the_simulator_needs_the_ninth_bit_and_short_gaps():
    assert Firmware().ask("50 5E 52", mark=False) is None
    assert Firmware().ask("50 5E 52", gap=0.0044) is None
    assert Firmware().ask("50 5E 52", gap=0.0042) == "02 60 88 20 F6"
