"""An adapter that was written for version 0.1.0 keeps working."""

import inspect
import pkgutil
import re
from dataclasses import replace
from pathlib import Path

import anyio
import pytest

from adapters.kit import FIELDS, Burst, LineSettings, Parity, TooLate, overload
from adapters.kit.testing import AdapterContract, Bench, Reading, Result
from bridge.model import Bus, BusSettings, Device, LinkError, Metric, Outcome
from tests.adapters.kit.released_toy import Thermostat, ToyAdapter

OFFERED = Path(__file__).with_name("released_api.txt").read_text().splitlines()[1:]
HALL = Device("hall", Thermostat(address=3), ("temperature", "target"))
BUS = Bus("heating", BusSettings(port="simulated"), (HALL,))


def parameters_of(arguments):
    return list(inspect.signature(eval(f"lambda {arguments}: None")).parameters.values())


def check_takes_every_old_call(function, old):
    signature = inspect.signature(function)
    by_position = [each.name for each in old if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert list(signature.parameters)[: len(by_position)] == by_position
    keywords = {each.name: None for each in old if each.kind is each.KEYWORD_ONLY}
    signature.bind(*by_position, **keywords)
    signature.bind(**{each.name: None for each in old if each.default is each.empty})


def test_every_name_is_still_exported_and_takes_its_old_arguments():
    assert len(OFFERED) == 189
    for line in OFFERED:
        module, name, arguments = re.fullmatch(r"(.+):([\w.]+)(?:\((.*)\))?", line).groups()
        assert name.split(".")[0] in pkgutil.resolve_name(module).__all__, line
        found = pkgutil.resolve_name(f"{module}:{name}")
        if arguments is not None:
            check_takes_every_old_call(found, parameters_of(arguments))


@pytest.mark.parametrize(
    "changed",
    [lambda b, a=0: 0, lambda a, b: 0, lambda a, *, b=0: 0, lambda a, b=0, *, c: 0, lambda a: 0],
)
def test_that_check_notices_a_changed_signature(changed):
    with pytest.raises((AssertionError, TypeError)):
        check_takes_every_old_call(changed, parameters_of("a, b=..."))


class TestTheOldExample(AdapterContract):
    adapter = ToyAdapter
    bus = BUS
    write = ("hall", {"target": 180})

    def written(self, bench):
        return bench.simulator.targets == {"hall": 180}


def test_the_old_example_gets_causes_and_true_outcomes_without_asking_for_them():
    async def scenario(bench):
        await bench.until(lambda: bench.core.value("hall", "temperature") == 215, 5)
        bench.cut()
        assert (await bench.write("hall", {"target": 180})).outcome is Outcome.FAILED
        bench.mend()
        bench.simulator.order(["silence", "hall"])
        await anyio.sleep(30)
        assert bench.simulator.targets == {}
        assert "nothing is heard" in bench.core.causes["hall"]

    Bench(ToyAdapter, BUS, "socket").run(scenario)


def test_a_driver_without_the_scheduler_can_still_use_all_of_its_host():
    door = Metric("door_total", "counter", "Openings.", True)

    class Driver:
        def __init__(self, host):
            self.host = host

        async def drive(self, line):
            host = self.host
            host.answered("hall", host.now())
            host.report("hall", {"temperature": host.notes.get("last", 1)}, host.now())
            host.measure(door, 2, "hall")
            host.link_error("hall", LinkError.CHECKSUM)
            host.restarted("hall")
            assert host.has_room
            assert await host.emit("hall", "door", {"open": True}, notes={"last": 7})
            assert await host.save({"other": 1})
            while not host.has_writes:
                await host.wakeup.wait()
            write = host.take_write()
            await line.write(b"3=%d\n" % write.values["target"], write.deadline)
            await line.drain()
            host.finish(write, Outcome.SENT)
            await anyio.sleep_forever()

    class Adapter(ToyAdapter):
        def driver(self, bus, host):
            return Driver(host)

    async def scenario(bench):
        await bench.until(lambda: bench.core.port_up, 1)
        assert await bench.write("hall", {"target": 99}) == (Outcome.SENT, None)
        await bench.stop_driver()
        core = bench.core
        assert bench.simulator.targets == {"hall": 99}
        assert core.counts["door_total", "hall"] == 2
        assert core.link_errors == {("hall", "checksum"): 1}
        assert core.restarts == ["hall"]
        assert [event.fields for event in core.events] == [{"open": True}]
        assert core.notes == {"last": 7, "other": 1}
        bench.start_driver()
        await bench.until(lambda: core.value("hall", "temperature") == 7, 1)

    Bench(Adapter, BUS).run(scenario)


def test_a_line_and_its_wire_still_carry_parity_breaks_and_signals():
    class Quiet(ToyAdapter):
        def simulator(self, bus, wire):
            simulator = super().simulator(bus, wire)
            simulator.run = anyio.sleep_forever
            return simulator

    async def scenario(bench):
        wire = bench.wire
        async with bench.open_line(LineSettings(port="x", baud=9600, rts=False), None) as line:
            await line.write_runs([(Parity.MARK, b"a"), (Parity.SPACE, b"bc")])
            await line.send_break(0.01)
            bursts = [await wire.receive() for _ in range(3)]
            assert [(each.data, each.parity) for each in bursts[:2]] == [
                (b"a", Parity.MARK),
                (b"bc", Parity.SPACE),
            ]
            assert bursts[2].is_break
            line.set_rts(True)
            wire.cts = True
            assert (wire.rts, line.cts, line.dcd) == (True, True, False)
            wire.send(FIELDS["int16"].pack(-2))
            assert await line.settle(0.1, line.now() + 1) == b"\xff\xfe"
            with pytest.raises(TooLate):
                await line.write(b"late", line.now())

    Bench(Quiet, BUS).run(scenario, driver=False)


def test_overload_still_refuses_with_its_two_old_arguments():
    (problem,) = overload(300, [("hall", 1.0, 2.0)])
    assert (problem.device, problem.key, problem.warning) == ("hall", "poll", False)


def test_an_adapter_may_keep_its_own_keys_named_latency_and_rs485():
    class OwnSettings(BusSettings, frozen=True, kw_only=True):
        latency: int = 500
        rs485: bool = True

    class Adapter(ToyAdapter):
        bus_settings = OwnSettings

    async def scenario(bench):
        await bench.until(lambda: bench.core.value("hall", "temperature") == 215, 1)

    Bench(Adapter, replace(BUS, settings=OwnSettings(port="socket://127.0.0.1:1"))).run(scenario)


def test_the_named_tuples_still_unpack_into_as_many_values():
    assert Reading._fields == ("device", "source", "value", "sampled", "reported")
    assert Result._fields == ("outcome", "reason")
    assert Burst._fields == ("data", "started", "ended", "parity", "is_break")
