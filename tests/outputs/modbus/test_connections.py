"""Framing, order, and clients that misbehave."""

import socket
from contextlib import ExitStack

import pytest

from bridge.model import Outcome, clock, messages
from tests.support.core_fixture import Rig
from tests.support.modbus import Master, frame
from tests.support.waiting import until

POINTS = """
a: {source: n, register: 0, type: uint16}
level: {source: dac, register: 1, type: uint16, writable: true}
far: {source: dac.2, register: 124, type: uint16}
"""
READ = bytes.fromhex("03 0000 0001")
REPLY = bytes.fromhex("03 02 002A")
WRITE = bytes.fromhex("06 0001 0005")


@pytest.fixture
def rig(tmp_path, request):
    with Rig(tmp_path, POINTS, modbus=getattr(request, "param", "")) as running:
        running.report({"n": 42})
        yield running


def is_closed(master):
    with pytest.raises(ConnectionError):
        master.receive()
    return True


@pytest.mark.parametrize("piece", [1, 5, 12, 13, 10_000])
def test_requests_are_framed_by_length_however_the_segments_fall(rig, piece):
    stream = b"".join(frame(1, READ, number) for number in range(100))
    rig.modbus.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for start in range(0, len(stream), piece):
        rig.modbus.socket.sendall(stream[start : start + piece])
    assert [rig.modbus.receive() for _ in range(100)] == [(n, REPLY) for n in range(100)]


@pytest.mark.parametrize("header", ["0001 0001 0006 01", "0001 0000 0001 01", "0001 0000 00FF 01"])
def test_an_impossible_header_closes_the_connection_after_what_came_before(rig, header):
    rig.modbus.socket.sendall(frame(1, READ) + bytes.fromhex(header) + WRITE + frame(1, WRITE))
    assert rig.modbus.receive() == (1, REPLY)
    assert is_closed(rig.modbus)
    assert not rig.writes


def test_a_waiting_write_holds_back_its_own_connection_and_no_other(rig):
    rig.outcome = None
    rig.modbus.socket.sendall(frame(1, WRITE, 1))
    (write,) = until(lambda: rig.writes)
    rig.modbus.socket.sendall(frame(1, bytes.fromhex("03 0001 0001"), 2))
    with Master(rig.port) as other:
        assert other.read(1, 0) == 42

    rig.feed(messages.Finished(write.id, Outcome.CONFIRMED, None))

    assert [rig.modbus.receive() for _ in range(2)] == [(1, WRITE), (2, b"\x03\x02\0\x05")]


def test_a_write_behind_another_gets_no_later_deadline_for_having_waited(rig):
    rig.outcome = None
    rig.modbus.socket.sendall(frame(1, WRITE, 1) + frame(1, bytes.fromhex("06 0001 0006"), 2))
    (first,) = until(lambda: rig.writes)
    answered = clock.now()
    rig.feed(messages.Finished(first.id, Outcome.CONFIRMED, None))
    assert until(lambda: rig.writes[1:])[0].deadline < answered + 100


def test_a_client_that_has_closed_its_sending_side_still_gets_its_answer(rig):
    rig.modbus.socket.sendall(frame(1, WRITE))
    rig.modbus.socket.shutdown(socket.SHUT_WR)
    assert rig.modbus.receive() == (1, WRITE)
    assert is_closed(rig.modbus)


def test_a_client_that_does_not_read_is_not_read_from_and_loses_nothing(rig):
    request = frame(1, bytes.fromhex("03 0000 007D"))
    rig.modbus.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    rig.modbus.socket.settimeout(1)
    sent = 0
    with pytest.raises(TimeoutError):  # noqa: PT012
        while sent < 100_000_000:
            sent += rig.modbus.socket.send((request * 100)[sent % len(request) :])
    with Master(rig.port) as other:
        assert other.read(1, 0) == 42
    rig.modbus.socket.settimeout(60)
    assert {len(rig.modbus.receive()[1]) for _ in range(sent // len(request))} == {252}


@pytest.mark.parametrize("rig", ["max_connections: 3"], indirect=True)
def test_at_the_cap_the_longest_idle_connection_goes(rig):
    with ExitStack() as stack:
        idle, busy = (stack.enter_context(Master(rig.port)) for _ in range(2))
        for master in (idle, busy, rig.modbus):
            master.read(1, 0)
        newcomer = stack.enter_context(Master(rig.port))
        assert newcomer.read(1, 0) == busy.read(1, 0) == rig.modbus.read(1, 0) == 42
        assert is_closed(idle)


@pytest.mark.parametrize("rig", ["idle_timeout: 200ms"], indirect=True)
def test_an_idle_connection_is_closed(rig):
    assert is_closed(rig.modbus)
