"""The rules for believing a message, on literal bytes. The system IDs are invented."""

import anyio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.serialpower import SerialPowerAdapter
from bridge.model import Duration, Faults
from tests.adapters.serialpower.networks import DOOR, ROOM, bench_of, device, network

SLOT = "00 FA 0B 14 01"


def decode(*timed, mode="listen"):
    bus = network(device("d", "from.11.word", "from.7.word"), mode=mode)
    decoder = SerialPowerAdapter().decoder(bus)
    chunks = [(time, *way, bytes.fromhex(text)) for time, *way, text in (*timed, (1e4, ""))]
    return [
        frame for c in chunks for frame in decoder.feed(*(c if len(c) == 3 else (c[0], "rx", c[1])))
    ]


def words(frames):
    return [value for f in frames for _, values in f.readings for value in values.values()]


@pytest.mark.parametrize(
    ("offer", "after", "reply", "text", "read"),
    [
        (SLOT, 0.04, "00 02 0B 01 59", "11 to 2: 345 (high 1, low 89)", [345]),
        (SLOT, 0.04, "00 F9 0B 00 32", "11 flashes the master's LED for 100 ms", []),
        (SLOT, 0.04, "00 F9 07 00 32", "7 flashes the master's LED for 100 ms", []),
        (SLOT, 0.04, "00 FC 0B 0C 0D", "11 registers 13 (highest ID 12)", []),
        (SLOT, 0.04, "00 FD 0B 0C 0B", "11 unregisters 11", []),
        (SLOT, 0.04, "00 02 07 01 59", "(dropped: in the slot of 11)", []),
        (SLOT, 0.09, "00 02 0B 01 59", "(dropped: outside any slot)", []),
        (SLOT, 0.04, "00 02 0B 01", "cut off", []),
        (SLOT, 0.04, "00 02 0B 01 59 59", "noise", []),
        ("00 FB 0B FF FF", 0.04, "00 02 0B 01 59", "(dropped: no registration, after a roam)", []),
        ("00 FB 0B FF FF", 0.04, "00 FC 0C 0C 0C", "(dropped: the roam was for 11)", []),
    ],
)
def test_a_reply_is_judged_by_the_offer_before_it(offer, after, reply, text, read):
    frames = decode((1.0, offer), (1.0 + after, reply))
    assert len(frames) == 2
    assert frames[1].text.endswith(text)
    assert words(frames) == read


def test_a_slot_holds_one_reply():
    assert words(decode((1.0, SLOT), (1.05, "00 02 0B 00 01 00 02 0B 00 02"))) == [1]


def test_a_cut_off_reply_does_not_take_the_next_interrupt_for_its_last_byte():
    frames = decode(
        (1.0, SLOT),
        (1.03, "00 02 0B 01"),
        (1.05, "00"),
        (1.08, "FA 0B 14 01"),
        (1.12, "00 02 0B 01 59"),
    )
    assert words(frames) == [345]


def test_an_interrupt_may_be_longer_than_the_guess():
    assert words(decode((1.0, "00"), (1.05, "FA 0B 14 01"), (1.09, "00 02 0B 01 59"))) == [345]


def test_another_masters_own_process_needs_no_slot_but_a_nodes_process_does():
    own, late = "00 02 07 00 05", "00 02 0B 00 06"
    assert words(decode((1.0, own), (2.0, SLOT), (3.0, SLOT), (4.0, own), (5.0, late))) == [5]


def test_what_the_bridge_sent_is_shown_as_sent():
    frames = decode(
        (1.0, "tx", "00"), (2.0, "tx", "00"), (2.01, "tx", "FB 0B FF FF"), mode="master"
    )
    assert [(f.direction, f.text) for f in frames] == [("tx", "cut off"), ("tx", "roam for 11")]


@pytest.mark.parametrize("mode", ["master", "node", "listen"])
def test_a_replay_of_a_bad_line_gives_the_live_readings(mode):
    faults = Faults(loss=0.05, damage=0.1, delay=Duration(0.03))
    bench = bench_of(ROOM, DOOR, mode=mode, plug_and_play=True, simulate=faults)
    bench.run(lambda _: anyio.sleep(120))
    decoder = bench.adapter.decoder(bench.bus)
    replayed = words(frame for chunk in bench.core.traffic for frame in decoder.feed(*chunk))
    live = [reading.value for reading in bench.core.readings]
    assert len(live) > 100
    assert replayed[: len(live) - 2] == live[:-2]


_BYTES = st.lists(st.sampled_from([0, 0, 2, 11, 249, 250, 251, 252, 253, 254]), max_size=12)


@given(st.lists(st.tuples(st.floats(0, 0.1), st.sampled_from(["tx", "rx"]), _BYTES)))
def test_no_received_byte_is_lost_or_shown_twice(chunks):
    time, timed = 0.0, []
    for pause, way, data in chunks:
        time += pause
        timed.append((time, way, bytes(data).hex()))
    shown = b"".join(frame.data for frame in decode(*timed) if frame.direction == "rx")
    assert shown == b"".join(bytes(data) for _, way, data in chunks if way == "rx")


def test_a_reply_in_a_later_slot_is_shown_as_late_and_gives_no_reading():
    frames = decode((1.0, SLOT), (1.11, "00 FA 07 14 02"), (1.15, "00 02 0B 01 59"))
    assert frames[2].text.endswith("(late) (dropped: in the slot of 7)")
    assert words(frames) == []


@pytest.mark.parametrize("stray", ["00", "FF"])
def test_where_every_reply_has_a_stray_byte_behind_it_that_byte_replaces_no_lost_one(stray):
    replies = ["00 02 0B 01 59"] * 4 + ["00 02 0B 01", "00 02 0B 01 5A"]
    timed = []
    for second, reply in enumerate(replies):
        timed += [(second, SLOT), (second + 0.04, f"{reply} {stray}")]
    assert words(decode(*timed)) == [345] * 4 + [346]


def test_when_the_stray_bytes_stop_a_value_that_ends_like_them_is_dropped_once_only():
    replies = ["00 02 0B 01 59 FF"] * 4 + ["00 02 0B 01 FF"] * 3
    timed = []
    for second, reply in enumerate(replies):
        timed += [(second, SLOT), (second + 0.04, reply)]
    assert words(decode(*timed)) == [345] * 4 + [511] * 2
