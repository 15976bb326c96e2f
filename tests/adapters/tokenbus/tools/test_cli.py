import csv
import io

import anyio
import pytest

from adapters.kit import OtherMaster
from adapters.tokenbus import metrics
from adapters.tokenbus.simulator.base import OriginalBase
from adapters.tokenbus.tools.link_check import check_links
from bridge.config.planning.profiles import SHIPPED
from tests.adapters.tokenbus.benches import bench_of, order, record_air
from tests.support.processes import fieldbridge

RATINGS = ("--rated-voltage", 230, "--max-current", 80, "--sample-interval", "4s")


def record(sample, station):
    """Half the rated load, times 1 or -1, at the rated voltage, every 4 s."""
    active = (1_280_000 * sample * (3 - 2 * station) % 2**24).to_bytes(3)
    voltage = (3_760_000 * sample % 2**24).to_bytes(3)
    return [sample, station, "C1", *(bytes(3) + active) * 3, *(bytes(3) + voltage) * 3]


def text(lines, separator="\t", end="\r"):
    return "".join("".join(f"{field}{separator}" for field in line) + end for line in lines)


UPLOAD = text(record(n, 1) + record(n, 2) for n in range(1, 7)) + "EOF"
BY_STATION = [["5/1/99 3:45", "", *range(1, 40)]] + [
    record(n, station) for station in (1, 2) for n in range(1, 7)
]


def run_import(tmp_path, data, *options):
    path = tmp_path / "data.txt"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    done = fieldbridge("tokenbus", "import", path, *options)
    return done, list(csv.DictReader(io.StringIO(done.stdout)))


@pytest.mark.parametrize(
    "data", [UPLOAD, text(BY_STATION, ";", "\r\n").encode("utf-16")], ids=["upload", "spreadsheet"]
)
def test_an_old_upload_becomes_engineering_units(tmp_path, data):
    done, rows = run_import(tmp_path, data, *RATINGS)
    assert done.stderr == "12 rows: 2 baseline, 10 ok\n"
    assert [row["a_voltage_V"] for row in rows[:6]] == ["", *["230"] * 5]
    assert (rows[5]["total_active_power_W"], rows[11]["b_active_power_W"]) == ("27600", "-9200")
    assert rows[11]["total_energy_export_kWh"] == "0.153333333"


def test_damage_fillers_and_the_test_pattern_never_become_readings(tmp_path):
    lines = [
        [1, 1, "A1", *[44] * 18, *[45] * 18],
        [2, 1, "FF", *["AA"] * 18, *["BB"] * 18],
        record(3, 1)[:-1],
        [4, 1, "C1", *[127, 0, 0] * 6, *[3, 0, 0] * 6],
        record(5, 1),
        [6, *record(5, 1)[1:]],
    ]
    done, rows = run_import(tmp_path, text(lines), *RATINGS)
    statuses = ["link_check", "failed", "test_pattern", "baseline", "repeat"]
    assert [row["status"] for row in rows] == statuses
    assert {row["a_active_power_W"] for row in rows} == {""}
    assert "damaged lines skipped: 1 (line 3)" in done.stderr


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (UPLOAD, (), "give --rated-voltage and --max-current"),
        (UPLOAD, (*RATINGS, "--max-load", 0), "--max-load: Expected"),
        (b"PK\x03\x04\xff", RATINGS, "holds no line of an upload"),
    ],
    ids=["no ratings", "bad rating", "no upload"],
)
def test_an_import_that_cannot_work_says_why(tmp_path, data, options, words):
    done, rows = run_import(tmp_path, data, *options)
    assert (done.returncode, rows) == (1, [])
    assert words in done.stderr


def links(bench, command, notes, before=lambda bench: anyio.sleep(1)):
    async def scenario(bench):
        order(bench, "silence s3")
        bench.air = record_air(bench)
        await before(bench)
        async with bench.open_line(bench.bus.settings.line(), None) as line:
            return await check_links(bench.bus, line, notes, command)

    report = bench.run(scenario, driver=False)
    return [report.of(metrics.MESSAGES, address) for address in (1, 2, 3)]


@pytest.mark.parametrize(
    ("mode", "command", "rounds"),
    [("master", "A", 3), ("master", "B", 10), ("base_station", "A", 3)],
)
def test_reset_and_recheck_report_on_each_link(mode, command, rounds):
    bench, notes = bench_of(mode), {}
    assert links(bench, command, notes) == [rounds, rounds, 0]
    assert [packet for _, packet in bench.air].count(f"05 20 00 FF {command}1") == rounds
    assert not notes


def test_a_recheck_waits_for_the_stopped_bridges_run_and_keeps_its_energy():
    bench, notes = bench_of("base_station"), {}

    async def stop_in_a_run(bench):
        bench.start_driver()
        await anyio.sleep(100)
        await bench.stop_driver()
        notes.update(bench.core.notes)

    assert links(bench, "B", notes, stop_in_a_run) == [10, 10, 0]
    assert (bench.simulator.base.runs, bench.simulator.base.overrun) == (
        ["A", "C", "A", "B"],
        False,
    )
    assert notes["energy.s1"]["totals"]["total.energy_import"] > 1


def scan(bench, prepare=lambda bench: None):
    async def scenario(bench):
        prepare(bench)
        bench.air = record_air(bench)
        await bench.adapter.listen_first(bench.bus.settings)
        return await bench.adapter.scan(bench.bus.settings, lambda share: None)

    return bench.run(scenario, driver=False)


@pytest.mark.parametrize(("mode", "addresses"), [("master", [2, 3, 16]), ("listen", [1, 2, 3])])
def test_a_scan_finds_the_stations_and_resets_none(mode, addresses):
    bench = bench_of(mode, addresses)
    assert [device["address"] for device in scan(bench).devices.values()] == addresses
    assert {packet[12] for _, packet in bench.air if packet.startswith("05 20")} == {"C"}


def test_a_scan_does_not_jam_another_base():
    with pytest.raises(OtherMaster):
        scan(bench_of("master"), lambda bench: OriginalBase(bench.simulator.air, 3, None))


def test_a_reset_does_not_jam_another_base():
    async def start_base(bench):
        OriginalBase(bench.simulator.air, 3, None)

    bench = bench_of("master")
    with pytest.raises(OtherMaster):
        links(bench, "A", {}, start_base)
    assert "05 20 00 FF A1" not in [packet for _, packet in bench.air]


def test_a_recheck_does_not_hang_a_base_that_has_just_been_switched_on():
    bench = bench_of("base_station")
    assert links(bench, "B", {}) == [10, 10, 0]
    assert bench.simulator.base.runs == ["A", "B"]


@pytest.mark.parametrize("command", ["reset", "recheck"])
@pytest.mark.parametrize("line", ["name: tokenbus", "    mode: master"], ids=["site", "bus"])
def test_read_only_forbids_resetting_the_stations(tmp_path, command, line):
    indent = line.removesuffix(line.lstrip())
    site = tmp_path / "site.yaml"
    shipped = (SHIPPED / "sites" / "tokenbus.yaml").read_text()
    site.write_text(shipped.replace(line, f"{line}\n{indent}read_only: true"))
    done = fieldbridge("tokenbus", command, site)
    assert done.returncode == 1
    assert "bus substations is read_only" in done.stderr
