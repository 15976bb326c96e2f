"""Dead polls, and poll periods that the line cannot meet."""

import math

import anyio
import pytest

from adapters.kit import overload
from tests.adapters.kit.meters import REPLY_S, bench_of, meter


async def a_while(bench):
    await anyio.sleep(120)


@pytest.mark.parametrize(
    "polls",
    [
        {"a": 2.0, "x": 0.3},
        {"a": 30.0, "x": 0.0, "y": 0.0, "z": 1.0},
        {"a": 0.0, "x": 0.0},
        {"a": 5.0, "x": math.inf},
        {"x": 0.3},
    ],
)
def test_dead_polls_neither_take_their_device_offline_nor_eat_the_line(polls, caplog):
    bench = bench_of(meter(1, **polls))
    bench.run(a_while)
    assert not bench.core.causes
    assert bench.core.online["m1"]
    assert bench.core.link_errors["m1", "timeout"] * REPLY_S < 0.07 * 120
    assert caplog.text.count("but one poll gets no reply") == len(polls.keys() - "a")


def test_a_dead_poll_gets_its_period_back_when_it_is_answered():
    async def scenario(bench):
        await anyio.sleep(60)
        bench.simulator.channels.add("x")
        await bench.until(lambda: bench.core.value("m1", "x"), 6)
        before = bench.simulator.heard.count("1x?")
        await anyio.sleep(5)
        assert bench.simulator.heard.count("1x?") - before in (9, 10, 11)

    bench_of(meter(1, a=2.0, x=0.5)).run(scenario)


@pytest.mark.parametrize("polls", [{"a": 1.0}, {"a": 1.0, "x": 0.3}, {"x": 0.3}])
def test_a_device_that_dies_goes_offline_whatever_its_polls(polls):
    async def scenario(bench):
        await anyio.sleep(60)
        bench.simulator.order(["silence", "m1"])
        await bench.until(lambda: not bench.core.online["m1"], 17)

    bench_of(meter(1, **polls)).run(scenario)


def test_a_refused_period_names_the_settings_that_take_the_time():
    (problem,) = overload(300, [("a", 1.0, 0.4), ("b", 1.0, 0.8)], settings="rest (1s)")
    assert (problem.device, problem.key, problem.warning) == ("b", "poll", False)
    assert "need 120%" in problem.message
    assert "follows from baud (300), rest (1s)" in problem.message


def test_a_period_that_fails_only_with_the_margin_is_a_warning():
    assert not list(overload(300, [("a", 1.0, 0.9)], margin=0.05))
    (problem,) = overload(300, [("a", 1.0, 0.9)], margin=0.2, settings="latency (200ms)")
    assert problem.warning
    assert "may need 110%" in problem.message
