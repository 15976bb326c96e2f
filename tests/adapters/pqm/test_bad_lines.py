"""Late replies and stray bytes, on a line without a checksum."""

import itertools
import random

import anyio
import pytest

from adapters.pqm import PqmAdapter
from adapters.pqm.protocol.codec import MeterCommand, Request, Status, measurements
from adapters.pqm.protocol.reply_matching import VERSION, ReplyMatcher
from adapters.pqm.simulator.meter import DIALECTS
from bridge.model import Duration
from tests.adapters.pqm.benches import events, run

TRUTH = {"result.0.uint16": 0x1100, "result.5000.uint16": 0x22FF, "selftest.8": 5012}
VERSION_REPLY = bytes.fromhex("0000 000f") + b"SW 2.3 HW 1.1"


def hold_truth(bench):
    bench.order("result 0 uint16 4352")
    bench.order("result 5000 uint16 8959")


def live(bench):
    return [(reading.source, reading.value) for reading in bench.core.readings]


def replayed(bench, skip=0):
    decoder = PqmAdapter().decoder(bench.bus)
    traffic = [*bench.core.traffic[skip:], (1e9, "rx", b"")]
    frames = [frame for piece in traffic for frame in decoder.feed(*piece)]
    return [item for frame in frames for _, values in frame.readings for item in values.items()]


def add_strays(bench, around):
    send = bench.wire.send

    def with_strays(data, at):
        before, after = around()
        send(before + data + after, at)

    bench.wire.send = with_strays


def greeted():
    matcher = ReplyMatcher(None)
    while matcher.next_marker():
        matcher.sent(VERSION)
        matcher.heard(VERSION, VERSION_REPLY)
    return matcher


def exchange(matcher, request, reply):
    matcher.sent(request)
    return matcher.heard(request, reply if isinstance(reply, bytes) else bytes.fromhex(reply))


@pytest.mark.parametrize("seed", range(3))
def test_no_lateness_gives_a_command_the_reply_to_an_earlier_one(seed):
    async def scenario(bench):
        hold_truth(bench)
        chance, send = random.Random(seed), bench.wire.send
        last = 0.0

        def late(data, at):
            nonlocal last
            # The meter takes one command after another, so the delays add up.
            last = max(at, last) + chance.choice([0.001] * 7 + [0.05, 0.3, 0.6, 0.9, 3.6])
            if chance.random() > 0.03:
                send(data, last)

        bench.wire.send = late
        await anyio.sleep(600)

    names = (*TRUTH, "version")
    settings = {"bus": {"measurement_request": "start_count"}, "slow_poll": Duration(2)}
    bench = run(scenario, *names, queue_poll=Duration(10), **settings)
    assert len(live(bench)) > 60
    assert set(live(bench)) == {*TRUTH.items(), ("version", "SW 2.3 HW 1.1")}
    assert set(replayed(bench)) == set(live(bench))
    assert {event.event_type for event in bench.core.events} <= {"unreadable"}


def test_a_late_text_is_not_taken_for_the_version():
    matcher = greeted()
    assert not exchange(matcher, Request(MeterCommand.SELF_TEST, b"\0\x08"), b"").reply
    assert not exchange(matcher, VERSION, bytes.fromhex("0000 0009") + b"5012 mV").reply
    assert matcher.version == "SW 2.3 HW 1.1"
    assert matcher.next_marker() == VERSION


def test_a_late_version_does_not_vouch_for_what_was_sent_after_it():
    matcher = greeted()
    exchange(matcher, VERSION, b"")
    exchange(matcher, Request(MeterCommand.GET_CLOCK), b"")
    assert not exchange(matcher, VERSION, VERSION_REPLY).reply
    assert matcher.next_marker()


@pytest.mark.parametrize("before", ["", "00", "ff", "ffff", "ff00", "00ff00"])
def test_strays_before_a_reply_are_always_passed_over(before):
    long = "0000 0302" + "1234" * 0x300
    for reply, status, body in [
        ("0000 0004 4366 8000", Status.OK, "4366 8000"),
        (long, Status.OK, "1234" * 0x300),
        ("0010", Status.EMPTY, ""),
        ("0010 0002 ff", Status.EMPTY, ""),
        ("0092 00", Status.BAD_ADDRESS, ""),
    ]:
        found = exchange(greeted(), measurements(0), before + reply).reply
        assert (found.status, found.body) == (status, bytes.fromhex(body))


def test_a_reply_that_is_cut_off_is_no_empty_queue():
    assert not exchange(greeted(), Request(MeterCommand.NEXT_EVENT), "0000 0010").reply


def test_one_stray_after_a_body_could_have_shifted_it_so_it_is_dropped():
    verdict = exchange(greeted(), measurements(0), "0000 0004 4366 8000 00")
    assert (verdict.reply, "stray" in verdict.reason) == (None, True)


def test_where_every_reply_has_a_stray_a_lost_or_added_byte_is_still_noticed():
    for spoilt in ("0000 0004 4380 00 00", "0000 0004 43 55 66 8000 00"):
        matcher = greeted()
        for _ in range(4):
            verdict = exchange(matcher, measurements(0), "0000 0004 4366 8000 00")
        assert verdict.reply.body == bytes.fromhex("4366 8000")
        assert not exchange(matcher, measurements(0), spoilt).reply


@pytest.mark.parametrize(
    ("text", "around"),
    list(
        zip(
            itertools.cycle(DIALECTS["text"]),
            [(b"\0", b""), (b"", b"\0"), (b"", b"\xff"), (b"\0", b"\0"), (b"\xff", b"\0\xff")] * 4,
        )
    ),
)
def test_a_line_that_adds_the_same_strays_to_every_reply_loses_nothing(text, around):
    async def scenario(bench):
        hold_truth(bench)
        bench.order(f"dialect text {text}")
        bench.order("sag")
        add_strays(bench, lambda: around)
        await anyio.sleep(6)

    bench = run(scenario, *TRUTH)
    assert set(live(bench)) == set(TRUTH.items())
    assert replayed(bench) == live(bench)
    assert replayed(bench, skip=len(bench.core.traffic) // 2)
    assert [event.event_type for event in bench.core.events] == ["sag", "waveform"]
    assert not bench.core.link_errors


def test_strays_that_come_and_go_cost_readings_but_give_no_wrong_one(caplog):
    async def scenario(bench):
        hold_truth(bench)
        chance, strays = random.Random(1), [b"", b"", b"\0", b"\xff"]
        add_strays(bench, lambda: (chance.choice(strays), chance.choice(strays)))
        await anyio.sleep(100)

    bench = run(scenario, *TRUTH, bus={"measurement_request": "start_count"}, slow_poll=Duration(5))
    assert set(live(bench)) == set(TRUTH.items())
    assert caplog.text.count("stray bytes followed a reply") == 1
    assert not events(bench, "raw")


def test_a_queue_that_never_answers_neither_starves_the_polls_nor_takes_the_meter_offline():
    async def scenario(bench):
        hear = bench.meter.hear
        bench.meter.hear = lambda *burst: [each for each in hear(*burst) if each[0] not in (6, 7)]
        await anyio.sleep(20)
        before = len(bench.core.readings)
        for _ in range(100):
            assert bench.core.online["meter"]
            await anyio.sleep(1)
        assert len(bench.core.readings) - before > 85

    run(scenario)
