"""Latency, echo, RS-485 turn-round and the faults of the simulated wire, on virtual time."""

import anyio
import pytest

from adapters.kit import EchoError, LineSettings, OtherMaster, Parity, port_latency
from adapters.kit.transport.echo import EchoCheck
from bridge.model import BusSettings, Duration, Faults
from tests.adapters.kit.meters import bench_of, meter


@pytest.mark.parametrize(
    ("port", "baud", "seconds"),
    [
        ("/dev/ttyS0", 19200, 0.012),
        ("/dev/ttyAMA0", 2400, 0.027),
        ("/dev/ttyUSB0", 19200, 0.03),
        ("/dev/serial/by-id/not-plugged-in", 19200, 0.03),
        ("socket://127.0.0.1:4001", 19200, 0.2),
        ("rfc2217://127.0.0.1:4001", 19200, 0.2),
    ],
)
def test_each_kind_of_port_has_a_latency_that_the_key_overrides(port, baud, seconds):
    assert port_latency(BusSettings(port=port, baud=baud)) == seconds
    assert port_latency(BusSettings(port=port, latency=Duration(0))) == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"port": "/dev/ttyS0", "latency": Duration.parse("never")}, "60s at most"),
        ({"port": "socket://127.0.0.1:1", "rs485": "rts"}, "rs485 is for local ports"),
    ],
)
def test_impossible_line_keys_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        BusSettings(**keys)


def test_a_character_has_its_parity_and_stop_bits():
    assert LineSettings(port="x", baud=1200, parity=Parity.MARK, stop_bits=2).char_time == 0.01


def on_line(scenario, bench=None, **settings):
    async def main(bench):
        async with bench.open_line(LineSettings.of(bench.bus.settings, **settings), None) as line:
            return await scenario(line, bench.wire)

    return (bench or bench_of()).run(main, driver=False)


@pytest.mark.parametrize(("latency", "works"), [(0.2, True), (0.03, False)])
def test_the_wait_for_an_echo_follows_the_latency(latency, works):
    async def scenario(line, wire):
        try:
            await line.write(b"hello")
        except EchoError:
            return False
        return True

    bench = bench_of(echo=True, simulate=Faults(round_trip=Duration(0.19)))
    assert on_line(scenario, bench, latency=latency) == works


@pytest.mark.parametrize(
    ("parts", "heard", "intact", "rest"),
    [
        (["01 02"], "01 02 03", True, "03"),
        (["01 02"], "ff 01 02 00", True, "00"),
        (["00", "21 00"], "00 00 21 00", True, ""),
        (["00 00 21"], "00 00 00 21", True, ""),
        (["01 02"], "00 00 01 02", False, "02"),
        (["01 02"], "01 00 02", False, "02"),
        (["01 02"], "01", False, ""),
    ],
)
def test_an_echo_may_follow_one_stray_byte(parts, heard, intact, rest):
    echo = EchoCheck()
    for part in parts:
        echo.expect(bytes.fromhex(part))
    assert (echo.take(bytes.fromhex(heard)).hex(), echo.intact) == (rest, intact)


def rts_changes(scenario, **settings):
    """Each level of RTS, and when it came, in characters at 1000 characters a second."""
    changes = []

    async def watched(line, wire):
        assert not wire.rts
        began = line.now()
        wire.on_rts = lambda level: changes.append((level, round((line.now() - began) * 1000)))
        await scenario(line)
        await anyio.sleep(1)

    on_line(watched, bench_of(baud=10_000, rs485="rts", **settings))
    return changes


def test_rts_is_up_for_just_the_message():
    assert rts_changes(lambda line: line.write(b"12345")) == [(True, 0), (False, 5)]


def test_rts_stays_up_through_a_message_in_parts_whose_echo_is_checked_once():
    async def scenario(line):
        await line.send_break(0.01, more=True)
        await line.write(b"1234")
        assert line.discard() == b""

    assert rts_changes(scenario, echo=True) == [(True, 0), (False, 14)]


def test_rts_drops_if_the_rest_never_comes_or_the_write_is_cancelled():
    async def cancelled(line):
        with anyio.move_on_after(0.002):
            await line.write(b"12345")

    assert rts_changes(lambda line: line.write(b"1", more=True)) == [(True, 0), (False, 101)]
    assert rts_changes(cancelled) == [(True, 0), (False, 2)]


def test_the_kit_gives_rs485_to_an_adapter_that_knows_nothing_of_it():
    async def scenario(bench):
        levels = []
        bench.wire.on_rts = levels.append
        await anyio.sleep(1.5)
        assert levels == [True, False, True, False]

    bench_of(rs485="rts").run(scenario)


def replies(*orders, count=40):
    """The pieces of each reply, and the time from the start of the request to the last piece."""

    async def scenario(line, wire):
        for order in orders:
            bench.simulator.order(order.split())
        found = []
        for _ in range(count):
            began, pieces = line.now(), []
            await line.write(b"1a?\n")
            while piece := await line.read(began + 1.003):
                pieces.append((piece, line.arrived))
            found.append((pieces, pieces[-1][1] - began))
        return found

    bench = bench_of(meter(1), meter(2), baud=10_000)
    return on_line(scenario, bench)


@pytest.mark.parametrize(
    ("order", "least_ms", "most_ms"),
    [
        ("slow m2 85ms", 9, 9),
        ("slow m1 85ms", 94, 94),
        ("round_trip 60ms", 69, 69),
        ("jitter 40ms", 9, 49),
        ("batch 16ms", 9, 25),
    ],
)
def test_the_wire_delays_replies_as_ordered(order, least_ms, most_ms):
    times = [seconds * 1000 for _, seconds in replies(order)]
    assert least_ms - 0.1 < min(times) <= max(times) < most_ms + 0.1
    assert max(times) - min(times) >= (most_ms - least_ms) / 2


def test_a_network_keeps_the_order_of_bytes():
    for pieces, _ in replies("batch 1ms", "jitter 100ms", "echo on"):
        assert b"".join(piece for piece, _ in pieces) == b"1a?\n1a:7\n"


def test_stray_bytes_come_before_and_after_replies():
    heard = {b"".join(piece for piece, _ in pieces) for pieces, _ in replies("stray 1")}
    assert heard == {b"\x001a:7\n", b"\xff1a:7\n", b"1a:7\n\x00", b"1a:7\n\xff"}


@pytest.mark.parametrize("order", ["jitter never", "slow m9 1s", "stray 2", "echo maybe"])
def test_a_wrong_order_is_refused(order):
    with pytest.raises(ValueError, match=r"never|no device|orders:"):
        replies(order)


@pytest.mark.parametrize(
    ("noise", "is_master"), [(b"9a?\n", True), (bytes(12), True), (b"\0\xff\0", False)]
)
def test_listening_first_hears_a_slow_master_and_sends_nothing(noise, is_master):
    async def scenario(bench):
        bench.wire.send(noise, at=bench.now() + 5)
        try:
            await bench.adapter.listen_first(bench.bus.settings)
        except OtherMaster:
            return True
        finally:
            assert not bench.simulator.heard
        return False

    assert bench_of().run(scenario, driver=False) == is_master
