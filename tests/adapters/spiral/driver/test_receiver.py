"""The pauses in reading that spare the adapter a wake-up for each character."""

import pytest

from adapters.kit.simulation.simulated_port import WirePort
from adapters.spiral.protocol.frame_reader import CUT_OFF_S
from tests.adapters.spiral.sites import bench_of, first_poll, station


@pytest.mark.parametrize("channels", [1, 64])
def test_reading_pauses_only_inside_a_reply_and_resumes_before_it_ends(channels, monkeypatch):
    bench = bench_of(station(1, ("analog.0",), analog_channels=channels))
    pauses = []
    monkeypatch.setattr(
        WirePort, "pause_reading", lambda port, seconds: pauses.append((bench.now(), seconds))
    )
    bench.run(first_poll)

    heard = [time for time, direction, _ in bench.core.traffic if direction == "rx"]
    assert len(pauses) > len(heard) / 2
    for began, seconds in pauses:
        assert heard[0] <= began < began + seconds < heard[-1]
        assert seconds < CUT_OFF_S / 2
