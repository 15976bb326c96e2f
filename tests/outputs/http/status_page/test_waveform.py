"""Which capture is shown, and how it is read."""

import os

import pytest

from bridge.model import messages
from bridge.outputs.http.status_page.waveform import LatestWaveform
from tests.support.manual_clock_core import furnace, host_of, plan, still_core

pytestmark = pytest.mark.anyio

CFG = """\
bus,d0,1999
3,2A,1D
1,VA,A,,V,0.5,10,0,-32768,32767,1,1,P
2,IA,A,,A,2,0,0,-32768,32767,1,1,P
1,TRIP,,,0
50
1
1000,{rows}
31/01/2026,11:59:59.998000
31/01/2026,12:00:00.000000
ASCII
1
"""


@pytest.fixture
async def core(tmp_path):
    with still_core(plan(tmp_path, {"bus": furnace(1, 1)})) as core:
        yield core


@pytest.fixture
def folder(core):
    return core.directory / "files" / "bus" / "waveforms"


def capture(cfg, samples=(2, 4, 99999, -6)):
    cfg.parent.mkdir(parents=True, exist_ok=True)
    cfg.write_text(CFG.format(rows=len(samples)), newline="\r\n")
    rows = (f"{n + 1},{n * 1000},{sample},1,0\r\n" for n, sample in enumerate(samples))
    cfg.with_suffix(".dat").write_text("".join(rows))
    return cfg


async def announce(core, file):
    waveform = LatestWaveform(host_of(core))
    core.table.observers.append(waveform)
    event = messages.Event("d0", "waveform", 0, {"file": str(file)})
    assert await core.events.store(core.table.buses["bus"], messages.Store(0, {}, event))
    return await waveform.latest()


async def test_samples_are_scaled_and_a_missing_one_is_a_gap(core, folder):
    capture(folder / "a.cfg").with_suffix(".hdr").write_text("INCOMPLETE: 1 is missing.\r\n")
    plot = await announce(core, folder / "a.cfg")
    assert plot["channels"] == [
        {"name": "VA", "unit": "V", "values": [11, 12, None, 7]},
        {"name": "IA", "unit": "A", "values": [2, 2, 2, 2]},
    ]
    assert (plot["start"], plot["duration"]) == (-0.002, 0.004)
    assert plot["trigger"] == "2026-01-31 12:00:00.000"
    assert plot["remarks"] == ["INCOMPLETE: 1 is missing."]


async def test_thinning_keeps_a_spike_and_a_gap_of_one_sample_in_their_places(core, folder):
    samples = [0] * 20_000
    samples[5_010], samples[15_010] = 2000, 99999
    plot = await announce(core, capture(folder / "a.cfg", samples))
    values = plot["channels"][0]["values"]
    assert len(values) == 800
    assert {n: v for n, v in enumerate(values) if v != 10} == {201: 1010, 600: None, 601: None}


async def test_after_a_restart_the_newest_file_is_shown_until_one_is_announced(core, folder):
    waveform = LatestWaveform(host_of(core))
    core.table.observers.append(waveform)
    assert await waveform.latest() is None
    for name, stored in (("a", 100), ("b", 300), ("c", 200)):
        os.utime(capture(folder / f"{name}.cfg"), (stored, stored))
    assert (await waveform.latest()).items() >= {"file": "b.cfg", "stored": 300}.items()
    await announce(core, folder / "a.cfg")
    assert (await waveform.latest())["file"] == "a.cfg"


@pytest.mark.parametrize("way", ["path", "dots", ".cfg", ".dat", ".hdr"])
async def test_no_file_outside_the_directory_of_the_bus_is_read(core, folder, way):
    outside, inside = capture(folder.parents[1] / "other" / "a.cfg"), capture(folder / "a.cfg")
    outside.with_suffix(".hdr").write_text("private")
    if way.startswith("."):
        inside.with_suffix(way).unlink(missing_ok=True)
        inside.with_suffix(way).symlink_to(outside.with_suffix(way))
    file = {"path": outside, "dots": folder / "../../other/a.cfg"}.get(way, inside)
    problem = "it lies outside its bus's directory"
    assert await announce(core, file) == {"file": "a.cfg", "problem": problem}


@pytest.mark.parametrize(
    ("suffix", "old", "new", "problem"),
    [
        (".cfg", "ASCII", "BINARY", "its data is not ASCII"),
        (".cfg", "ASCII\n1\n", "", "it ends early"),
        (".cfg", "1000,4", "0,4", "one fixed sample rate"),
        (".cfg", "1000,4", "1000,5", "the .dat has 4 of 5 rows"),
        (".cfg", "1000,4", "1000,5000000", "10,000,000 samples, not 1 to 2,000,000"),
        (".dat", "2,1000,4,1,0", "2,1000,4", "line 2 of the .dat"),
        (".dat", "-6", "six", "line 4 of the .dat"),
    ],
)
async def test_a_damaged_capture_is_named_with_the_cause(core, folder, suffix, old, new, problem):
    damaged = capture(folder / "a.cfg").with_suffix(suffix)
    damaged.write_text(damaged.read_text().replace(old, new))
    assert problem in (await announce(core, folder / "a.cfg"))["problem"]


async def test_a_deleted_capture_is_not_replaced_by_an_older_one(core, folder):
    capture(folder / "a.cfg")
    assert (await announce(core, folder / "b.cfg"))["problem"] == "the .cfg file is gone"
