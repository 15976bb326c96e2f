"""Old uploads go into the history, and the report comes out of it."""

import os

import pytest
from openpyxl import load_workbook

from tests.support.processes import fieldbridge

SITE = """
version: 1
history: {keep: 35d}
buses:
  radio:
    protocol: tokenbus
    mode: base_station
    port: /dev/ttyS9
    sample_interval: 4s
    devices:
      shop:
        address: 1
        rated_voltage: 230
        max_current: 80
        points:
          power: {source: total.active_power, scale: 0.001, unit: kW}
          volts: {source: a.voltage}
"""
BERLIN = os.environ | {"TZ": "CET-1CEST,M3.5.0,M10.5.0/3"}


def run_of(share):
    """227 samples, 4 s apart, at the rated voltage and this share of the rated 55.2 kW."""
    lines = []
    for sample in range(1, 228):
        active = (round(2_560_000 * share) * sample % 2**24).to_bytes(3)
        voltage = (3_760_000 * sample % 2**24).to_bytes(3)
        fields = [sample, 1, "C1", *(bytes(3) + active) * 3, *(bytes(3) + voltage) * 3]
        lines.append("\t".join(map(str, fields)))
    return "\r".join(lines) + "\rEOF\r"


def tokenbus(*arguments):
    return fieldbridge("tokenbus", *arguments, env=BERLIN)


def load(site, *times):
    started = [word for each in times for word in ("--started", each)]
    return tokenbus("import", site.with_name("data.txt"), "--site", site, "--history", *started)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """904 s at 27.6 kW and 904 s at 13.8 kW, on a day that has 23 hours."""
    path = tmp_path_factory.mktemp("report") / "site.yaml"
    path.write_text(SITE)
    path.with_name("data.txt").write_text(run_of(0.5) + run_of(0.25))
    for _ in range(2):
        done = load(path, "2025-03-30T07:59:56", "2025-03-30T11:59:56")
        assert (done.returncode, done.stdout) == (0, ""), done.stderr
    return path


def test_imported_samples_have_their_own_times(site):
    done = fieldbridge(
        "history",
        site,
        "power",
        "--every=15m",
        "--format=csv",
        "--from=2025-03-30T06:00Z",
        "--to=2025-03-30T06:30Z",
    )
    assert done.stdout.splitlines()[1:] == [
        "2025-03-30T06:00:00.000Z,radio/shop/power,27.6,27.6,27.6,1.0",
        "2025-03-30T06:15:00.000Z,radio/shop/power,,,,0.0",
    ]


def test_the_table_has_energy_peak_load_factor_voltage_and_coverage(site):
    heading, row = tokenbus("report", site).stdout.splitlines()
    assert heading.startswith("station")
    assert row.split() == [
        *("shop", "2025-03-30", "00:00", "10.396", "27.600", "2025-03-30", "08:00"),
        *("0.75", "230.0", "230.0", "2.1%"),
    ]


def test_a_period_without_data_has_no_figures(site):
    span = "--from=2025-03-30T09:00", "--to=2025-03-30T10:00"
    (row,) = tokenbus("report", site, "--by=hour", *span).stdout.splitlines()[1:]
    assert row.split()[3:] == ["-"] * 6 + ["0.0%"]


def test_the_workbook_has_the_summary_and_charts_of_the_profile(site, tmp_path):
    assert tokenbus("report", site, "--by=month", "-o", tmp_path / "out.xlsx").returncode == 0
    summary, profile = load_workbook(tmp_path / "out.xlsx").worksheets
    assert (summary["A2"].value, summary["D2"].value) == ("shop", pytest.approx(27.6))
    demands = [cell.value for cell in profile["B"][1:]]
    assert None in demands
    assert pytest.approx(13.8) in demands
    assert len(profile._charts) == 2


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2025-03-30T08:00"], "holds 2 run(s), and no times"),
        (["2025-03-30T08:00", "2025-03-30T08:05"], "run 2 would begin before run 1 has ended"),
        (["2025-03-30T08:00", "now"], "run 2 would end in the future"),
        (["2025-03-30T08:00", "noon"], "--started: expected a time"),
    ],
)
def test_times_that_cannot_be_right_are_refused(site, times, message):
    done = load(site, *times)
    assert done.returncode == 1
    assert message in done.stderr
