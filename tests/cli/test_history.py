"""`fieldbridge history` on a file with chosen samples, while no bridge runs."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from openpyxl import load_workbook

from bridge.cli.history import progress
from bridge.core.history.database import history_file
from bridge.model import UserError
from tests.support.commissioning import invoke
from tests.support.history_files import OFFLINE, T0, Recording, earlier, live
from tests.support.peers import need

SITE = """
version: 1
history: {keep: 35d}
buses:
  bus:
    protocol: pbus
    port: /dev/ttyS9
    devices:
      dev:
        address: 1
        points:
          n: {source: adc.0, unit: 'k"W'}
          text: {source: adc.1}
          hidden: {source: adc.2, history: false}
"""
FORMAT_1 = Path(__file__).with_name("histories") / "format-1.sqlite"
"""`record` wrote this file. It must keep opening, and is never written anew."""
ALL_SAMPLES = """time,point,value,quality
2026-01-01T00:00:00.000Z,bus/dev/n,10,good
2026-01-01T00:00:01.000Z,bus/dev/text,'=1+1,good
2026-01-01T00:05:00.000Z,bus/dev/n,40.5,good
2026-01-01T00:10:00.000Z,bus/dev/n,,offline
2026-01-01T00:16:00.000Z,bus/dev/n,7,good
2026-01-01T00:16:30.000Z,bus/dev/n,,unknown
2026-01-01T00:20:00.000Z,bus/dev/n,true,good
2026-01-01T00:25:00.000Z,bus/dev/n,,unknown
2026-01-01T00:25:00.000Z,bus/dev/text,,unknown
"""


def record(state_directory):
    """The first samples end up in chunks, and the last stay in the journal."""
    with Recording(state_directory) as recording:
        numbers = [live(0, 10), live(300, 40.5), live(600, None, OFFLINE)]
        recording.commit(950, {"bus/dev/n": numbers, "bus/dev/text": [live(1, "=1+1")]}, sort=True)
        recording.commit(1500, [earlier(960, 7, 30), live(1200, True)])


@pytest.fixture
def site(tmp_path):
    record(tmp_path / "state")
    (tmp_path / "site.yaml").write_text(SITE)
    return tmp_path / "site.yaml"


def history(site, *options):
    return invoke("history", site, *options).stdout


def test_the_csv_has_every_sample_and_every_gap(site):
    assert history(site, "--format", "csv") == ALL_SAMPLES


def test_a_file_of_format_1_opens_whole(site):
    shutil.rmtree(site.parent / "state" / "history")
    path = history_file(site.parent / "state")
    path.parent.mkdir()
    shutil.copy(FORMAT_1, path)
    assert history(site, "--format", "csv") == ALL_SAMPLES
    with Recording(site.parent / "state", start=2000, run=2) as recording:
        recording.commit(2010, [live(2001, 3)], sort=True)
    assert history(site, "--format", "csv").startswith(ALL_SAMPLES)


def test_the_demand_profile_is_weighted_by_time(site):
    assert history(site, "n", "--every", "15m", "--to", "2026-01-01T00:15Z", "--format", "csv") == (
        "time,point,mean,min,max,coverage\n"
        "2026-01-01T00:00:00.000Z,bus/dev/n,25.25,10.0,40.5,0.666667\n"
    )


def test_json_and_the_table_keep_to_the_time_that_is_asked(site):
    span = "--from", "2026-01-01T00:05Z", "--to", "2026-01-01T00:10Z"
    assert json.loads(history(site, "bus/*/n", *span, "--format", "json")) == [
        {"time": "2026-01-01T00:05:00.000Z", "point": "bus/dev/n", "value": 40.5, "quality": "good"}
    ]
    assert history(site, "n", *span).splitlines()[1].split()[2:] == [
        "bus/dev/n",
        "40.5",
        'k"W',
        "good",
    ]


def test_text_stays_text_in_a_workbook(site):
    history(site, "text", "-o", site.parent / "out.xlsx")
    cell = load_workbook(site.parent / "out.xlsx").active["C2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_promtool_makes_blocks_of_the_openmetrics(site):
    text, blocks = site.parent / "out.om", site.parent / "blocks"
    history(site, "-o", text, "--label", "job=plant")
    promtool = need("promtool")
    subprocess.run(
        [promtool, "tsdb", "create-blocks-from", "openmetrics", text, blocks], check=True
    )
    (blocks / "wal").mkdir(exist_ok=True)

    lines = subprocess.check_output([promtool, "tsdb", "dump", blocks], text=True).splitlines()

    labels = 'bus="bus", device="dev", job="plant", point="n", unit="k\\"W"'
    assert all(labels in line for line in lines)
    values = {(int(line.split()[-1]) - T0) // 60_000: float(line.split()[-2]) for line in lines}
    assert values == {
        **dict.fromkeys(range(5), 10),
        **dict.fromkeys(range(5, 10), 40.5),
        16: 7,
        **dict.fromkeys(range(20, 25), 1),
    }


def test_a_long_export_shows_its_progress(site, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_S", 0)
    assert "exporting:" in invoke("history", site, "-o", site.parent / "out.csv").stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["nn"], "no point fits 'nn'"),
        (["hidden"], "has history: false"),
        (["--from", "yesterday"], "--from: expected a time such as"),
        (["--from", "1h", "--to", "2h"], "--from must be earlier"),
        (["--every", "15"], "--every: expected a time"),
        (["--every", "100ms", "--from", "1971-01-01"], "the limit is 5,000,000"),
        (["-o", "/nonexistent/out.csv"], "cannot write"),
    ],
)
def test_a_mistake_is_named(site, options, message):
    with pytest.raises(UserError, match=message):
        history(site, *options)
