import logging

import anyio
import pytest

from adapters.spiral.settings import RadioFaults
from adapters.spiral.simulator import INVENTED
from adapters.spiral.simulator.station import frame
from bridge.model import Duration, Outcome
from tests.adapters.spiral.sites import OTHER, SpiralLines, bench_of, bus_of, order, station


class TestContract(SpiralLines):
    bus = bus_of(station(1, poll=20), station(2, poll=20), dialect=OTHER, mode="listen")


@pytest.mark.parametrize("dialect", [INVENTED, None])
def test_a_listener_never_sends_or_raises_rts_and_rejects_writes(dialect):
    async def scenario(bench):
        bench.wire.batch = 0.5
        bench.wire.on_rts = bench.wire.from_bridge = lambda *what: pytest.fail(f"sent {what}")
        await anyio.sleep(300)
        result = await bench.write("s1", {"relay.A.0": True})
        assert result == (Outcome.REJECTED, "the bus only listens (mode: listen)")
        order(bench, "silence s1")
        await anyio.sleep(300)
        assert {direction for _, direction, _ in bench.core.traffic} == {"rx"}
        assert bool(bench.core.readings) == bool(dialect)

    faults = RadioFaults(damage=0.1, busy=0.2, squelch=0.5, unasked=Duration(60))
    bench_of(station(1), dialect=dialect, mode="listen", simulate=faults).run(scenario)


def test_a_listener_tells_replies_from_unsolicited_frames():
    async def scenario(bench):
        await anyio.sleep(20)
        assert bench.core.value("s1", "analog.0")
        assert not bench.core.counts["unsolicited_frames_total", "s1"]
        order(bench, "report s1 digital")
        await bench.until(lambda: bench.core.counts["unsolicited_frames_total", "s1"] == 1, 3)
        assert not bench.core.link_errors

    bench_of(station(1), mode="listen").run(scenario)


def test_without_a_dialect_the_log_shows_the_frames_and_what_fits_them(caplog):
    caplog.set_level(logging.INFO)
    bench_of(dialect=None, mode="listen").run(lambda bench: anyio.sleep(20))
    assert "heard @0100D05" in caplog.text
    assert caplog.messages[-1].endswith(
        "fit parity: even, checksum_digits: 2, address_digits: 2, central: 0x00)"
    )


def test_a_wrong_dialect_is_noticed_and_the_right_envelope_named(caplog):
    async def scenario(bench):
        order(bench, "silence s1")
        for address in (1, 2, 3) * 3:
            bench.wire.send(frame(OTHER, OTHER.central, address, "[00]"))
        await anyio.sleep(10)

    bench_of(station(1, poll=600), mode="listen").run(scenario)
    assert caplog.text.count("check the dialect") == 1
    assert "fits parity: odd, checksum_digits: 4" in caplog.text
