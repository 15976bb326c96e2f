from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.pqm import sources
from adapters.pqm.protocol import codec
from adapters.pqm.protocol.codec import BadReply, MeterCommand, Reply, Request, Status
from adapters.pqm.settings import MeterSettings
from adapters.pqm.simulator.grid import Grid
from adapters.pqm.simulator.meter import Meter

h = bytes.fromhex
VERSION, EVENT = Request(MeterCommand.VERSION), Request(MeterCommand.NEXT_EVENT)
DONE = "0000 0002"


def protected(command, words):
    return codec.with_password(command, 0x12345678, codec.pack(words))


# Each command as the document's tables spell it, and a reply to it.
COMMANDS = [
    (VERSION, "0000 0002", "0000 000f" + b"SW 2.3 HW 1.1".hex()),
    (codec.set_clock(1_170_720_000.25), "0001 0005 0d5a 8180 00fa", DONE),  # 2007-02-06
    (Request(MeterCommand.GET_CLOCK), "0002 0002", "0000 0005 0d5a 8180 00fa"),
    (Request(MeterCommand.DEBUG_MESSAGE), "0003 0002", "0000 0004 6869"),
    (codec.self_test(10), "0004 0003 000a", "0000 0004 4f6b"),
    (codec.measurements(62), "0005 0003 003e", "0000 0004 1234 fffe"),
    (EVENT, "0006 0002", "0000 0004 0001 abcd"),
    (Request(MeterCommand.NEXT_FRAME), "0007 0002", "0000 0005 0001 7fff 8000"),
    (protected(MeterCommand.SET_CALIBRATION, [1, 2]), "0008 0006 1234 5678 0001 0002", DONE),
    (Request(MeterCommand.GET_CALIBRATION), "0009 0002", "0000 0004 0001 0002"),
    (protected(MeterCommand.SET_MEASUREMENT_PARAMETERS, [3]), "000a 0005 1234 5678 0003", DONE),
    (Request(MeterCommand.GET_MEASUREMENT_PARAMETERS), "000b 0002", "0000 0003 0003"),
    (protected(MeterCommand.SET_EVENT_PARAMETERS, [4]), "000c 0005 1234 5678 0004", DONE),
    (Request(MeterCommand.GET_EVENT_PARAMETERS), "000d 0002", "0000 0003 0004"),
    (
        codec.with_password(
            MeterCommand.FIRMWARE_PACKET, 0x12345678, codec.firmware_packet(0, 1, h("a0 a1 a2"))
        ),
        "000e 0008 1234 5678 0000 0001 a1a0 ffa2",
        DONE,
    ),
]


@pytest.mark.parametrize(("request_", "command", "reply"), COMMANDS)
def test_a_command_and_its_reply_are_the_documents_bytes(request_, command, reply):
    assert request_.encode() == h(command)
    assert codec.parse(request_, h(reply), "bytes") == Reply(Status.OK, h(reply)[4:])
    for cut in range(len(h(reply))):
        with pytest.raises(BadReply, match="cut off"):
            codec.parse(request_, h(reply)[:cut], "bytes")
    with pytest.raises(BadReply, match="more bytes"):
        codec.parse(request_, h(reply) + b"\0\0", "bytes")


def test_the_simulator_answers_all_15_commands_with_those_bytes():
    grid = Grid(MeterSettings())
    meter = Meter(grid, lambda: 5.0, lambda text: None)
    meter.parameters = {"calibration": bytes(4), "measurement": bytes(2), "event": bytes(2)}
    meter.debug.append("hi")
    grid.held = {62: h("1234"), 63: h("fffe")}
    grid.events.append(h("0001 abcd"))
    grid.frames.append(h("0001 7fff 8000"))
    for code, (_, command, reply) in enumerate(COMMANDS):
        assert meter.hear(h(command), 0, 0) == [(code, h(reply))]
    assert (code, meter.image) == (14, h("a0 a1 a2 ff"))


def test_the_clock_counts_from_2000():
    assert codec.clock(h("0000 0000 0000")) == 946_684_800
    assert codec.clock(h("0d5a 8180 00fa")) == 1_170_720_000.25
    assert codec.clock(h("0d5a 8180 03e8")) is None
    assert codec.set_clock(946_684_800.9999).body == h("0000 0001 0000")


def test_a_request_with_a_count_takes_no_other_number_of_words():
    request = codec.measurements(16, 2)
    assert request.encode() == h("0005 0004 0010 0002")
    with pytest.raises(BadReply, match="impossible length 3"):
        codec.parse(request, h("0000 0003 1234"), None)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("10", "queue is empty"),
        ("80", "unknown command"),
        ("81", "too short"),
        ("90", "bad time"),
        ("91", "no such self-test"),
        ("92", "bad address or length"),
        ("93", "bad data"),
        ("94", "erasing"),
        ("95", "writing"),
        ("96", "bad packet"),
        ("A0", "wrong password"),
    ],
)
@pytest.mark.parametrize("tail", ["", "0002"])
def test_an_error_code_is_put_in_words(code, words, tail):
    status = codec.parse(EVENT, h(f"00{code}{tail}"), None).status
    assert words in str(status)
    assert f"code {code}" in str(status)


@pytest.mark.parametrize(
    ("reply", "text_length"),
    [
        ("0000 0005 5357 31", "bytes"),
        ("0000 0005 5357 3100", "bytes"),
        ("0000 0004 5357 3100", "words"),
        ("0000 0005 0053 0057 0031", "wide"),
    ],
)
def test_a_version_shows_what_its_length_counts(reply, text_length):
    assert codec.text_length_of(h(reply)) == text_length
    assert codec.parse(VERSION, h(reply), None).text == "SW1"
    assert codec.parse(VERSION, h(reply), text_length).text == "SW1"


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        (EVENT, "0000 0001"),
        (EVENT, "0000 1002"),
        (EVENT, "0011"),
        (EVENT, "0010 0003"),
        (EVENT, "0010 00"),
        (Request(MeterCommand.GET_CLOCK), "0000 0004 0000 0000"),
        (VERSION, "0000 0002"),
        (VERSION, "0080"),
        (codec.self_test(8), "0000 0005 3555 3031"),
        (codec.self_test(8), "0000 0005 3531 00"),
        (VERSION, "0000 0004 4366 0102"),
        (VERSION, "0000 0006 5357 2032 2e"),
    ],
)
def test_an_impossible_reply_is_refused(request_, reply):
    with pytest.raises(BadReply):
        codec.parse(request_, h(reply), None)


def test_a_text_cannot_forge_a_log_line_and_a_request_does_not_show_its_password():
    assert Reply(Status.OK, b"a\nERROR \x1b[0m\xb0\r\n").text == r"a\x0aERROR \x1b[0m\xb0"
    assert "body" not in repr(protected(MeterCommand.SET_CALIBRATION, [1]))


@pytest.mark.parametrize(
    ("test", "text", "number"),
    [
        (0, "-4096", -4096),
        (0, "ADC0: 123", 123),
        (0, "0x1F", 31),
        (8, "Vcc=5012mV", 5012),
        (9, r"\xb0C +36.5", 36.5),
        (10, "Ok", None),
        (11, "320 004 /s", 320_004),
        (11, "1e999", None),
    ],
)
def test_a_self_tests_value_is_its_first_number(test, text, number):
    assert sources.first_number(test, text) == number


@given(
    st.sampled_from([request for request, _, _ in COMMANDS]),
    st.sampled_from([b"", h("0000 00"), h("0000 0004"), h("0010")]),
    st.binary(max_size=12),
    st.sampled_from([None, "bytes", "words", "wide"]),
)
def test_any_bytes_give_a_reply_or_the_codecs_own_error(request_, head, rest, text_length):
    with suppress(BadReply):
        assert codec.parse(request_, head + rest, text_length).text.isprintable()
