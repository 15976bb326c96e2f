"""A reply counts only if it can be no other node's and no earlier request's."""

import asyncio
import random

import anyio
import pytest

from adapters.pbus import PbusAdapter
from adapters.pbus.settings import UserCommand
from bridge.model import Duration, Faults, Outcome
from tests.adapters.pbus.test_driver import bench_of, flat_out, node

GET, SET = 0x10, 0x11


def make_slow(bench, key, delay_of):
    """The node is busy, and deaf, for `delay_of(code)` before each reply.

    Its late reply is never garbled, which is the worst that a line can do.
    """
    simulated = bench.simulator.nodes[key]
    hear, busy_until = simulated.hear, 0.0

    def slowly(byte, marked, start, end):
        nonlocal busy_until
        answer = hear(byte, marked, start, end) if start >= busy_until else None
        if answer is None or not (delay := delay_of(simulated.requests[-1][0])):
            return answer
        busy_until = end + delay
        asyncio.get_running_loop().call_at(busy_until, bench.wire.send, answer[0])
        return None

    simulated.hear = slowly


def label_nodes(bench):
    for each in bench.simulator.nodes.values():
        each.adc[0] = each.address


def values(bench):
    return [(r.device, r.value) for r in bench.core.readings if r.source == "adc.0"]


def replayed(bench):
    decoder = PbusAdapter().decoder(bench.bus)
    frames = [frame for piece in bench.core.traffic for frame in decoder.feed(*piece)]
    found = [each for frame in frames for each in frame.readings]
    return [(key, read["adc.0"]) for key, read in found if "adc.0" in read]


@pytest.mark.parametrize("poll", [0, 0.2])
@pytest.mark.parametrize("late", [0.07, 0.085, 0.13, 0.4, 1.1, 4.7])
def test_a_slow_reading_is_never_a_neighbours(late, poll, caplog):
    async def scenario(bench):
        label_nodes(bench)
        make_slow(bench, "n1", lambda code: late * (code == GET))
        make_slow(bench, "n2", lambda code: late * (code == GET))
        make_slow(bench, "n3", lambda code: 0.04 * (code == GET))
        await anyio.sleep(20 + 5 * late)

    bench = bench_of(*(node(address, poll=Duration(poll)) for address in range(1, 5)))
    bench.run(scenario)
    assert set(values(bench)) == {("n3", 3), ("n4", 4)}
    assert values(bench).count(("n4", 4)) > 50
    assert set(replayed(bench)) == set(values(bench))
    assert "too late" in caplog.text + str(bench.core.causes)


@pytest.mark.parametrize("seed", range(4))
def test_no_mix_of_lateness_and_loss_gives_a_foreign_or_an_old_value(seed):
    chance = random.Random(seed)

    def delay(code):
        return chance.choice([0] * 40 + [0.03, 0.05, 0.08, 0.12, 0.3, 1.5]) * chance.uniform(1, 1.3)

    async def scenario(bench):
        label_nodes(bench)
        for key, simulated in bench.simulator.nodes.items():
            make_slow(bench, key, delay)
            # Channel 1 shows when the sample was taken.
            simulated._sample = lambda channel, now, n=simulated.address: (
                int(now * 100) % 4096 if channel == 1 else n
            )
        await anyio.sleep(40)

    bench = bench_of(*flat_out(4), simulate=Faults(seed=seed, loss=0.04, stray=0.3))
    bench.run(scenario)
    assert len(values(bench)) > 100
    assert all(key == f"n{value}" for key, value in values(bench) + replayed(bench))
    for reading in bench.core.readings:
        if reading.source == "adc.1":
            assert (reading.value - int(reading.sampled * 100)) % 4096 <= 1


@pytest.mark.parametrize("late", [0.06, 0.1, 0.17, 0.35, 2.6, 9.0])
def test_a_late_rok_never_confirms_a_write_that_a_neighbour_refuses(late):
    async def scenario(bench):
        await anyio.sleep(3)
        bench.simulator.nodes["n2"]._commands.clear()  # So 0x11 is SET, with a byte too few.
        make_slow(bench, "n1", lambda code: late * (code == SET))
        make_slow(bench, "n2", lambda code: 0.045 * (code == SET))
        outcomes = set()
        for turn in range(3):
            assert (await bench.write("n1", {"dac": turn})).outcome is Outcome.FAILED
            until = bench.now() + late + 0.2
            while bench.now() < until:
                outcomes.add((await bench.write("n2", {"short.0.uint8": 1})).outcome)
        assert Outcome.REFUSED in outcomes
        assert Outcome.CONFIRMED not in outcomes

    short = {"short": UserCommand(code=SET, write=True)}
    bench_of(node(1), node(2, ("short.0.uint8",), commands=short), retries=0).run(scenario)


def test_writes_are_still_confirmed_long_after_a_neighbour_died_in_the_middle_of_one():
    async def scenario(bench):
        await anyio.sleep(3)
        make_slow(bench, "n1", lambda code: 1e6 * (code == SET))
        assert (await bench.write("n1", {"dac": 1})).outcome is Outcome.FAILED
        await anyio.sleep(100)
        assert (await bench.write("n2", {"dac": 7})).outcome is Outcome.CONFIRMED
        sets = [each for each in bench.simulator.nodes["n2"].requests if each[0] == SET]
        assert sets == [b"\x11\x00\x07"]

    bench = bench_of(node(1), node(2))
    bench.run(scenario)
    assert not bench.core.restarts


def test_a_healthy_line_carries_nothing_but_polls():
    async def scenario(bench):
        await anyio.sleep(1)
        before = len(values(bench))
        await anyio.sleep(5)
        assert len(values(bench)) - before > 0.99 * 5 * 87.6

    bench_of(*flat_out(15)).run(scenario)


def test_a_slow_node_leaves_most_of_the_line_to_the_others():
    async def scenario(bench):
        make_slow(bench, "n1", lambda code: 0.085 * (code == GET))
        await anyio.sleep(10)
        before = len(values(bench))
        await anyio.sleep(10)
        assert len(values(bench)) - before > 0.9 * 10 * 87.6

    bench_of(*flat_out(5)).run(scenario)


def test_the_decoder_agrees_with_the_driver_while_replies_are_asked_for_twice():
    async def scenario(bench):
        await anyio.sleep(3)
        bench.simulator.silent.add("n2")
        await anyio.sleep(10)

    bench = bench_of(node(1, poll=Duration(0)), node(2), node(3), simulate=Faults(stray=0.5))
    bench.run(scenario)
    assert b"\x5b" in bench.simulator.nodes["n3"].requests
    live = values(bench)
    assert replayed(bench)[: len(live) - 2] == live[:-2]


def test_a_write_to_a_dead_node_is_certainly_not_sent():
    async def scenario(bench):
        bench.simulator.silent.add("n1")
        await anyio.sleep(5)
        assert await bench.write("n1", {"dac": 1}) == (
            Outcome.FAILED,
            "not sent: the node does not answer",
        )
        assert not [data for _, way, data in bench.core.traffic if way == "tx" and data[1] == SET]

    bench_of(node(1)).run(scenario)


def test_only_a_repeatable_write_says_that_it_is():
    commands = {
        "dose": UserCommand(code=0x21, write=True),
        "valve": UserCommand(code=0x22, write=True, repeatable=True),
    }
    bus = bench_of(node(1, commands=commands)).bus
    names = ("dose.0.uint8", "valve.0.uint8", "dac")
    sources = [PbusAdapter().source(bus.settings, bus.devices[0].settings, name) for name in names]
    assert [source.repeatable for source in sources] == [False, True, True]


def test_three_stray_zeros_do_not_keep_a_dead_node_online():
    async def scenario(bench):
        await anyio.sleep(3)
        bench.simulator.silent.add("n1")
        from_bridge = bench.wire.from_bridge

        def with_strays(data, *rest):
            from_bridge(data, *rest)
            bench.wire.send(bytes(3), at=bench.now() + 0.004)

        bench.wire.from_bridge = with_strays
        await bench.until(lambda: not bench.core.online["n1"], 10)

    bench_of(node(1, ("dac",))).run(scenario)


def test_a_command_that_the_node_ignores_leaves_it_online(caplog):
    async def scenario(bench):
        bench.simulator.nodes["n1"]._commands.clear()
        await anyio.sleep(1)
        for _ in range(200):
            assert bench.core.online["n1"]
            await anyio.sleep(0.1)

    extra = {"extra": UserCommand(code=0x20, poll=Duration(0.3))}
    bench_of(node(1, ("adc.0", "extra.0.uint8"), poll=Duration(2), commands=extra)).run(scenario)
    assert "the command extra gets no reply" in caplog.text


def test_a_scan_names_a_late_node_and_finds_none_in_its_place():
    async def scenario(bench):
        make_slow(bench, "n3", lambda code: 0.2)
        survey = await bench.adapter.scan(bench.bus.settings, lambda share: None)
        assert list(survey.devices) == ["node5"]
        assert survey.remarks[0].startswith("Node 3 answered late")

    bench_of(node(3), node(5)).run(scenario, driver=False)
