"""What a scan finds, and when it must not transmit."""

import pytest

from bridge.model import UserError
from tests.adapters.spiral.sites import (
    OTHER,
    bench_of,
    station,
)


def scan(bench):
    return bench.adapter.scan(bench.bus.settings, lambda share: None)


def test_a_scan_finds_the_stations_and_their_sizes_without_writing():
    async def scenario(bench):
        survey = await scan(bench)
        sizes = [
            (found["address"], found["analog_channels"], found["digital_ports"])
            for found in survey.devices.values()
        ]
        assert sizes == [(3, 8, 1), (0x16, 64, 4)]
        assert survey.devices["station3"]["points"]["input_a_7"] == {"source": "input.A.7"}
        assert bench.simulator.stations["s3"].requests == ["?i", "?m"]

    big = station(0x16, analog_channels=64, digital_ports=4)
    bench_of(station(3), big, dialect=OTHER).run(scenario, driver=False)


@pytest.mark.parametrize(
    ("settings", "words"), [({"dialect": None}, "no default"), ({"mode": "listen"}, "only listens")]
)
def test_a_scan_neither_guesses_nor_transmits_beside_another_central(settings, words):
    with pytest.raises(UserError, match=words):
        bench_of(**settings).run(scan, driver=False)
