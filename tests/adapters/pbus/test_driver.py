import anyio
import pytest

from adapters.kit.testing import AdapterContract, Bench, LineContract
from adapters.pbus import PbusAdapter
from adapters.pbus.settings import NodeSettings, PbusSettings, UserCommand
from bridge.model import Bus, Device, Duration, Faults, Outcome


def node(address, sources=("adc.0", "dac"), **settings):
    return Device(f"n{address}", NodeSettings(address=address, **settings), sources)


def bench_of(*nodes, **settings):
    bus = Bus("bus", PbusSettings(port="/dev/ttyS9", **settings), nodes)
    return Bench(PbusAdapter, bus)


def flat_out(count):
    return [node(address, poll=Duration(0)) for address in range(1, count + 1)]


class Contract:
    adapter = PbusAdapter
    bus = bench_of(
        node(5, ("adc.4", "dac", "version", "stats.headers")),
        node(6, ("tank.0.uint16",), commands={"tank": UserCommand(code=0x20)}),
    ).bus
    write = "n5", {"dac": 0xABC}

    def written(self, bench):
        return bench.simulator.nodes["n5"].dac == 0xABC


class TestContract(Contract, LineContract):
    patience = 30.0
    ports = ("uart", "usb", "pty", "socket")
    bus = bench_of(
        *Contract.bus.devices,
        node(7, ("tank.0.uint16",), commands={"tank": UserCommand(code=0x20, reply_length=12)}),
    ).bus

    def is_true(self, bench, reading):
        # Node 7's reply has the form of a GET's, and gives 1800 where node 5 has about 2900.
        allowed = {"adc.4": range(2875, 3615), "tank.0.uint16": [0x0102], "version": [0x88]}
        return reading.source not in allowed or reading.value in allowed[reading.source]


class TestContractWithEvenOddParityAndEcho(Contract, AdapterContract):
    bus = bench_of(*Contract.bus.devices, ninth_bit="even_odd", echo=True).bus


@pytest.mark.parametrize("seed", range(3))
def test_a_late_reply_is_never_taken_for_another_nodes(seed):
    faults = Faults(seed=seed, loss=0.05, damage=0.05, delay=Duration(0.07))

    async def scenario(bench):
        for each in bench.simulator.nodes.values():
            each.adc[0] = each.address
        await anyio.sleep(120)

    bench = bench_of(*flat_out(3), simulate=faults)
    bench.run(scenario)
    readings = [r for r in bench.core.readings if r.source == "adc.0"]
    assert len(readings) > 300
    assert all(r.device == f"n{r.value}" for r in readings)
    assert {kind for _, kind in bench.core.link_errors} >= {"timeout", "checksum", "unexpected"}
    assert bench.core.counts["retries_total", "n1"] > 0
    assert not bench.core.restarts


def test_a_confirmed_write_has_always_happened():
    async def scenario(bench):
        outcomes = set()
        for value in range(1, 400):
            outcome, _ = await bench.write("n5", {"dac": value})
            outcomes.add(outcome)
            assert outcome is Outcome.FAILED or bench.simulator.nodes["n5"].dac == value
        assert outcomes == {Outcome.CONFIRMED, Outcome.FAILED}

    bench_of(node(5), simulate=Faults(loss=0.25, delay=Duration(0.07))).run(scenario)


def test_a_write_waits_for_one_poll_at_most_and_polls_are_not_starved():
    async def scenario(bench):
        await anyio.sleep(1)
        started = bench.now()
        await bench.write("n1", {"dac": 1})
        assert bench.now() - started < 0.02
        before = len(bench.core.readings)
        async with anyio.create_task_group() as tasks:
            for value in range(40):
                tasks.start_soon(bench.write, "n1", {"dac": value})
        assert len(bench.core.readings) - before >= 8 * 9

    bench_of(*flat_out(15)).run(scenario)


def test_a_dead_node_gets_single_probes_and_little_of_the_line():
    async def scenario(bench):
        async def polls_of_the_living():
            before = len(bench.core.readings)
            await anyio.sleep(30)
            return sum(r.source == "adc.0" for r in bench.core.readings[before:])

        healthy = await polls_of_the_living()
        bench.simulator.silent.add("n7")
        await bench.until(lambda: not bench.core.online["n7"], 5)
        asked = bench.core.counts["requests_total", "n7"]
        assert await polls_of_the_living() > 0.95 * healthy
        assert bench.core.counts["requests_total", "n7"] - asked <= 10

    bench_of(*flat_out(15)).run(scenario)


def test_an_unexpected_echo_is_survived_and_its_setting_named(caplog):
    async def scenario(bench):
        bench.wire.echo = True
        await bench.until(lambda: bench.core.value("n5", "adc.0"), 5)

    bench_of(node(5)).run(scenario)
    assert "set echo: true" in caplog.text


def test_user_commands_read_and_write_typed_fields():
    commands = {
        "tank": UserCommand(code=0x20, data=(1,)),
        "valve": UserCommand(code=0x21, data=(7,), write=True),
    }
    names = ("tank.0.int16", "tank.0.uint16_le", "tank.2.float32", "tank.1.bit0", "tank.5.uint16")

    async def scenario(bench):
        simulated = bench.simulator.nodes["n5"]
        simulated.user_replies[0x20] = bytes.fromhex("FF FE 3D CC CC CD")
        await anyio.sleep(3)
        assert [bench.core.value("n5", name) for name in names] == [-2, 0xFEFF, 0.1, False, None]
        assert b"\x20\x01" in simulated.requests
        assert not [request for request in simulated.requests if request[0] == 0x21]
        assert (await bench.write("n5", {"valve.1.int16": -2})).outcome is Outcome.CONFIRMED
        assert simulated.requests[-1] == bytes.fromhex("21 07 FF FE")

    bench_of(node(5, (*names, "valve.1.int16"), commands=commands)).run(scenario)


@pytest.mark.parametrize(("repeatable", "sends"), [(False, 1), (True, 3)])
def test_a_user_command_is_retried_only_if_it_is_repeatable(repeatable, sends):
    # The node answers with one byte where two are expected, so no answer counts.
    command = UserCommand(code=0x21, write=True, repeatable=repeatable, reply_length=2)

    async def scenario(bench):
        simulated = bench.simulator.nodes["n5"]
        simulated.user_replies[0x21] = b"\0"
        assert (await bench.write("n5", {"dose.0.uint8": 9})).outcome is Outcome.FAILED
        assert simulated.requests.count(b"\x21\x09") == sends

    bench_of(node(5, ("dose.0.uint8",), commands={"dose": command})).run(scenario)


def test_rbad_is_a_refusal():
    async def scenario(bench):
        bench.simulator.nodes["n5"]._commands.clear()  # so 0x11 is SET again, and one byte too few
        assert (await bench.write("n5", {"short.0.uint8": 1})).outcome is Outcome.REFUSED

    short = UserCommand(code=0x11, write=True)
    bench_of(node(5, ("short.0.uint8",), commands={"short": short})).run(scenario)


@pytest.mark.parametrize("counter_bytes", [2, 1])
def test_node_counters_stay_exact_across_wraps(counter_bytes):
    async def scenario(bench):
        simulated = bench.simulator.nodes["n1"]
        simulated.counter_bytes = counter_bytes
        simulated.headers = simulated.packets = 65_000
        samples = bench.core.samples["node_packets_total", "n1"]
        await bench.until(lambda: len(samples) == 1, 5)
        first = simulated.packets
        await bench.until(lambda: len(samples) == 4, 40)
        assert simulated.packets > 65_536
        assert bench.core.counts["node_packets_total", "n1"] == simulated.packets - first
        assert bench.core.counts["node_headers_total", "n1"] == simulated.packets - first
        assert not bench.core.restarts

    bench_of(*flat_out(1)).run(scenario)


def test_a_nodes_restart_is_noticed_and_its_counters_do_not_fall():
    async def scenario(bench):
        await anyio.sleep(25)
        bench.simulator.order(["restart", "n5"])
        await bench.until(lambda: bench.core.restarts == ["n5"], 11)
        assert 0 < bench.core.samples["node_packets_total", "n5"][-1] < 10

    bench_of(node(5)).run(scenario)


def test_a_scan_finds_the_nodes_without_writing():
    async def scenario(bench):
        survey = await bench.adapter.scan(bench.bus.settings, lambda share: None)
        assert [device["address"] for device in survey.devices.values()] == [3, 12]
        assert survey.devices["node3"]["points"]["adc_7"] == {"source": "adc.7"}
        assert {request[0] for request in bench.simulator.nodes["n3"].requests} == {0x5F, 0x5E}

    bench_of(node(3), node(12)).run(scenario, driver=False)


@pytest.mark.parametrize(
    ("trouble", "words"), [(None, "silent"), ("echo", "its own echo"), ("noise", "baud rate")]
)
def test_a_scan_that_finds_nothing_says_what_it_saw(trouble, words):
    async def scenario(bench):
        bench.wire.echo = trouble == "echo"
        if trouble == "noise":
            bench.wire.send(b"\xf8\x80\x00\xfe", at=bench.now() + 0.1)
        survey = await bench.adapter.scan(bench.bus.settings, lambda share: None)
        assert words in survey.remarks[0]

    bench_of().run(scenario, driver=False)
