"""What each request gets, over a real socket."""

import math

import pytest
from pymodbus.client import ModbusTcpClient

from bridge import __version__
from bridge.model import Outcome, clock, messages
from tests.support.core_fixture import Rig
from tests.support.modbus import code_of

POINTS = """
a: {source: n.a, register: 0, stale_after: 100s, valid: [0, 50]}
b: {source: n.b, register: 4, type: int16, register_scale: 10}
level: {source: dac, register: 5, type: uint16, writable: true, max: 1000}
target: {source: set, register: 6, word_order: CDAB, writable: true}
label: {source: label, register: 8, type: string, length: 4, writable: true}
door: {source: b, bit: 0}
r1: {source: relay.1, bit: 2, writable: true}
r2: {source: relay.2, bit: 3, register: 10, type: uint16, writable: true}
"""


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, POINTS) as running:
        running.report({"n.a": 21.5, "n.b": -1.5, "b": True})
        yield running


def test_pymodbus_can_use_every_function(rig):
    with ModbusTcpClient("127.0.0.1", port=rig.port, timeout=30) as client:
        expected = [0x41AC, 0, 0, 0, 0xFFF1, 0xFFFF]
        assert client.read_holding_registers(0, count=6).registers == expected
        assert client.read_input_registers(0, count=6).registers == expected
        assert not client.write_coil(2, True).isError()
        assert not client.write_coils(2, [False, True]).isError()
        assert client.read_coils(0, count=4).bits[:4] == [True, False, False, True]
        assert client.read_discrete_inputs(0, count=4).bits[:4] == [True, False, False, True]
        assert client.write_register(5, 77).registers == [77]
        assert client.write_registers(6, [0xCCCD, 0x41AC, 0x6F6B, 0]).count == 4
        both = client.readwrite_registers(read_address=4, read_count=2, write_address=5, values=[9])
        assert both.registers == [0xFFF1, 9]
        identity = client.read_device_information().information
    assert identity == {0: b"Fieldbridge", 1: b"fieldbridge", 2: __version__.encode()}
    assert [write.values for write in rig.writes] == [
        {"relay.1": True},
        {"relay.1": False, "relay.2": True},
        {"dac": 77},
        {"set": 21.6},
        {"label": "ok"},
        {"dac": 9},
    ]


@pytest.mark.parametrize(
    ("pdu", "code"),
    [
        ("07", 1),
        ("18 0005", 1),
        ("16 0005 FFFF", 3),
        ("2B 0D 00 00", 1),
        ("03 0000 0000", 3),
        ("03 FFFF 007E", 3),
        ("01 0000 07D1", 3),
        ("03 0000", 3),
        ("03 0000 0001 00", 3),
        ("05 0002 1234", 3),
        ("05 0099 1234", 3),
        ("0F 0002 0002 02 0300", 3),
        ("10 0005 0001 02 00", 3),
        ("10 0005 0000 00", 3),
        ("17 0000 0000 0005 0001 02 0001", 3),
        ("2B 0E 05 00", 3),
        ("2B 0E 04 07", 2),
        ("03 000A 0002", 2),
        ("03 400B 0001", 2),
        ("03 8004 0001", 2),
        ("03 FFFF 0002", 2),
        ("02 0010 0001", 2),
        ("06 0004 0001", 2),  # not writable
        ("06 0002 0001", 2),  # a gap
        ("06 0006 0001", 2),  # half of a point
        ("06 0007 0001", 2),
        ("06 4005 0001", 2),
        ("05 0000 FF00", 2),
        ("10 0005 0002 04 0001 0002", 2),
        ("17 0099 0001 0005 0001 02 0001", 2),
        ("06 0005 03E9", 3),  # out of range
        ("06 000A 0002", 3),
        ("10 0005 0003 06 0001 0000 7FC0", 3),
        ("10 0008 0002 04 FFFF FFFF", 3),
    ],
)
def test_a_bad_request_gets_its_exception_and_reaches_no_bus(rig, pdu, code):
    assert code_of(rig.modbus.ask, 1, bytes.fromhex(pdu)) == code
    assert not rig.writes
    assert rig.modbus.read(1, 0, "f") == 21.5


@pytest.mark.parametrize(
    ("outcome", "code"),
    [(Outcome.SENT, None), (Outcome.REFUSED, 0x04), (Outcome.FAILED, 0x0B)],
)
def test_the_reply_to_a_write_is_the_bus_s(rig, outcome, code):
    rig.outcome = outcome
    assert code_of(rig.modbus.write, 1, 5, "H", 1) == code


def test_exception_mode_refuses_old_data_but_not_a_block_with_an_invalid_point(rig):
    master = rig.modbus
    rig.report({"n.a": 51})
    assert math.isnan(master.read(1, 0, "f2xHh")[0])
    assert master.read(1, 0x4000, "6H") == (5, 5, 0, 0, 1, 0)
    rig.report({"n.a": 1}, age=101)
    assert code_of(master.read, 1, 1, "4H") == 0x0B
    assert master.read(1, 2, "3h") == (0, 0, -15)
    rig.feed(messages.Offline("dev"))
    assert code_of(master.read_bits, 1, 0) == code_of(master.read, 1, 5) == 0x0B
    rig.feed(messages.PortState(False, "unplugged"))
    assert code_of(master.read, 1, 4) == code_of(master.write, 1, 5, "H", 1) == 0x0A
    assert (master.read(1, 0x4004), master.read(1, 0x8000, "2H")) == (4, (4, 0))


def test_a_point_that_was_never_read_is_refused(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        assert code_of(rig.modbus.read, 1, 4) == 0x0B


@pytest.mark.parametrize(
    ("mode", "register", "bit"), [("marker", -32768, False), ("hold", 25, True)]
)
def test_a_device_may_choose_the_marker_or_the_last_value(tmp_path, mode, register, bit):
    with Rig(tmp_path, POINTS, device=f"on_bad: {mode}") as rig:
        assert rig.modbus.read(1, 4, "h") == -32768
        rig.report({"n.b": 2.5, "b": True})
        rig.feed(messages.Offline("dev"))
        assert (rig.modbus.read(1, 4, "h"), rig.modbus.read_bits(1, 0)) == (register, [bit])
        assert rig.modbus.read(1, 0x4004) == 4


def test_units_0_and_255_are_the_only_unit_and_others_have_no_path(rig):
    assert rig.modbus.read(0, 4, "h") == rig.modbus.read(255, 4, "h") == -15
    assert code_of(rig.modbus.read, 2, 4) == code_of(rig.modbus.write, 2, 5, "H", 1) == 0x0A


@pytest.mark.parametrize(("modbus", "code"), [("", 0x0A), ("default_unit: 2", None)])
def test_with_several_units_only_default_unit_answers_as_0(tmp_path, modbus, code):
    other = (
        "two: {unit_id: 2, points: {out: {source: dac, register: 5, type: uint16, writable: true}}}"
    )
    with Rig(tmp_path, POINTS, modbus=modbus, others=other) as rig:
        assert code_of(rig.modbus.write, 0, 5, "H", 1) == code
        assert [write.device for write in rig.writes] == ([] if code else ["two"])


def test_devices_share_a_unit_by_their_bases(tmp_path):
    other = "two: {unit_id: 1, register_base: 100, points: {x: {source: n, register: 2}}}"
    with Rig(tmp_path, POINTS, others=other) as rig:
        rig.feed(messages.Answered("two", clock.now()))
        rig.report({"n": 7}, device="two")
        assert rig.modbus.read(1, 100, "2f") == (0, 7)
