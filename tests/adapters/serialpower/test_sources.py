"""Which messages a source takes, and messages with more than two bytes of data."""

import anyio
import pytest

from adapters.serialpower import SerialPowerAdapter
from adapters.serialpower.settings import Times
from bridge.model import Duration, Outcome, UnknownSource
from tests.adapters.serialpower.networks import (
    ROOM,
    bench_of,
    device,
    network,
    order,
    problems,
    steady,
    values,
)

MODES = ["master", "node", "listen"]
LONG = {"data_bytes": 5, "timing": Times(slot=Duration(0.08))}


def play(bench, *orders):
    async def scenario(bench):
        steady(bench)
        for line in orders:
            order(bench, line)
        await anyio.sleep(10)

    bench.run(scenario)


@pytest.mark.parametrize("mode", MODES)
def test_a_call_to_a_system_process_is_no_measurement_but_a_flash_is_an_event(mode):
    bench = bench_of(device("d", "from.11.word", "from.11.event"), mode=mode)
    play(bench, "value 11 341", "send 11 249 255 50", "register 11 9", "unregister 11 9")
    assert set(values(bench, "from.11.word")) == {341}
    assert [event.fields["low"] for event in bench.core.events if event.fields["to"] > 1] == [50]


@pytest.mark.parametrize("mode", MODES)
def test_a_source_with_a_destination_takes_only_the_messages_to_it(mode, caplog):
    bench = bench_of(
        device("d", "from.11.to.5.word", "from.11.to.6.low"),
        device("alarm", "from.11.to.7.event"),
        mode=mode,
    )

    async def scenario(bench):
        steady(bench)
        bench.simulator.processes[11].kind = "button"
        order(bench, "value 11 0")
        for line in ("5 1 89", "6 0 40", "7 0 1", "8 9 9", "5 1 90"):
            order(bench, f"send 11 {line}")
        await anyio.sleep(10)

    bench.run(scenario)
    assert values(bench, "from.11.to.5.word") == [345, 346]
    assert values(bench, "from.11.to.6.low") == [40]
    assert [(event.device, event.fields["to"]) for event in bench.core.events] == [("alarm", 7)]
    assert not caplog.records


def test_a_point_that_mixes_two_destinations_is_named_once(caplog):
    play(bench_of(ROOM), *["send 11 5 0 1", "send 11 6 0 2"] * 8)
    assert caplog.text.count("process 11 sends to both 5 and 6") == 1


def test_no_measurement_can_name_a_system_process_as_its_destination():
    assert problems(device("d", "from.11.to.249.event")) == []
    (problem,) = problems(device("d", "from.11.to.249.low"))
    assert problem.message == "from.11.to.249.low: a call to flash_led is no measurement"


@pytest.mark.parametrize("mode", MODES)
def test_longer_messages_are_read_whole(mode):
    sources = ("from.11.word", "from.11.signed2", "from.11.byte4", "from.11.event")
    bench = bench_of(device("d", *sources), mode=mode, plug_and_play=True, **LONG)
    play(bench, "send 11 5 0 0 0xFF 0x5E 0")
    assert [values(bench, source)[0] for source in sources] == [0, -162, 0, 0]
    assert bench.core.events[0].fields["data"] == "0000FF5E00"
    assert not bench.core.link_errors


@pytest.mark.parametrize("mode", ["master", "node"])
def test_a_write_fills_a_longer_message(mode):
    async def scenario(bench):
        for written in ({"to.13.high": 7, "to.13.word2": 0x0102}, {"to.13.high": 8}):
            assert await bench.write("d", written) == (Outcome.SENT, None)
        await anyio.sleep(0.1)

    bench = bench_of(device("d", "to.13.high", "to.13.word2"), mode=mode, **LONG)
    bench.run(scenario)
    received = [data.hex(" ") for data in bench.simulator.processes[13].received]
    assert received == ["07 ff 01 02 ff", "08 ff 01 02 ff"]
    assert bench.simulator.trespasses == 0


@pytest.mark.parametrize("name", ["from.1.byte2", "from.1.word1", "to.1.word1"])
def test_a_source_beyond_the_data_names_the_setting(name):
    with pytest.raises(UnknownSource, match="needs data_bytes: 3 or more"):
        SerialPowerAdapter().source(network().settings, ROOM.settings, name)


def test_a_slot_too_short_for_a_longer_message_is_refused():
    (problem,) = problems(ROOM, data_bytes=8)
    assert "slot must be above 69ms" in problem.message
    assert "8 data_bytes" in problem.message
