"""Random clients against a slow and unreliable bus, judged only by what the device received.

In the first tests every command has a value of its own, so each receipt can be traced to the
command that caused it. The last switches outputs on and off, so that equal commands are joined or
found unchanged.
"""

import itertools
import tempfile
from dataclasses import dataclass
from pathlib import Path

import anyio
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.kit.simulation.virtual_time import run_virtual
from tests.support.virtual_plant import now, running

POINTS = """
a: {source: dac.a, writable: true, type: uint16, register: 0}
b: {source: dac.b, writable: true, type: uint16, register: 1, write_mode: latest}
c: {source: dac.c, writable: true, type: uint16, register: 2, write_mode: changes}
d: {source: pulse, writable: true, type: uint16, register: 3}
a_too: {source: dac.a, writable: true, type: uint16, register: 4}
"""
KEYS = ("a", "b", "c", "d", "a_too")
SOURCES = ("dac.a", "dac.b", "dac.c", "pulse", "dac.a")
WRITE_TIMEOUT_S = 4
SUPERSEDED = (0x06, "rejected")
SUCCEEDED = (0, "confirmed", "unchanged")

CLIENT, POINT = st.integers(0, 2), st.integers(0, 4)
ORDERLY = st.one_of(
    st.tuples(st.just("write"), CLIENT, POINT, st.integers(1, 3)),
    st.tuples(st.just("write"), CLIENT, POINT, st.just(1)),
    st.tuples(st.just("publish"), POINT),
    st.tuples(st.just("burst"), CLIENT, st.sampled_from([0, 1, 2, 4]), st.integers(2, 30)),
    st.tuples(st.just("retry"), CLIENT),
    st.tuples(st.just("reconnect"), CLIENT, st.booleans()),
    st.tuples(st.just("wait"), st.sampled_from([0.001, 0.05, 0.3, 1, 3])),
)
FAULTS = st.one_of(
    st.tuples(st.just("slow"), st.sampled_from([0.02, 0.5, 1.5])),
    st.tuples(st.just("poll"), st.sampled_from([0.5, 5])),
    st.tuples(st.just("cut"), st.booleans()),
    st.tuples(st.just("port"), st.booleans()),
)


@dataclass
class SentCommand:
    """One value that a client has sent."""

    source: str
    value: int
    sent: float
    alone: bool
    """Its request has no other point, so the reply is about this one."""
    master: object = None
    transaction: int = 0
    """Of a Modbus request, or the id of an MQTT command."""


class Scenario:
    """Carries out the steps, and remembers each command in the order in which it was sent."""

    def __init__(self, plant, values):
        self.plant = plant
        self.values = iter(values)
        self.masters = [plant.master() for _ in range(3)]
        self.commands = []
        self.last_request = {}

    async def write(self, client, address, count):
        master, addresses = self.masters[client], range(address, min(address + count, len(KEYS)))
        values = [next(self.values) for _ in addresses]
        transaction = master.send_write(address, *values)
        self.last_request[master] = address, values, transaction
        for at, value in zip(addresses, values, strict=True):
            alone = len(values) == 1
            sent = SentCommand(SOURCES[at], value, now(), alone, master, transaction)
            self.commands.append(sent)

    async def burst(self, client, address, count):
        for _ in range(count):
            await self.write(client, address, 1)

    async def publish(self, address):
        value, tag = next(self.values), len(self.commands)
        self.plant.command(KEYS[address], value, id=tag)
        self.commands.append(SentCommand(SOURCES[address], value, now(), True, None, tag))

    async def retry(self, client):
        master = self.masters[client]
        if master in self.last_request:
            address, values, transaction = self.last_request[master]
            if all(reply.transaction != transaction for reply in master.replies):
                master.send_write(address, *values, transaction=transaction)

    async def reconnect(self, client, reset):
        if reset:
            self.masters[client].abort()
        else:
            self.masters[client].hang_up()
        self.masters[client] = self.plant.master()

    async def wait(self, seconds):
        await anyio.sleep(seconds)

    async def slow(self, seconds):
        self.plant.device.write_time = seconds

    async def poll(self, seconds):
        self.plant.device.busy_until = now() + seconds

    async def cut(self, is_cut):
        self.plant.device.hears = not is_cut

    async def port(self, is_up):
        device = self.plant.device
        if is_up:
            device.host.port_up()
        elif not device.host._taken:  # A real driver is cancelled with its port.
            device.host.port_down("unplugged")

    def answers(self, command):
        """When and how its sender was answered. A retry is answered too."""
        if command.master is None:
            results = [each for each in self.plant.results if each["id"] == command.transaction]
            return [(each["time"], each["outcome"]) for each in results]
        replies = [r for r in command.master.replies if r.transaction == command.transaction]
        return [(reply.time, reply.code) for reply in replies]


def play(steps, write_time, values=range(1, 65535)):
    async def main():
        with tempfile.TemporaryDirectory() as directory:
            async with running(
                Path(directory), POINTS, write_timeout=f"{WRITE_TIMEOUT_S}s"
            ) as plant:
                plant.device.write_time = write_time
                scenario = Scenario(plant, values)
                for name, *arguments in steps:
                    await getattr(scenario, name)(*arguments)
                await anyio.sleep(3 * WRITE_TIMEOUT_S)
                return scenario

    return run_virtual(main)


def judge(scenario):
    device = scenario.plant.device
    for source in set(SOURCES):
        got = device.got(source)
        assert got == sorted(got), f"{source} got its values out of order"
        assert len(got) == len(set(got)), f"{source} got a value twice"
    landed = {receipt.value: receipt.time for receipt in device.received}
    for command in scenario.commands:
        answers = scenario.answers(command)
        assert answers or (command.master and command.master.closed), f"{command} got no answer"
        assert len({outcome for _, outcome in answers}) <= 1, f"the retry of {command} differs"
        if command.value in landed:
            assert landed[command.value] < command.sent + WRITE_TIMEOUT_S + 0.76, "it ran late"
        for time, outcome in answers:
            assert landed.get(command.value, 0) <= time, f"{command} landed after its answer"
            if outcome in SUCCEEDED:
                assert command.value in landed, f"{command} succeeded and never landed"
            elif outcome in SUPERSEDED and command.alone:
                assert command.value not in landed, f"{command} was rejected and landed"
                later = scenario.commands[command.value :]
                assert command.source != "pulse", "a pulse was superseded"
                assert any(each.source == command.source for each in later), "the newest gave way"


@settings(max_examples=60)
@given(st.lists(ORDERLY | FAULTS | ORDERLY, min_size=5, max_size=30), st.sampled_from([0.05, 0.7]))
def test_whatever_happens_commands_land_in_order_once_and_never_after_their_answer(steps, pace):
    judge(play(steps, pace))


@settings(max_examples=40)
@given(st.lists(ORDERLY, min_size=3, max_size=15), st.sampled_from([0.02, 0.1, 0.3]))
def test_on_a_slow_but_sound_bus_every_output_ends_as_it_was_last_commanded(steps, pace):
    scenario = play(steps, pace)
    judge(scenario)
    newest = {command.source: command.value for command in scenario.commands}
    assert {each.source: each.value for each in scenario.plant.device.received} == newest


@settings(max_examples=60)
@given(
    st.lists(ORDERLY | FAULTS | ORDERLY, min_size=5, max_size=30),
    st.sampled_from([0.05, 0.7]),
    st.lists(st.integers(0, 1), min_size=2, max_size=9),
)
def test_an_output_that_is_switched_ends_as_last_asked_or_the_sender_is_told(steps, pace, pattern):
    scenario = play(steps, pace, itertools.cycle(pattern))
    for source in set(SOURCES):
        got = scenario.plant.device.got(source)
        commands = [command for command in scenario.commands if command.source == source]
        asked = iter(command.value for command in commands)
        assert all(value in asked for value in got), f"{source} got what was not asked in turn"
        if commands and any(code in SUCCEEDED for _, code in scenario.answers(commands[-1])):
            assert got[-1:] == [commands[-1].value], f"{source} is not as last asked"
