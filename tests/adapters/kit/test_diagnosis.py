"""What the kit says of an offline device, with no help from its adapter."""

import anyio
import pytest

from adapters.kit import LineSettings, Parity, Symptom
from adapters.kit.simulation.simulated_port import WirePort
from bridge.model import Duration, Faults, messages
from tests.adapters.kit.meters import MeterAdapter, MeterDriver, bench_of, meter


def cause_after(bench, *orders, seconds=60):
    async def scenario(bench):
        for order in orders:
            bench.simulator.order(order.split())
        await anyio.sleep(seconds)

    bench.run(scenario)
    return bench.core.causes["m1"]


@pytest.mark.parametrize(
    ("order", "settings", "words"),
    [
        ("silence m1", {}, "nothing is heard from it. Check its power"),
        ("slow m1 150ms", {}, "too late: raise latency (now 30ms) or timeout"),
        ("slow m1 2s", {}, "too late"),
        ("round_trip 600ms", {"latency": Duration(0.08)}, "too late: raise latency (now 80ms)"),
        ("stray 1", {}, "damaged or stray bytes are heard. Check baud (now 9600)"),
        ("damage 1", {}, "damaged or stray"),
        ("echo on", {}, "its own echo: set echo: true"),
        ("echo off", {"echo": True}, "no echo of what was sent came back"),
        ("round_trip 300ms", {"echo": True}, "if its echo is slow, raise latency"),
    ],
)
def test_the_cause_says_what_was_heard_and_which_setting_would_help(order, settings, words):
    orders = [order]
    if order == "stray 1":
        orders.append("batch 50ms")  # A byte after the line feed then comes with the reply.
    assert words in cause_after(bench_of(**settings), *orders)


def test_a_silent_device_among_healthy_ones_is_only_silent():
    bench = bench_of(meter(1, a=0.0), meter(2, a=0.0))
    assert "nothing is heard" in cause_after(bench, "silence m1")
    assert "m2" not in bench.core.causes


def with_background(noise, period):
    async def scenario(bench):
        bench.simulator.order(["silence", "m1"])
        for _ in range(int(30 / period)):
            bench.wire.send(noise)
            await anyio.sleep(period)

    bench = bench_of()
    bench.run(scenario)
    return bench.core.causes["m1"]


@pytest.mark.parametrize("period", [0.005, 0.3, 1.0])
def test_traffic_that_nobody_asked_for_is_another_master(period):
    assert "another master" in with_background(b"9a?\n", period)


def test_a_drivers_stray_zeros_are_no_reply():
    assert "nothing is heard" in with_background(b"\0", 0.3)


def test_the_cause_follows_the_fault_and_is_not_repeated():
    told = []

    async def scenario(bench):
        take = bench.core.take
        bench.core.take = lambda message: (take(message), told.append(message))
        bench.start_driver()
        for order in ("slow m1 150ms", "silence m1"):
            bench.simulator.order(order.split())
            await anyio.sleep(120)

    bench_of().run(scenario, driver=False)
    causes = [each.cause for each in told if isinstance(each, messages.Offline)]
    assert len(causes) <= 3
    assert "too late" in causes[-2]
    assert "nothing is heard" in causes[-1]


def test_what_the_adapter_explains_stands():
    async def scenario(bench):
        bench.simulator.order(["slow", "m1", "150ms"])
        await anyio.sleep(10)
        bench.host.explain("m1", "its fuse has blown")
        bench.simulator.order(["silence", "m1"])
        await anyio.sleep(120)
        assert bench.core.causes["m1"] == "its fuse has blown"

    bench_of().run(scenario)


def test_what_the_adapter_notes_is_put_into_words(monkeypatch):
    async def poll(driver, key, channel):
        driver.line.note(Symptom.OTHER_MASTER)
        await anyio.sleep(0.1)
        return False

    monkeypatch.setattr(MeterDriver, "poll", poll)
    assert "another master" in cause_after(bench_of())


def test_a_device_that_is_only_sometimes_late_is_named_once(caplog):
    async def scenario(bench):
        for _ in range(10):
            bench.simulator.order(["slow", "m1", "400ms"])
            await anyio.sleep(1)
            bench.simulator.order(["slow", "m1", "0"])
            await anyio.sleep(3)

    bench = bench_of(simulate=Faults())
    bench.run(scenario)
    assert not bench.core.causes
    assert caplog.text.count("m1: some of its replies come too late") == 1


@pytest.mark.parametrize("gap", [0.001, 0.009])
def test_a_port_that_cannot_keep_the_gap_limit_says_so_with_the_figure(gap, monkeypatch, caplog):
    async def poll(driver, key, channel):
        await driver.line.write_runs([(Parity.MARK, b"1"), (Parity.SPACE, b"a")])
        await anyio.sleep(0.1)
        return False

    def line_settings(adapter, settings):
        return LineSettings.of(settings, max_gap=0.0043)

    monkeypatch.setattr(WirePort, "write_runs", lambda port, runs: gap)
    monkeypatch.setattr(MeterDriver, "poll", poll)
    monkeypatch.setattr(MeterAdapter, "line_settings", line_settings)

    cause = cause_after(bench_of())

    too_long = gap > 0.0043
    assert ("longer gaps" in cause) == too_long
    assert caplog.text.count("up to 9.0 ms inside a request, and the devices allow 4.3") == too_long
