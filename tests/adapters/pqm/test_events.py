import itertools

import anyio
import msgspec
import pytest

from adapters.pqm.settings import RecordField
from bridge.model import Duration, messages
from tests.adapters.pqm.benches import EVENTS, events, run

RECORD = bytes.fromhex("0002 0d5a 8180 00fa 0000 0078 0001 0002 0003 0a9a")
WORDS = [2, 0x0D5A, 0x8180, 250, 0, 120, 1, 2, 3, 2714]


def ids(bench):
    return [event.fields["event_id"] for event in events(bench, "sag")]


def event_of(record, **settings):
    async def scenario(bench):
        bench.grid.events.append(record)
        await anyio.sleep(2)

    bench = run(scenario, **settings)
    (event,) = bench.core.events
    assert bench.core.counts["events_total", "meter"] == 1
    assert event.fields.pop("received").startswith("2027-01-15T08:16:40.")
    return event


def test_a_record_is_read_by_its_layout_and_keeps_its_words():
    event = event_of(RECORD)
    assert (event.event_type, event.utc) == ("swell", 1_170_720_000.25)
    named = {"type": 2, "duration": 0.12, "event_id": 65538, "phase": 3, "voltage": 271.4}
    assert event.fields == named | {"words": WORDS}


def test_without_a_layout_a_record_is_published_as_words():
    event = event_of(RECORD, event_layout=None)
    assert (event.event_type, event.fields) == ("raw", {"words": WORDS})


def test_a_record_that_does_not_fit_is_kept_with_the_reason():
    event = event_of(RECORD[:6])
    assert (event.event_type, event.fields["words"]) == ("raw", WORDS[:3])
    assert event.fields["problem"] == "the record has 3 words, and event_layout needs 10"


def test_an_unnamed_type_and_a_start_that_is_no_time_are_still_published():
    fields = EVENTS.fields | {"start": RecordField(word=1, type="float32")}
    layout = msgspec.structs.replace(EVENTS, fields=fields)
    event = event_of(bytes.fromhex("0009 7fc0 0000") + RECORD[6:], event_layout=layout)
    assert (event.event_type, event.fields["type"], event.fields["start"]) == ("unnamed", 9, None)
    assert event.utc == pytest.approx(1_800_001_000, abs=1)


def test_a_long_queue_is_drained_in_order_and_does_not_starve_the_measurements():
    async def scenario(bench):
        bench.order("burst 1000")
        await bench.until(lambda: len(bench.core.events) == 1000, 30)

    bench = run(scenario, poll=Duration(0.2))
    assert ids(bench) == list(range(1, 1001))
    times = [reading.sampled for reading in bench.core.readings]
    assert len(times) > 100
    assert max(b - a for a, b in itertools.pairwise(times)) < 0.3


def slow_commits(bench, seconds):
    async def later(message):
        await anyio.sleep(seconds)
        bench.host.deliver(message)

    def reply(message):
        assert isinstance(message, messages.Stored)
        assert bench.meter.events_taken == len(bench.core.events)
        bench._tasks.start_soon(later, message)

    bench.core.reply = reply


def test_the_next_event_waits_for_the_commit_and_the_measurements_do_not():
    async def scenario(bench):
        slow_commits(bench, 10)
        bench.order("burst 5")
        await anyio.sleep(25.5)

    bench = run(scenario)
    assert bench.meter.events_taken == 3
    assert len(bench.core.readings) == 26


def test_a_pulled_cable_loses_no_event_whose_reply_had_arrived():
    async def scenario(bench):
        await anyio.sleep(1)
        bench.order("burst 3")
        await bench.until(lambda: bench.core.traffic[-1][2].startswith(b"\0\0\0\x0c"), 1)
        assert not bench.core.events
        bench.unplug()
        await anyio.sleep(3)
        assert not bench.core.online["meter"]
        bench.plug()
        await anyio.sleep(10)

    assert ids(run(scenario)) == [1, 2, 3]


def test_an_orderly_stop_loses_nothing_whenever_it_comes():
    async def scenario(bench):
        bench.order("burst 60")
        for _ in range(8):
            bench.order("swell")
        for step in range(60):
            await anyio.sleep(0.07 + step * 0.003)
            await bench.stop_driver()
            bench.start_driver()
        await anyio.sleep(10)

    bench = run(scenario)
    assert ids(bench) == list(range(1, 61))
    assert [event.fields["complete"] for event in events(bench, "waveform")] == [True] * 8
    assert not bench.core.link_errors


def test_without_room_the_queues_stay_in_the_meter_and_the_measurements_go_on():
    async def scenario(bench):
        bench.set_room(False)
        bench.order("sag")
        await anyio.sleep(20.5)
        assert (bench.meter.commands[0x06], bench.meter.commands[0x07]) == (0, 0)
        assert len(bench.core.readings) == 21
        bench.set_room(True)
        await anyio.sleep(2)

    assert [event.event_type for event in run(scenario).core.events] == ["sag", "waveform"]


@pytest.mark.parametrize("killed", [False, True])
def test_an_event_that_finds_the_outbox_full_is_held_and_delivered_once(killed):
    async def scenario(bench):
        bench.core.has_room = False  # the driver has not heard of it yet
        bench.order("burst 3")
        await anyio.sleep(10)
        assert bench.meter.events_taken == 1
        if killed:
            await bench.stop_driver()
            bench.start_driver()
            await anyio.sleep(5)
        bench.set_room(True)
        await anyio.sleep(5)
        await bench.stop_driver()
        bench.start_driver()
        await anyio.sleep(5)

    bench = run(scenario)
    assert ids(bench) == [1, 2, 3]
    assert (bench.core.dropped_events, bench.core.notes) == (0, {})


def test_an_event_outlasts_a_failing_disk():
    async def scenario(bench):
        bench.core.disk_works = False
        bench.order("burst 2")
        await anyio.sleep(10)
        assert bench.meter.events_taken == 1
        bench.core.disk_works = True
        await anyio.sleep(3)

    assert ids(run(scenario)) == [1, 2]


@pytest.mark.parametrize("how", ["lose", "cut", "stray", "length"])
def test_an_event_that_the_line_spoils_is_counted_and_its_bytes_are_kept(how, caplog):
    async def scenario(bench):
        bench.wire.batch = 0.0005
        bench.order(f"spoil 06 {how}")
        bench.order("burst 3")
        await anyio.sleep(8)

    bench = run(scenario)
    assert ids(bench) == [2, 3]
    assert bench.core.counts["lost_queue_replies_total", "meter"] == 1
    assert "a reply from the event queue is lost" in caplog.text
    kept = [len(event.fields["bytes"]) // 2 for event in events(bench, "unreadable")]
    assert kept == {"lose": [], "cut": [12], "stray": [25], "length": [24]}[how]
