"""The RTU slave on a pseudo-terminal and over TCP, against literal bytes."""

import random
import socket
import time
from contextlib import contextmanager

import pytest

from bridge.model import Outcome, messages
from tests.support.core_fixture import Rig
from tests.support.rtu import Cable, framed
from tests.support.waiting import free_port, until

POINTS = """
a: {source: n, register: 0}
level: {source: dac, register: 2, type: uint16, writable: true}
other: {source: dac.2, register: 3, type: uint16, writable: true}
relay: {source: relay, bit: 0, writable: true}
"""
READ, VALUE = "01 03 0000 0002", "01 03 04 41AC 0000"
WRITE = "01 06 0002 004D"
PATIENT = "reply_within: 30s"
"""Tests that are not about the time limit must not depend on the speed of the machine."""


def line_record(rig):
    clients = rig.portal.call(rig.host.output_details)["modbus"]["clients"]
    return next(client for client in clients if client["transport"] == "RTU")


@contextmanager
def line(directory, keys=f"allow_write: true, echo: false, {PATIENT}", **site):
    with Cable(directory / "rtu") as cable:
        block = f"rtu: [{{port: {cable.path}, {keys}}}]"
        with Rig(directory, POINTS, modbus=block, **site) as rig:
            rig.report({"n": 21.5})
            until(lambda: line_record(rig)["connections"])
            yield rig, cable


def values(rig):
    return [write.values for write in rig.writes]


def test_it_shares_the_registers_and_the_write_path_with_tcp(tmp_path):
    with line(tmp_path) as (rig, cable):
        cable.expect(READ, VALUE)
        cable.expect(WRITE, WRITE)
        assert rig.modbus.read(1, 2) == 77
        cable.expect("01 0F 0000 0001 01 01", "01 0F 0000 0001")
        cable.expect("01 03 0063 0001", "01 83 02")
        cable.expect("01 41 00", "01 C1 01")
        assert values(rig) == [{"dac": 77}, {"relay": True}]


def test_a_serial_master_may_not_write_unless_the_site_says_so(tmp_path):
    with line(tmp_path, PATIENT) as (rig, cable):
        cable.expect(WRITE, "01 86 01")
        assert not rig.writes


@pytest.mark.parametrize(
    "traffic",
    [
        framed("09 06 0002 004D") * 2,
        framed("09 03 0000 0002") + framed("09 03 04 0001 0002"),
        framed("00 06 0002 004D"),
        framed("FF 03 0000 0002"),
        framed(WRITE)[:-1] + b"\x00",
        framed(WRITE)[:5],
        framed("09 03 08" + framed(WRITE).hex()),
        b":010300000002FA\r\n",
        random.Random(1).randbytes(700),
    ],
    ids=[
        "other-write",
        "other-read",
        "broadcast",
        "255",
        "bad-crc",
        "cut-short",
        "as-data",
        "ascii",
        "noise",
    ],
)
def test_what_is_not_ours_gets_no_reply_and_reaches_no_bus(tmp_path, traffic):
    with line(tmp_path) as (rig, cable):
        cable.send(traffic)
        assert cable.is_silent()
        cable.expect(READ, VALUE)
        assert not rig.writes


def test_a_unit_that_the_line_does_not_list_is_left_to_another_slave(tmp_path):
    second = "two: {address: 2, unit_id: 2, points: {a: {source: n, register: 0}}}"
    with line(tmp_path, f"units: [1], {PATIENT}", others=second) as (_, cable):
        cable.send(framed("02 03 0000 0002"))
        assert cable.is_silent()
        cable.expect(READ, VALUE)


def test_a_request_that_usb_delivers_in_pieces_is_whole(tmp_path):
    with line(tmp_path, f"latency: 5s, {PATIENT}") as (_, cable):
        for byte in framed(READ):
            cable.send(bytes([byte]))
            time.sleep(0.016)
        assert cable.receive(9) == framed(VALUE)


def test_a_request_that_usb_joins_to_the_traffic_before_it_is_answered(tmp_path):
    with line(tmp_path) as (_, cable):
        cable.send(framed("09 03 0000 0001") + framed("09 03 02 0001") + framed(READ))
        assert cable.receive(9) == framed(VALUE)


def test_a_request_is_not_answered_once_its_master_has_moved_on(tmp_path):
    with line(tmp_path) as (_, cable):
        cable.send(framed(READ) + framed("09 03 0000 0001"))
        assert cable.is_silent()


@pytest.mark.parametrize("keys", ["", "echo: true,"])
def test_the_echo_of_a_reply_is_no_second_write(tmp_path, keys):
    with line(tmp_path, f"{keys} allow_write: true, latency: 10s, {PATIENT}") as (rig, cable):
        for request, reply in ((WRITE, WRITE), (READ, VALUE), (WRITE, WRITE)):
            cable.expect(request, reply)
            cable.send(framed(reply))
            assert cable.is_silent()
        assert values(rig) == [{"dac": 77}] * 2


def test_a_repeated_write_is_carried_out_on_a_line_that_has_shown_no_echo(tmp_path):
    with line(tmp_path, f"allow_write: true, {PATIENT}") as (rig, cable):
        cable.expect(READ, VALUE)
        cable.expect(WRITE, WRITE)
        cable.expect(WRITE, WRITE)
        assert values(rig) == [{"dac": 77}] * 2


def test_a_retry_shares_the_outcome_of_the_write_that_is_under_way(tmp_path):
    with line(tmp_path) as (rig, cable):
        rig.outcome = None
        cable.send(framed(WRITE))
        until(lambda: rig.writes)
        cable.send(framed(WRITE))
        assert cable.is_silent()
        rig.feed(messages.Finished(rig.writes[0].id, Outcome.REFUSED, None))
        assert cable.receive(5) == framed("01 86 04")
        assert cable.is_silent()
        assert len(rig.writes) == 1


def test_a_slow_write_gets_0b_in_time_and_one_that_has_not_begun_is_withdrawn(tmp_path):
    with line(tmp_path, "allow_write: true, echo: false, reply_within: 4s") as (rig, cable):
        rig.outcome = None
        under_way = rig.begin_write(level=1)
        until(lambda: rig.writes)
        cable.expect(WRITE, "01 86 0B")
        assert "write_reply: queued" in line_record(rig)["hint"]
        rig.feed(messages.Finished(rig.writes[0].id, Outcome.CONFIRMED, None))
        assert under_way.result(30).succeeded
        assert cable.is_silent()
        assert values(rig) == [{"dac": 1}]


def test_a_request_that_waited_through_a_frozen_bridge_is_not_answered_late(tmp_path):
    with line(tmp_path, "allow_write: true, echo: false") as (rig, cable):

        def frozen():
            cable.send(framed(WRITE))
            time.sleep(1.2)

        rig.portal.call(frozen)
        assert cable.is_silent()
        assert not rig.writes


def test_it_serves_again_after_its_adapter_was_unplugged(tmp_path):
    with line(tmp_path) as (rig, cable):
        cable.unplug()
        until(lambda: "the port is not open" in (line_record(rig)["hint"] or ""))
        assert rig.modbus.read(1, 0, "f") == 21.5
        cable.plug_in()
        until(lambda: line_record(rig)["connections"])
        cable.expect(READ, VALUE)


def test_function_8_counts_what_the_line_has_carried(tmp_path):
    with line(tmp_path) as (_, cable):
        cable.expect("01 08 000A 0000", "01 08 000A 0000")
        cable.send(framed("09 03 0000 0001"))
        assert cable.is_silent()
        cable.send(framed(READ)[:-1] + b"\x55")
        assert cable.is_silent(1)
        cable.expect("01 03 0063 0001", "01 83 02")
        cable.expect("01 08 000B 0000", "01 08 000B 0003")
        cable.expect("01 08 000C 0000", "01 08 000C 0001")
        cable.expect("01 08 000D 0000", "01 08 000D 0001")
        cable.expect("01 08 000E 0000", "01 08 000E 0005")


@pytest.mark.parametrize(
    ("traffic", "advice"),
    [
        (framed("07 03 0000 0001"), "unit 7, which is not here. The unit ids are 1"),
        (b"\x98\x66\xe0\x18\x7e", "baud and parity"),
        (b":010300000002FA\r\n", "Modbus ASCII"),
    ],
)
def test_a_master_that_is_set_up_wrongly_is_recognised(tmp_path, traffic, advice):
    with line(tmp_path) as (rig, cable):

        def hint():
            cable.send(traffic)
            assert cable.is_silent(0.2)
            return line_record(rig)["hint"]

        assert advice in until(hint)


@pytest.mark.parametrize(("source", "reply"), [("127.0.0.1", WRITE), ("127.0.0.2", "01 86 01")])
def test_over_tcp_requests_are_answered_in_turn_under_allow_write(tmp_path, source, reply):
    port = free_port()
    block = f"allow_write: [127.0.0.1]\n  rtu: [{{listen: '127.0.0.1:{port}', {PATIENT}}}]"
    with (
        Rig(tmp_path, POINTS, modbus=block) as rig,
        socket.create_connection(("127.0.0.1", port), 60, (source, 0)) as master,
        master.makefile("rb") as replies,
    ):
        rig.report({"n": 21.5})
        master.sendall(framed(WRITE) + framed(READ))
        expected = framed(reply) + framed(VALUE)
        assert replies.read(len(expected)) == expected
        assert len(rig.writes) == (reply == WRITE)
