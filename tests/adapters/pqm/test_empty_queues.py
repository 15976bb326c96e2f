"""A meter that answers for an empty queue with a reserved record, and disks without room."""

import errno

import anyio
import msgspec
import pytest

from adapters.pqm.driver import atomic_files
from tests.adapters.pqm.benches import EVENTS, WAVEFORMS, events, run

NO_LAYOUTS = {"event_layout": None, "waveform_layout": None}
NO_EMPTY_TYPE = {
    "event_layout": msgspec.structs.replace(EVENTS, empty_type=None),
    "waveform_layout": msgspec.structs.replace(WAVEFORMS, empty_type=None),
}
ZEROS, ONES, ONLY_A_TYPE = bytes(26), b"\xff" * 28, b"\x00\x63" + bytes(24)


def reserve(bench, record):
    bench.order("dialect empty record")
    bench.grid.empty_record = lambda of_frames: record


def taken(bench):
    return [event.fields["words"] for event in bench.core.events if "words" in event.fields]


@pytest.mark.parametrize("layouts", [NO_LAYOUTS, NO_EMPTY_TYPE], ids=["raw", "layouts"])
@pytest.mark.parametrize(
    "record", [ZEROS, ONES, ONLY_A_TYPE, ONES * 10], ids=["zeros", "ones", "type", "long"]
)
def test_an_idle_meter_gives_no_event_and_a_real_one_still_arrives(record, layouts):
    async def scenario(bench):
        reserve(bench, record)
        await anyio.sleep(15)
        assert not bench.core.events
        assert bench.meter.commands[0x06] < 20
        assert not bench.core.notes
        bench.order("sag")
        await anyio.sleep(3)
        await bench.stop_driver()
        bench.start_driver()
        await anyio.sleep(10)

    kinds = sorted(event.event_type for event in run(scenario, **layouts).core.events)
    assert kinds == (
        ["raw"] + ["waveform_frame"] * 3 if layouts is NO_LAYOUTS else ["sag", "waveform"]
    )


def test_a_guess_at_the_reserved_record_is_logged_with_the_setting_that_ends_it(caplog):
    async def scenario(bench):
        reserve(bench, ONES)
        await anyio.sleep(10)

    run(scenario, **NO_LAYOUTS)
    assert caplog.text.count("set empty_type in event_layout") == 1


def test_a_reserved_record_that_keeps_changing_gets_a_warning(caplog):
    async def scenario(bench):
        bench.order("dialect empty record")
        bench.grid.empty_record = lambda of_frames: int(bench.now() * 1000).to_bytes(8)
        await anyio.sleep(15)

    run(scenario, **NO_LAYOUTS)
    assert "never empty" in caplog.text


def test_equal_frames_of_a_flat_waveform_are_all_kept():
    async def scenario(bench):
        reserve(bench, ZEROS)
        bench.grid.frames.extend([b"\x00\x07" + bytes(400)] * 5)
        await anyio.sleep(3)

    assert taken(run(scenario, **NO_LAYOUTS)) == [[7] + [0] * 200] * 5


def test_a_held_record_outlasts_any_stop_and_arrives_once():
    async def scenario(bench):
        reserve(bench, ONES)
        bench.grid.events.extend(number.to_bytes(4) for number in range(1, 41))
        for step in range(30):
            await anyio.sleep(0.15 + step * 0.007)
            await bench.stop_driver()
            bench.start_driver()
        await anyio.sleep(10)

    assert taken(run(scenario, **NO_LAYOUTS)) == [[0, number] for number in range(1, 41)]


def test_a_held_record_is_released_when_the_meter_dies():
    async def scenario(bench):
        bench.grid.events.append(b"\0\1\0\2")
        await bench.until(lambda: bench.meter.events_taken, 2)
        bench.order("hang")
        await anyio.sleep(15)

    assert taken(run(scenario, **NO_LAYOUTS)) == [[1, 2]]


def fill_disk(monkeypatch):
    def write(path, pieces):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(atomic_files, "write", write)


@pytest.mark.parametrize(("full_from", "frames_left"), [("the start", 3), ("later", 2)])
def test_restarts_on_a_full_disk_cost_no_frame(full_from, frames_left, monkeypatch):
    async def scenario(bench):
        if full_from == "later":
            await anyio.sleep(2)
        fill_disk(monkeypatch)
        bench.order("sag")
        for _ in range(3):
            await anyio.sleep(3)
            await bench.stop_driver()
            bench.start_driver()
        assert len(bench.grid.frames) == frames_left
        monkeypatch.undo()
        await anyio.sleep(10)

    assert [event.fields["complete"] for event in events(run(scenario), "waveform")] == [True]


def test_an_event_that_a_stop_takes_from_memory_is_in_the_log(caplog):
    async def scenario(bench):
        bench.core.disk_works = False
        bench.order("burst 1")
        await anyio.sleep(3)
        await bench.stop_driver()

    run(scenario)
    assert "could not be stored, and is lost" in caplog.text
    assert "'event_id': 1" in caplog.text
