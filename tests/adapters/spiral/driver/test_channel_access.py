"""Carrier sense, RTS and CTS, as seen from the simulated wire."""

import itertools
import math

import anyio
import pytest

from adapters.kit import PortError, PortKind
from adapters.kit.simulation.simulated_port import WirePort
from adapters.spiral.settings import RadioFaults
from bridge.model import Duration, Outcome
from tests.adapters.spiral.sites import bench_of, order, sent, station

ON = {"relay.A.0": True}


class Probe:
    """Records the modem signals each time that the bridge does something."""

    def __init__(self, bench):
        wire = bench.wire
        self.keyings, self.frames = [], []
        on_rts, from_bridge = wire.on_rts, wire.from_bridge

        def rts(level):
            if level:
                self.keyings.append({"up": wire.now(), "down": math.inf, "dcd": wire.dcd})
            else:
                self.keyings[-1]["down"] = wire.now()
            on_rts(level)

        def data(raw, parity):
            ends = wire.now() + len(raw) * wire.char_time
            signals = {"dcd": wire.dcd, "cts": wire.cts, "keying": self.keyings[-1]}
            self.frames.append({"begins": wire.now(), "ends": ends, **signals})
            from_bridge(raw, parity)

        wire.on_rts, wire.from_bridge = rts, data


@pytest.mark.parametrize("seed", range(2))
def test_it_never_starts_to_send_over_a_carrier_and_keys_by_the_book(seed):
    async def scenario(bench):
        bench.wire.batch = 0.5
        probe, random = Probe(bench), bench.wire.random
        async with anyio.create_task_group() as tasks:
            for _ in range(250):
                await anyio.sleep(random.uniform(0, 20))
                order(bench, f"carrier {random.uniform(0.1, 3):.2f}s")
                if random.random() < 0.2:
                    tasks.start_soon(bench.write, "s1", ON)
        await bench.stop_driver()
        return probe

    faults = RadioFaults(seed=seed, busy=0.3, squelch=0.5, unasked=Duration(30))
    bench = bench_of(station(1, poll=0), station(2, poll=0), simulate=faults)
    probe = bench.run(scenario)
    assert len(probe.frames) > 250
    assert len(probe.keyings) > len(probe.frames)  # a carrier did come between RTS and the frame
    assert bench.core.counts["channel_busy_total", ""] > 100
    assert not any(keying["dcd"] for keying in probe.keyings)
    assert all(keying["down"] - keying["up"] < 2 for keying in probe.keyings)
    for frame, following in itertools.pairwise(probe.frames):
        assert frame["cts"]
        assert not frame["dcd"]
        assert frame["begins"] - frame["keying"]["up"] >= 1
        assert 0 <= frame["keying"]["down"] - frame["ends"] < 0.1
        assert following["keying"]["up"] - frame["keying"]["down"] >= 0.5


def test_a_jammed_channel_fails_writes_unsent_and_takes_the_stations_offline(caplog):
    async def scenario(bench):
        probe = Probe(bench)
        order(bench, "carrier 300s")
        outcome, reason = await bench.write("s1", ON)
        assert (outcome, reason[:8]) == (Outcome.FAILED, "not sent")
        await bench.until(lambda: bench.core.online.get("s1") is False, 250)
        assert not probe.keyings
        assert not bench.core.link_errors
        assert bench.core.counts["aborted_transmissions_total", ""] >= 9
        await bench.until(lambda: bench.core.online["s1"], 200)
        assert not bench.simulator.stations["s1"].relays[0]

    bench_of(station(1)).run(scenario)
    assert caplog.text.count("the channel stayed busy for 15 s") == 1


@pytest.mark.parametrize(
    ("cutoff", "reason"),
    [
        ("0", "not sent: the board gave no CTS within 3 s of RTS"),
        ("500ms", "not sent: CTS dropped while the transmitter settled"),
        ("1.2s", "CTS dropped during the frame"),
        ("1.47s", "CTS dropped during the frame"),
    ],
)
def test_without_cts_a_write_is_abandoned_and_rts_drops(cutoff, reason):
    async def scenario(bench):
        order(bench, f"cutoff {cutoff}")
        assert await bench.write("s1", ON) == (Outcome.FAILED, reason)
        assert not bench.wire.rts
        assert not bench.simulator.stations["s1"].relays[0]
        assert bench.core.counts["aborted_transmissions_total", ""] == 3

    bench_of(station(1)).run(scenario)


@pytest.mark.parametrize("within", [0.55, 1.55, 1.9, 2.03])
def test_a_write_that_would_end_after_its_deadline_is_not_begun_and_rts_drops(within):
    async def scenario(bench):
        assert (await bench.write("s1", ON, within)).outcome is Outcome.FAILED
        assert not sent(bench)
        await anyio.sleep(10)
        assert not bench.wire.rts
        assert not bench.simulator.stations["s1"].relays[0]

    bench_of(station(1)).run(scenario)


@pytest.mark.parametrize("moment", [0.55, 1.0, 1.7], ids=["before CTS", "settling", "sending"])
@pytest.mark.parametrize("way", ["stop", "unplug"])
def test_rts_drops_when_the_driver_is_stopped_or_loses_its_port(moment, way, monkeypatch):
    if way == "stop":  # closing drops RTS too, and would hide a driver that forgets it
        monkeypatch.setattr(WirePort, "close", lambda port: None)

    async def scenario(bench):
        await anyio.sleep(moment)
        assert bench.wire.rts
        if way == "stop":
            await bench.stop_driver()
        else:
            bench.unplug()
        assert not bench.wire.rts

    bench_of(station(1)).run(scenario)


def test_rts_drops_when_the_driver_crashes(monkeypatch):
    async def write(port, data):
        raise ZeroDivisionError

    monkeypatch.setattr(WirePort, "write", write)
    monkeypatch.setattr(WirePort, "close", lambda port: None)
    bench = bench_of(station(1))
    with pytest.raises(ZeroDivisionError):
        bench.run(lambda bench: anyio.sleep(5))
    assert sent(bench)
    assert not bench.wire.rts


def test_rts_drops_when_the_port_never_drains(monkeypatch):
    monkeypatch.setattr(WirePort, "drain", lambda port: anyio.sleep_forever())

    async def scenario(bench):
        await bench.until(lambda: sent(bench), 5)
        await bench.until(lambda: not bench.wire.rts, 1.5)
        await bench.until(lambda: not bench.core.port_up, 0.1)

    bench_of(station(1)).run(scenario)


def test_rts_drops_when_the_echo_is_missing():
    async def scenario(bench):
        bench.wire.echo = False
        outcome, reason = await bench.write("s1", ON)
        assert outcome is Outcome.FAILED
        assert "echo: false" in reason
        assert not bench.wire.rts

    bench_of(station(1), echo=True).run(scenario)


def test_without_modem_signals_it_leaves_rts_low_and_still_waits_for_a_frame_to_end():
    async def scenario(bench):
        bench.wire.on_rts = pytest.fail
        await anyio.sleep(20)
        order(bench, "report s1 analog")
        await anyio.sleep(2)
        await bench.write("s1", ON)
        assert bench.core.counts["unsolicited_frames_total", "s1"] == 1
        assert sent(bench)[-1][0] >= bench.core.readings[-1].reported + 0.5

    bench_of(station(1, poll=600, analog_channels=64), channel_access="none").run(scenario)


def test_a_port_without_modem_signals_names_the_setting(monkeypatch):
    monkeypatch.setattr(WirePort, "kind", PortKind.PTY)
    with pytest.raises(PortError, match="channel_access: none"):
        bench_of(channel_access="modem").run(
            lambda bench: bench.adapter.scan(bench.bus.settings, print), driver=False
        )
