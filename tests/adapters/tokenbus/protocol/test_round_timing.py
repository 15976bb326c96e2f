"""Uploads of known truth, whose rounds are stretched as the original base stretches them."""

import random

import pytest

from adapters.tokenbus.driver.metering.bus_meters import BusMeters
from adapters.tokenbus.protocol.upload import Record
from adapters.tokenbus.protocol.upload_run import UploadRun
from adapters.tokenbus.tools import importer
from bridge.model import Duration
from tests.adapters.tokenbus.benches import bus_of, station

CLEAN_S, FAILURE_S, REPEAT_S, NACK_S = 3.849, 1.921, 0.133, 0.24
WATTS = 4600


def upload(rounds, volts=lambda number, address: 1.0):
    """`rounds` has each round's length and its failed stations. The load is steady."""
    lines, time, volt_seconds = [], 0.0, dict.fromkeys((1, 2, 3), 7.0)
    for number, (seconds, failed) in enumerate(rounds, 1):
        line = []
        for address in (1, 2, 3):
            active = (round(160_000 * (time + 31 * address)) % 2**24).to_bytes(3)
            voltage = (round(940_000 * volt_seconds[address]) % 2**24).to_bytes(3)
            fields = ["C1", *(b"\x70\0\0" + active) * 3, *(bytes(3) + voltage) * 3]
            if address in failed:
                fields = ["FF", *[170] * 18, *[187] * 18]
            line += [number, address, *fields]
            volt_seconds[address] += seconds * volts(number, address)
        time += seconds
        lines.append("".join(f"{field}\t" for field in line) + "\r")
    batch = UploadRun("C", 0.0)
    batch.feed(time + 2, "".join(lines).encode() + b"EOF")
    return batch


def steady(seconds=CLEAN_S, failed=()):
    return [(seconds, failed)] * 288


def lossy(seed):
    """Like 5% radio loss: half of the rounds are stretched, and only failures leave a mark."""
    chance, rounds = random.Random(seed), []
    for _ in range(288):
        failed = [address for address in (1, 2, 3) if chance.random() < 0.06]
        hidden = chance.choice([0, 0, 0, 0, REPEAT_S, NACK_S, 2 * NACK_S, 4 * NACK_S + REPEAT_S])
        rounds.append((CLEAN_S + FAILURE_S * len(failed) + hidden, failed))
    return rounds


def live(batch, sample_interval=None):
    """Station 1's voltage and power."""
    interval = sample_interval and Duration(sample_interval)
    meters = BusMeters(bus_of("base_station", sample_interval=interval), {}, float)
    reset = UploadRun("A", 0.0)
    reset.lines[3] = tuple(Record(3, address, 0xA1, None) for address in (1, 2, 3))
    meters.take_batch(reset)
    found = {}
    for reading in [live for each in meters.take_batch(batch) for live in each.live]:
        if reading.device == "s1":
            found |= reading.values
    return found["a.voltage"], found["a.active_power"]


def imported(batch, sample_interval=None):
    """The voltage and power of each row that is called ok."""
    records = importer.convert(importer.DataFile([batch.records()]), sample_interval, 0, station)
    rows = [record.row() for record in records]
    named = [dict(zip(importer.HEADINGS, row, strict=True)) for row in rows]
    ok = [row for row in named if row["status"] == "ok"]
    return [(float(row["a_voltage_V"]), float(row["a_active_power_W"])) for row in ok]


TRUE = pytest.approx((230, WATTS), rel=0.06)


@pytest.mark.parametrize("sample_interval", [None, 3.85])
@pytest.mark.parametrize(
    "rounds",
    [
        steady(),
        steady(5.77, [3]),
        steady()[:200] + steady(5.77, [3])[200:],
        steady(5.77, [2])[:280] + steady()[280:],
        *map(lossy, range(3)),
    ],
    ids=["clean", "3 off", "3 goes off", "2 returns", "lossy 0", "lossy 1", "lossy 2"],
)
def test_stretched_rounds_never_show_as_another_voltage_or_power(rounds, sample_interval):
    batch = upload(rounds)
    assert live(batch, sample_interval) == TRUE
    rows = imported(batch, sample_interval)
    assert len(rows) > 350
    assert all(row == TRUE for row in rows)


@pytest.mark.parametrize("stated", [None, 2.5, 5.0, 8.0])
def test_the_measured_run_prevails_over_a_wrong_sample_interval(stated):
    assert live(upload(steady(5.0)), stated) == TRUE


@pytest.mark.parametrize("stated", [3.0, 5.0])
def test_a_wrong_sample_interval_on_a_lossy_link_gives_no_wrong_value(stated):
    for seed in range(3):
        assert live(upload(lossy(seed)), stated) in (TRUE, (None, None))


def test_an_upload_that_was_held_up_does_not_show_as_an_undervoltage():
    batch = upload(steady())
    batch.length += 300
    assert live(batch) == (None, None)


def test_a_run_that_ends_in_stretched_rounds_has_no_live_value():
    assert live(upload(steady()[:270] + steady(5.0)[270:])) == (None, None)


@pytest.mark.parametrize("where", [(1,), (1, 2, 3)], ids=["at one station", "everywhere"])
def test_a_real_sag_is_served(where):
    batch = upload(
        steady(), lambda number, address: 0.6 if number > 230 and address in where else 1
    )
    assert live(batch) == pytest.approx((138, WATTS), rel=0.03)


def test_import_calls_no_row_ok_when_its_guess_of_the_interval_is_far_out():
    assert not imported(upload(steady(4.5)))
    assert not imported(upload(steady(5.77, [3])), 5.77)
    assert len(imported(upload(steady(4.5)), 4.5)) == 3 * 287
