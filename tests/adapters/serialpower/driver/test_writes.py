"""What a write of one byte carries as the other, and when a write counts as sent."""

import anyio
import pytest

from adapters.serialpower import SerialPowerAdapter
from bridge.model import Outcome, Write, messages
from tests.adapters.serialpower.networks import LAMP, ROOM, bench_of, device, network, order

BOTH = {"to.13.high": 1, "to.13.low": 2}


async def told(bench):
    await anyio.sleep(0.3)
    return bench.simulator.processes[13].told


async def failed_write(bench, values):
    """The message arrives, but its echo is lost, so the bridge cannot know."""
    bench.wire.echo = False
    assert (await bench.write("lamp", values)).outcome is Outcome.FAILED
    bench.wire.echo = True
    await anyio.sleep(0.5)


def test_a_byte_that_was_never_written_goes_as_255_and_each_write_says_so(caplog):
    async def scenario(bench):
        for value in (5, 6):
            outcome, reason = await bench.write("lamp", {"to.13.low": value})
            assert outcome is Outcome.SENT
            assert "to.13.high = 255, as it has never been written" in reason
        assert await bench.write("lamp", {"to.13.high": 1}) == (Outcome.SENT, None)
        assert await told(bench) == 0x0106

    bench_of(LAMP).run(scenario)
    assert caplog.text.count("to.13.high = 255") == 1


def test_an_initial_value_stands_in_until_the_first_write():
    async def scenario(bench):
        assert await bench.write("lamp", {"to.13.low": 5}) == (Outcome.SENT, None)
        assert await told(bench) == 0x0005
        await bench.write("lamp", {"to.13.high": 3})
        await bench.write("lamp", {"to.13.low": 6})
        assert await told(bench) == 0x0306

    bench_of(device("lamp", *LAMP.sources, initial={"to.13.high": 0})).run(scenario)


def test_a_byte_keeps_the_other_half_of_a_word_that_was_written():
    async def scenario(bench):
        await bench.write("lamp", {"to.13.word": 0x1234})
        assert await bench.write("lamp", {"to.13.low": 5}) == (Outcome.SENT, None)
        assert await told(bench) == 0x1205

    bench_of(device("lamp", "to.13.word", "to.13.low")).run(scenario)


@pytest.mark.parametrize("restart", [False, True])
def test_a_write_that_failed_is_neither_undone_nor_repeated_by_one_to_the_other_byte(restart):
    async def scenario(bench):
        await bench.write("lamp", BOTH)
        await failed_write(bench, {"to.13.high": 0})
        if restart:
            await bench.stop_driver()
            bench.start_driver()
        outcome, reason = await bench.write("lamp", {"to.13.low": 9})
        assert outcome is Outcome.REJECTED
        assert "to.13.high, which is unknown" in reason
        assert await told(bench) == 0x0002
        await bench.write("lamp", {"to.13.high": 0})
        assert await bench.write("lamp", {"to.13.low": 9}) == (Outcome.SENT, None)
        assert await told(bench) == 0x0009

    bench_of(LAMP, echo=True).run(scenario)


def test_when_both_bytes_are_in_doubt_they_can_still_be_written_one_by_one():
    async def scenario(bench):
        await bench.write("lamp", BOTH)
        await failed_write(bench, {"to.13.high": 3, "to.13.low": 4})
        _, reason = await bench.write("lamp", {"to.13.high": 5})
        assert "to.13.low = 2, its value before a write that failed" in reason
        assert await bench.write("lamp", {"to.13.low": 6}) == (Outcome.SENT, None)
        assert await told(bench) == 0x0506

    bench_of(LAMP, echo=True).run(scenario)


@pytest.mark.parametrize("mode", ["master", "node"])
def test_a_write_that_had_no_time_is_known_as_unsent_and_puts_nothing_in_doubt(mode):
    async def scenario(bench):
        await bench.write("lamp", BOTH)
        finished, take = [], bench.core.take
        bench.host.intercept(lambda message: (finished.append(message), take(message)))
        for step in range(40):
            bench.host.deliver(Write(100 + step, "lamp", {"to.13.high": 0}, bench.now() + 0.02))
            await anyio.sleep(0.021)
        outcomes = [each for each in finished if isinstance(each, messages.Finished)]
        assert [each.unsent for each in outcomes] == [True] * 40
        assert await bench.write("lamp", {"to.13.low": 9}) == (Outcome.SENT, None)
        assert await told(bench) == 0x0109

    bench_of(LAMP, mode=mode).run(scenario)


@pytest.mark.parametrize(
    ("mode", "event", "words"),
    [
        ("master", None, "saved before the bridge restarted"),
        ("master", "send 11 13 7 7", "although process 11 has since sent another"),
        ("node", "master start", "before the network restarted"),
    ],
)
def test_a_byte_that_the_process_may_no_longer_hold_is_named_once(mode, event, words):
    async def scenario(bench):
        await bench.write("lamp", BOTH)
        await anyio.sleep(0.1)
        if event:
            order(bench, event)
        else:
            await bench.stop_driver()
            bench.start_driver()
        await anyio.sleep(6)
        _, reason = await bench.write("lamp", {"to.13.low": 9})
        assert "to.13.high = 1" in reason
        assert words in reason
        assert await bench.write("lamp", {"to.13.low": 8}) == (Outcome.SENT, None)

    bench_of(ROOM, LAMP, mode=mode).run(scenario)


@pytest.mark.parametrize("port", ["socket", "rfc2217"])
def test_a_write_into_a_cut_cable_fails_never_arrives_and_is_not_carried_later(port):
    async def scenario(bench):
        await bench.write("lamp", BOTH)
        await anyio.sleep(0.5)
        bench.cut()
        outcome, reason = await bench.write("lamp", {"to.13.high": 0})
        assert (outcome, reason) == (Outcome.FAILED, "not sent: the port was lost")
        bench.mend()
        await anyio.sleep(8)
        assert await bench.write("lamp", {"to.13.low": 9}) == (Outcome.SENT, None)
        await anyio.sleep(0.1)
        assert list(bench.simulator.processes[13].received) == [b"\1\2", b"\1\x09"]

    bench_of(LAMP, on=port).run(scenario)


@pytest.mark.parametrize("mode", ["master", "node"])
def test_writes_arrive_in_their_order(mode):
    async def scenario(bench):
        for value in range(12):
            bench.host.deliver(Write(value, "lamp", {"to.13.word": value}, bench.now() + 60))
        await bench.until(lambda: len(bench.core.results) == 12, 60)
        await anyio.sleep(0.1)
        assert [data[1] for data in bench.simulator.processes[13].received] == list(range(12))

    bench_of(device("lamp", "to.13.word"), mode=mode, on="usb").run(scenario)


def test_a_second_flash_is_a_second_command():
    def repeatable(name):
        return SerialPowerAdapter().source(network().settings, LAMP.settings, name).repeatable

    assert not repeatable("to.249.low")
    assert repeatable("to.13.low")
