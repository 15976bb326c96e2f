import math
from datetime import datetime, timedelta
from pathlib import Path

import anyio
import comtrade
import msgspec
import pytest

from adapters.pqm.driver import spool
from adapters.pqm.protocol import capture
from adapters.pqm.settings import Channel, RecordField, WaveformLayout
from tests.adapters.pqm.benches import WAVEFORMS, events, run, without

PLAIN = WaveformLayout(
    descriptor_words=2,
    sample_rate=1000,
    fields={"event_id": RecordField(word=0), "sample_count": RecordField(word=1)},
)
"""No more than the document promises: nothing says where a capture ends."""


def load(event):
    return comtrade.load(event.fields["file"], use_double_precision=True)


def counts(record):
    rows = zip(*record.analog, strict=True)
    return [None if math.isnan(v) else round(v / 0.244140625) for row in rows for v in row]


async def announced(bench, count=1, within=20):
    await bench.until(lambda: len(events(bench, "waveform")) >= count, within)
    await anyio.sleep(0.01)
    return events(bench, "waveform")[-1]


def names(bench, folder, pattern="*"):
    return sorted(path.name for path in (bench.directory / folder).glob(pattern))


def test_the_comtrade_package_reads_back_the_same_samples_and_times():
    async def scenario(bench):
        bench.grid.disturb("sag", 0x0D5A8180 + 0.25)
        event = await announced(bench)
        record = load(event)
        assert counts(record) == bench.grid.last_capture
        assert list(record.time) == pytest.approx([n / 3200 for n in range(960)], abs=1e-12)
        trigger = datetime.fromisoformat("2007-02-06 00:00:00.250")
        assert record.trigger_timestamp == trigger
        assert record.start_timestamp == trigger - timedelta(milliseconds=80)
        assert (record.station_name, record.rec_dev_id) == ("incomer", "meter")
        assert (record.rev_year, record.ft, record.frequency) == ("1999", "ASCII", 50)
        assert record.analog_channel_ids == ["VA", "VB", "VC"]
        assert Path(event.fields["file"]).name == "00000001_20070206T000000.250Z_event1.cfg"
        assert event.utc == 1_170_720_000.25
        told = {"complete": True, "cause": "sag", "samples": 960, "frames": 3, "event_id": 1}
        assert told.items() <= event.fields.items()
        assert not names(bench, "spool")

    assert run(scenario).core.counts["waveform_frames_total", "meter"] == 3


def test_interleaved_frames_are_joined_by_event_id_into_exactly_these_files():
    channels = (Channel(name="U", unit="V", phase="A", scale=0.5, offset=1), Channel(name="I"))

    async def scenario(bench):
        frames = ("0007 0003 0001 8000 7fff", "0008 0002 0005 0006", "0007 0001 fffe")
        bench.grid.frames.extend(map(bytes.fromhex, frames))
        await announced(bench, 2)
        seven, eight = events(bench, "waveform")
        cfg = anyio.Path(seven.fields["file"])
        assert await cfg.with_suffix(".dat").read_bytes() == b"1,0,1,-32768\r\n2,1000,32767,-2\r\n"
        lines = (await cfg.read_bytes()).decode().split("\r\n")
        assert lines[:7] + lines[9:] == [
            "incomer,meter,1999",
            "2,2A,0D",
            "1,U,A,,V,0.5,1,0,-32768,32767,1,1,P",
            "2,I,,,counts,1.0,0.0,0,-32768,32767,1,1,P",
            *("50", "1", "1000,2", "ASCII", "1", ""),
        ]
        assert [list(channel) for channel in load(eight).analog] == [[3.5], [6]]
        assert seven.fields["complete"] is None
        assert "Not known to be complete" in load(seven).hdr

    run(scenario, waveform_layout=msgspec.structs.replace(PLAIN, channels=channels))


@pytest.mark.parametrize("lost", range(3))
def test_a_capture_that_lacks_a_frame_is_kept_and_marked_with_the_rest_in_place(lost):
    async def scenario(bench):
        bench.order("swell")
        del bench.grid.frames[lost]
        event = await announced(bench)
        expected = bench.grid.last_capture
        expected[1020 * lost : 1020 * (lost + 1)] = [None] * 1020 if lost < 2 else []
        assert counts(load(event)) == expected
        assert event.fields["complete"] is False
        assert event.fields["problem"].endswith("of 2880 samples arrived")
        assert event.fields["file"].endswith("_incomplete.cfg")
        assert load(event).hdr.startswith("INCOMPLETE")

    run(scenario)


def test_where_the_layout_cannot_tell_a_lost_reply_marks_the_capture():
    async def scenario(bench):
        bench.order("spoil 07 cut")
        bench.order("sag")
        assert "a frame may be missing" in (await announced(bench)).fields["problem"]
        bench.order("sag")
        assert (await announced(bench, 2)).fields["complete"] is None

    run(scenario, waveform_layout=without(WAVEFORMS, "first_sample", "total_samples"))


def test_frames_survive_a_kill_and_the_capture_goes_on():
    async def scenario(bench):
        bench.order("sag")
        last = bench.grid.frames.pop()
        await anyio.sleep(2)
        await bench.stop_driver()
        assert len(names(bench, "spool")) == 2
        bench.grid.frames.append(last)
        bench.start_driver()
        assert counts(load(await announced(bench))) == bench.grid.last_capture

    run(scenario)


@pytest.mark.parametrize("moment", ["before its announcement", "after its announcement"])
def test_a_kill_around_the_announcement_leaves_one_file_and_one_event(moment):
    async def scenario(bench):
        bench.order("sag")
        bench.grid.events.clear()
        bench.core.has_room = moment.startswith("after")
        bench.core.reply = lambda message: None  # the kill comes before the core's answer
        await anyio.sleep(3)
        assert (len(names(bench, "spool")), len(names(bench, "waveforms"))) == (3, 3)
        await bench.stop_driver()
        bench.core.has_room = True
        bench.start_driver()
        await anyio.sleep(20)
        assert (len(names(bench, "spool")), len(names(bench, "waveforms"))) == (0, 3)
        assert len(events(bench, "waveform")) == 1
        bench.order("sag")
        assert (await announced(bench, 2)).fields["complete"]

    run(scenario)


def test_a_capture_is_written_even_if_the_meter_never_returns():
    async def scenario(bench):
        bench.order("sag")
        bench.grid.frames.pop()
        await anyio.sleep(2)
        bench.unplug()
        assert (await announced(bench, within=62)).fields["frames"] == 2

    run(scenario)


def test_while_the_disk_fails_frames_stay_in_the_meter_and_measurements_go_on(caplog):
    async def scenario(bench):
        (bench.directory / "spool/000000000001.json.partial").mkdir(parents=True)
        bench.order("sag")
        await anyio.sleep(10.5)
        assert (len(bench.grid.frames), len(bench.core.readings)) == (2, 11)
        (bench.directory / "spool/000000000001.json.partial").rmdir()
        assert (await announced(bench)).fields["complete"]

    run(scenario)
    assert caplog.text.count("waveforms stay in the meter") == 1


@pytest.mark.parametrize("limit", [{"keep_waveforms": 2}, {"keep_waveforms_mb": 0.06}])
def test_only_the_newest_captures_are_kept_and_a_users_files_are_left_alone(limit):
    async def scenario(bench):
        (bench.directory / "waveforms").mkdir()
        (bench.directory / "waveforms/mine.cfg").touch()
        for number in range(1, 5):
            bench.order("drift -1000")
            bench.order("sag")
            await announced(bench, number)
        kept = [name.split("_")[-1] for name in names(bench, "waveforms", "*.cfg")]
        assert kept == ["event3.cfg", "event4.cfg", "mine.cfg"]
        assert len(names(bench, "waveforms")) == 7

    run(scenario, **limit)


@pytest.mark.parametrize(
    ("layout", "frame", "problem"),
    [
        (None, [7, 1, 5], None),
        (PLAIN, [7, 9, 5], "sample_count is 9, but 1 samples follow"),
        (PLAIN, [7], "no sample follows a descriptor of 2 words"),
    ],
)
def test_a_frame_that_no_layout_explains_is_published_as_words(layout, frame, problem):
    async def scenario(bench):
        bench.grid.frames.append(b"".join(word.to_bytes(2) for word in frame))
        await anyio.sleep(10)
        assert not names(bench, "spool")

    (event,) = run(scenario, waveform_layout=layout).core.events
    assert (event.event_type, event.fields["words"]) == ("waveform_frame", frame)
    assert event.fields.get("problem") == problem


def test_an_event_id_that_is_used_again_begins_another_capture():
    async def scenario(bench):
        bench.order("sag")
        bench.grid.frames.pop()
        bench.grid.last_id = 0
        bench.order("swell")
        await announced(bench, 2)

    told = [(e.fields["cause"], e.fields["complete"]) for e in events(run(scenario), "waveform")]
    assert told == [("sag", False), ("swell", True)]


def test_a_wild_offset_allocates_nothing():
    body = bytes.fromhex("0001" + "0000" * 7 + "0001 ffff ffff 0000 0001 1234")
    with pytest.raises(capture.LayoutMismatch, match="first_sample"):
        capture.read_frame(WAVEFORMS, spool.SpooledFrame(number=1, received=0, body=body))


def test_a_spool_of_version_1_opens_and_a_damaged_file_is_set_aside(tmp_path):
    stored = '{"version":1,"number":1,"received":5.0,"body":"AAc=","after_loss":false}'
    (tmp_path / "000000000001.json").write_text(stored)
    (tmp_path / "000000000002.json").write_text('{"vers')
    assert [frame.body for frame in spool.Spool(tmp_path).load()] == [b"\0\7"]
    assert (tmp_path / "000000000002.unreadable").exists()
