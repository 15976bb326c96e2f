"""What PLCs need beyond plain reads and writes."""

import logging

import pytest
from pymodbus.client import ModbusTcpClient

from bridge import __version__
from bridge.model import Outcome, clock, messages
from tests.support.core_fixture import Rig
from tests.support.modbus import Master, code_of
from tests.support.rtu import framed
from tests.support.waiting import until

POINTS = """
a: {source: n, register: 0}
word: {source: both, register: 2, type: uint16, writable: true}
level: {source: dac, register: 4, type: bcd16, writable: true}
count: {source: n.count, register: 5, type: bcd32}
r0: {source: relay.0, bit: 0, writable: true}
r2: {source: relay.2, bit: 2, writable: true}
"""


def ask(rig, text, unit=1):
    return rig.modbus.ask(unit, bytes.fromhex(text)).hex()


def values(rig):
    return [write.values for write in rig.writes]


def test_function_22_changes_only_the_masked_bits(tmp_path):
    """The numbers are those of the example in the Modbus specification."""
    with Rig(tmp_path, POINTS) as rig:
        rig.report({"both": 0x12})
        with ModbusTcpClient("127.0.0.1", port=rig.port, timeout=30) as client:
            assert not client.mask_write_register(address=2, and_mask=0xF2, or_mask=0x25).isError()
        assert values(rig) == [{"both": 0x17}]


def test_function_22_needs_a_usable_word(tmp_path):
    with Rig(tmp_path, POINTS, modbus="on_bad: marker") as rig:
        assert code_of(ask, rig, "16 0002 FFFE 0001") == 0x0B
        assert code_of(ask, rig, "16 0000 FFFE 0001") == 0x02
        assert not rig.writes


def test_a_second_mask_does_not_undo_one_that_is_under_way(tmp_path):
    with Rig(tmp_path, POINTS, device="write_reply: queued") as rig:
        rig.report({"both": 0})
        rig.outcome = None
        ask(rig, "16 0002 FFFE 0001")
        ask(rig, "16 0002 FFFD 0002")
        until(lambda: rig.writes)
        rig.feed(messages.Finished(rig.writes[0].id, Outcome.CONFIRMED, None))
        until(lambda: len(rig.writes) == 2)
        assert values(rig) == [{"both": 1}, {"both": 3}]


def test_a_mask_that_builds_on_a_refused_write_is_not_sent(tmp_path):
    with Rig(tmp_path, POINTS, device="write_reply: queued", modbus="health_unit: 247") as rig:
        rig.report({"both": 0})
        rig.outcome = None
        ask(rig, "16 0002 FFFE 0001")
        ask(rig, "16 0002 FFFD 0002")
        until(lambda: rig.writes)
        rig.feed(messages.Finished(rig.writes[0].id, Outcome.REFUSED, None))
        until(lambda: rig.modbus.read(247, 3) == 2)
        assert values(rig) == [{"both": 1}]


def test_functions_8_and_17_answer_while_the_bus_is_down(tmp_path):
    with Rig(tmp_path, POINTS, top="name: hall") as rig:
        rig.feed(messages.PortState(False))
        assert ask(rig, "08 0000 A537") == "080000a537"
        assert code_of(ask, rig, "08 000B 0000") == 0x01
        text = f"Fieldbridge {__version__} hall".encode()
        assert rig.modbus.ask(1, b"\x11") == bytes([0x11, len(text) + 2, 1, 0xFF]) + text


def test_bcd_has_a_digit_in_every_four_bits(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        rig.report({"n.count": 12345678})
        assert ask(rig, "03 0005 0002") == "030412345678"
        ask(rig, "06 0004 1234")
        assert code_of(ask, rig, "06 0004 012A") == 0x03
        assert values(rig) == [{"dac": 1234}]
        for unfit in (100_000_000, -1):
            rig.report({"n.count": unfit})
            assert ask(rig, "03 0005 0002") == "0304ffffffff"
            assert rig.modbus.read(1, 0x4005) == 5


def test_bits_can_be_read_up_to_the_next_multiple_of_16(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        rig.write(r2=True)
        assert ask(rig, "01 0000 0010") == "01020400"
        assert code_of(ask, rig, "01 0000 0011") == 0x02


@pytest.mark.parametrize(
    ("gaps", "pdu", "written"),
    [
        ("refuse", "10 0002 0003 06 0007 0000 0008", None),
        ("ignore", "10 0002 0003 06 0007 0000 0008", {"both": 7, "dac": 8}),
        ("ignore", "10 0002 0003 06 0007 0001 0008", None),
        ("ignore", "06 0003 0000", None),
        ("ignore", "10 0000 0003 06 0000 0000 0007", None),
        ("ignore", "0F 0000 0010 02 0400", {"relay.0": False, "relay.2": True}),
        ("ignore", "0F 0000 0003 01 06", None),
    ],
)
def test_only_zeros_beside_a_real_write_may_fall_into_gaps(tmp_path, gaps, pdu, written):
    with Rig(tmp_path, POINTS, modbus=f"write_gaps: {gaps}") as rig:
        assert code_of(ask, rig, pdu) == (None if written else 0x02)
        assert {k: v for each in values(rig) for k, v in each.items()} == (written or {})


def test_a_queued_write_is_checked_first_and_its_failure_shows(tmp_path):
    with Rig(tmp_path, POINTS, device="write_reply: queued", modbus="health_unit: 247") as rig:
        ask(rig, "06 0004 0001")
        until(lambda: rig.state("level") == (1, "assumed"))
        rig.outcome = None
        assert code_of(ask, rig, "06 0004 5000") == 0x03
        assert ask(rig, "06 0004 0002") == "0600040002"
        assert rig.state("level") == (1, "assumed")
        until(lambda: len(rig.writes) == 2)
        rig.feed(messages.Finished(rig.writes[1].id, Outcome.FAILED, None))
        until(lambda: rig.modbus.read(247, 3) == 1)
        assert rig.state("level")[1] not in ("good", "assumed")
        rig.feed(messages.PortState(False))
        assert code_of(ask, rig, "06 0004 0003") == 0x0A


def test_the_health_unit_tells_which_units_are_online(tmp_path):
    far = "far: {address: 2, unit_id: 35, points: {a: {source: n, register: 0}}}"
    with Rig(tmp_path, POINTS, others=far, modbus="health_unit: 247") as rig:
        assert rig.modbus.read(247, 1, "3H") == (0b0100, 1, 0)
        assert rig.modbus.read(247, 16, "3H") == (0b10, 0, 0)
        rig.feed(messages.Answered("far", clock.now()))
        assert rig.modbus.read(247, 1, "3H") == (0b0101, 0, 0)
        assert rig.modbus.read(247, 16, "3H") == (0b10, 0, 0b1000)
        assert rig.modbus.read_bits(247, 34, 3) == [False, True, False]
        until(lambda: rig.modbus.read(247, 0) >= 1)
        assert code_of(ask, rig, "06 0003 0000", 247) == 0x02
        rig.feed(messages.PortState(False))
        assert rig.modbus.read(247, 1, "2H") == (0b0100, 2)
        assert not any(rig.modbus.read_bits(247, 0, 256))


@pytest.mark.parametrize(
    ("unit", "pdu", "advice"),
    [
        (9, "03 0000 0002", "unit 9, which is not here. The unit ids are 1"),
        (1, "03 0001 0002", "one off"),
        (1, "03 0005 0009", "past the end"),
        (1, "03 9C41 0002", "40001 is address 0"),
    ],
)
def test_a_wrong_set_up_is_logged_once(tmp_path, caplog, unit, pdu, advice):
    caplog.set_level(logging.INFO)
    with Rig(tmp_path, POINTS) as rig:
        for _ in range(3):
            with Master(rig.port) as master:
                code_of(master.ask, unit, bytes.fromhex(pdu))
    assert caplog.text.count(advice) == 1


def test_rtu_frames_on_the_tcp_port_are_recognised(tmp_path, caplog):
    with Rig(tmp_path, POINTS) as rig:
        rig.modbus.socket.sendall(framed("01 03 0000 0002"))
        with pytest.raises(ConnectionError):
            rig.modbus.receive()
    assert "RTU frames to the Modbus TCP port" in caplog.text
