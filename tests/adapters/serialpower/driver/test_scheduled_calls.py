"""Queries, and the bridge as the network's manager. Judged by what the nodes received."""

import itertools

import anyio
import pytest

from adapters.serialpower.settings import Call, Manager
from bridge.model import Duration, Outcome
from tests.adapters.serialpower.networks import (
    LAMP,
    NEVER,
    ROOM,
    bench_of,
    device,
    order,
    problems,
    sent,
    slots,
    steady,
    values,
)

SENDING_MODES = ["master", "node"]
QUERY = (Call(to=14, data=(1,)), Call(to=15, after=Duration(0.75)))
PROBE = device("probe", "from.11.word", poll=Duration(5), query=QUERY)
MANAGER = Manager(register=(77,), configure=(Call(to=16, data=(1, 2)), Call(to=17, data=(3,))))


def times_of(bench, body):
    wanted = bytes.fromhex(body)
    return [time for time, way, data in bench.core.traffic if (way, data) == ("tx", wanted)]


def run_for(bench, seconds):
    async def scenario(bench):
        steady(bench)
        await anyio.sleep(seconds)

    bench.run(scenario)
    return bench


@pytest.mark.parametrize("mode", SENDING_MODES)
def test_a_query_goes_out_in_every_period_and_each_earns_one_reading(mode):
    bench = run_for(bench_of(PROBE, mode=mode), 64)
    starts, reads = times_of(bench, "0E 14 01 FF"), times_of(bench, "0F 14 FF FF")
    assert len(starts) == len(reads) == len(bench.simulator.processes[15].received) == 13
    assert all(4.5 < b - a < 5.5 for a, b in itertools.pairwise(starts[1:]))
    assert all(0.75 <= read - start < 1.3 for start, read in zip(starts, reads, strict=True))
    assert len(values(bench, "from.11.word")) == 13
    assert bench.core.online["probe"]
    assert bench.simulator.trespasses == 0


def test_a_query_that_a_busy_node_missed_is_made_good_by_the_next():
    async def scenario(bench):
        steady(bench)
        await anyio.sleep(9)
        order(bench, "busy 11 3s")
        await anyio.sleep(9)

    bench = bench_of(PROBE)
    bench.run(scenario)
    assert len(times_of(bench, "0F 14 FF FF")) == 4
    assert len(values(bench, "from.11.word")) == 3


@pytest.mark.parametrize("mode", SENDING_MODES)
def test_a_stream_of_writes_and_the_queries_do_not_starve_each_other(mode):
    async def scenario(bench):
        steady(bench)
        until = bench.now() + 30
        while bench.now() < until:
            result = await bench.write("lamp", {"to.13.high": 1, "to.13.low": 2})
            assert result.outcome is Outcome.SENT

    bench = bench_of(PROBE, LAMP, mode=mode)
    bench.run(scenario)
    assert len(values(bench, "from.11.word")) >= 5


def test_as_master_it_configures_before_it_roams_and_again_when_the_port_returns():
    async def scenario(bench):
        await anyio.sleep(10)
        assert [body.hex(" ") for body in sent(bench)[:3]] == [
            "10 14 01 02",
            "11 14 03 ff",
            "fb 01 ff ff",
        ]
        assert list(bench.simulator.processes[16].received) == [b"\1\2"]
        bench.unplug()
        bench.plug()
        await anyio.sleep(10)
        assert list(bench.simulator.processes[16].received) == [b"\1\2"] * 2

    bench_of(ROOM, manager=MANAGER).run(scenario)


def test_as_master_it_gives_slots_to_a_process_that_answers_no_roam():
    bench = run_for(bench_of(device("d", "from.77.word"), manager=MANAGER), 10)
    assert len(values(bench, "from.77.word")) > 10
    assert problems(*bench.bus.devices, manager=MANAGER) == []


def test_as_node_it_registers_and_configures_once_each_time_that_the_master_powers_up(caplog):
    async def scenario(bench):
        steady(bench)
        for power_ups in (1, 2):
            await anyio.sleep(15)
            assert 77 in bench.simulator.master.table
            assert len(times_of(bench, "FC 14 14 4D")) == power_ups
            assert list(bench.simulator.processes[17].received) == [b"\3\xff"] * power_ups
            assert bench.core.restarts == ["lamp"] * power_ups
            order(bench, "master start")

    bench = bench_of(ROOM, LAMP, mode="node", manager=MANAGER)
    bench.run(scenario)
    assert bench.simulator.trespasses == 0
    assert not caplog.records


def test_a_registration_that_the_master_ignores_is_repeated_and_then_told(caplog, monkeypatch):
    monkeypatch.setattr("adapters.serialpower.simulator.master.TABLE_SIZE", 3)
    bench = run_for(bench_of(ROOM, mode="node", manager=Manager(register=(77,))), 20)
    assert len(times_of(bench, "FC 14 14 4D")) == 3
    assert "the master gives process 77 no slots" in caplog.text


@pytest.mark.parametrize(("mode", "outcome"), [("master", "confirmed"), ("node", "sent")])
def test_a_point_takes_a_processs_slots_away_and_gives_them_back(mode, outcome):
    async def scenario(bench):
        steady(bench)
        await bench.until(lambda: bench.core.value("d", "registered.11"), 10)
        for wanted in (False, True):
            assert await bench.write("d", {"registered.11": wanted}) == (outcome, None)
            await bench.until(lambda w=wanted: bench.core.value("d", "registered.11") is w, 3)
            await anyio.sleep(1)
            before = len(values(bench, "from.11.word"))
            await anyio.sleep(15)
            assert (len(values(bench, "from.11.word")) > before) is wanted
            assert bench.core.value("d", "registered.11") is wanted

    bench = bench_of(ROOM, device("d", "registered.11"), mode=mode)
    bench.run(scenario)
    if mode == "node":
        assert [body.hex(" ") for body in sent(bench)[1:]] == ["fd 14 14 0b", "fc 14 14 0b"]


@pytest.mark.parametrize("mode", SENDING_MODES)
def test_a_read_only_bus_calls_no_node_and_check_says_so(mode):
    async def scenario(bench):
        assert (await bench.write("d", {"registered.11": False})).outcome is Outcome.REJECTED
        await anyio.sleep(20)

    bench = bench_of(
        PROBE, device("d", "registered.11"), mode=mode, manager=MANAGER, read_only=True
    )
    bench.run(scenario)
    if mode == "node":
        assert sent(bench) == [bytes.fromhex("FC 14 14 14")]
    else:
        assert {body[0] for body in sent(bench)} == {250, 251}
        assert 11 in slots(bench)
    found = list(bench.adapter.review(bench.bus))
    assert {"query", "manager.configure"} <= {problem.key for problem in found}
    assert all(problem.warning and "read_only" in problem.message for problem in found)


def test_the_decoder_says_what_each_call_is_for():
    bench = run_for(bench_of(PROBE, manager=MANAGER), 1)
    decoder = bench.adapter.decoder(bench.bus)
    texts = [frame.text for chunk in bench.core.traffic for frame in decoder.feed(*chunk)]
    assert "20 to 16: 258 (high 1, low 2) (configuration)" in texts
    assert "20 to 14: 511 (high 1, low 255) (query of probe)" in texts


@pytest.mark.parametrize(
    ("keys", "settings", "words"),
    [
        ({"query": QUERY}, {"mode": "listen"}, "a listener sends nothing"),
        ({"query": QUERY}, {"process_id": None}, "query needs process_id"),
        ({"query": QUERY, "poll": NEVER}, {}, "cannot be never"),
        ({"query": (Call(to=250),)}, {}, "which is available_time_slot"),
        ({"query": (Call(to=14, data=(1, 2, 3)),)}, {}, "but data_bytes is 2"),
        ({"query": (Call(to=14, after=NEVER),)}, {}, "60s at most"),
        ({"query": QUERY, "poll": Duration(0.5)}, {}, "the query's after takes 750ms"),
        ({}, {"manager": Manager(register=(20,))}, "the bridge itself"),
        ({}, {"manager": Manager(register=(9,)), "mode": "listen"}, "cannot register"),
        ({"initial": {"to.13.low": 1}}, {}, "no byte of this device's outputs"),
    ],
)
def test_calls_that_cannot_work_are_refused(keys, settings, words):
    (problem,) = problems(device("d", "from.11.word", **keys), **settings)
    assert words in problem.message
    assert not problem.warning


@pytest.mark.parametrize("query", [(), (Call(to=14),)])
def test_a_poll_that_cannot_be_met_names_the_settings_and_only_a_query_makes_it_an_error(query):
    sources = [f"from.{number}.word" for number in range(1, 11)]
    (problem,) = problems(device("d", *sources, poll=Duration(0.5), query=query))
    assert problem.warning is not bool(query)
    for words in ("10 or more slots", "baud (2400)", "timing.slot (60ms)", "latency (18ms)"):
        assert words in problem.message
