"""Masters that read, and masters that retry, pipeline, rewrite cyclically and hang up."""

import json
import math
import random
import struct
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from types import SimpleNamespace

import anyio

from bridge.model import Wakeup
from tests.soak import site
from tests.soak.clients import modbus
from tests.soak.clients.commands import commands
from tests.soak.records import Ask, Journal, Sighting
from tests.soak.virtual.machine import Machine
from tests.support.virtual_plant import Master, now

READ_EVERY_S = 0.5
RECONNECT_S = 0.2
PATIENCE_S = 30.0


class Connection(Master):
    """Hands each reply to the function that came with its request."""

    def __init__(self, machine: Machine) -> None:
        super().__init__(machine.modbus, "127.0.0.1", 40000)
        self.waiting: dict[int, deque[Callable[[bytes], None]]] = defaultdict(deque)
        machine.on_power_cut.append(self.abort)

    def ask(self, unit: int, pdu: bytes, take: Callable[[bytes], None], number: int) -> None:
        self.waiting[number % 65536].append(take)
        self.send(pdu, number % 65536, unit)

    def write(self, data: bytes) -> None:
        while data and not self.closed:
            end = 6 + int.from_bytes(data[4:6])
            self.waiting[int.from_bytes(data[:2])].popleft()(data[7:end])
            data = data[end:]


async def connect(machine: Machine, connection: Connection | None) -> Connection:
    while connection is None or connection.closed:
        await anyio.sleep(RECONNECT_S)
        connection = Connection(machine) if machine.core else None
    return connection


async def read(machine: Machine, journal: Journal, chance: random.Random, pace: int) -> None:
    connection = None
    while True:
        await anyio.sleep(chance.uniform(0, 2 * READ_EVERY_S * pace))
        connection = await connect(machine, connection)
        for point in site.WATCHED:

            def take(pdu: bytes, path: str = point.path, asked: float = now()) -> None:
                if pdu[0] == 3 and not math.isnan(value := struct.unpack(">d", pdu[2:])[0]):
                    journal.saw(Sighting("modbus", path, value, asked, now()))

            connection.ask(point.unit, struct.pack(">BHH", 3, point.address, 4), take, 0)


class Writer:
    """Writes to its own outputs, with another habit each time."""

    def __init__(
        self,
        machine: Machine,
        journal: Journal,
        chance: random.Random,
        via: str,
        points: Sequence[site.Point],
    ) -> None:
        self.asks: list[Ask] = []
        self._machine = machine
        self._journal = journal
        self._chance = chance
        self._via = via
        self._commands = commands(points)
        self._connection: Connection | None = None
        self._answered = Wakeup()

    async def run(self) -> None:
        habits = [self._wait_for_the_answer, self._pipeline, self._rewrite_cyclically]
        if self._via == "modbus":
            habits += self._retry, self._hang_up
        while True:
            await anyio.sleep(self._chance.uniform(0.1, 3))
            self._connection = await connect(self._machine, self._connection)
            await self._chance.choice(habits)()

    async def _wait_for_the_answer(self) -> None:
        await self._answer_to(self._send(*next(self._commands)), PATIENCE_S)

    async def _pipeline(self) -> None:
        asks = [self._send(*next(self._commands)) for _ in range(self._chance.randint(2, 4))]
        await self._answer_to(asks[-1], self._chance.choice([0, PATIENCE_S]))

    async def _rewrite_cyclically(self) -> None:
        command, first = next(self._commands), now()
        for _ in range(self._chance.randint(2, 6)):
            # A repeat may share the outcome of the first, and so be carried out before it was sent.
            self._send(*command).sent = first
            await anyio.sleep(0.1)

    async def _retry(self) -> None:
        command, number, first = next(self._commands), len(self.asks), now()
        for _ in range(3):
            ask = self._send(*command, number)
            ask.sent = first
            if await self._answer_to(ask, self._chance.uniform(0.05, 1)):
                return

    async def _hang_up(self) -> None:
        await self._answer_to(self._send(*next(self._commands)), self._chance.uniform(0, 0.2))
        assert self._connection
        self._connection.abort()

    async def _answer_to(self, ask: Ask, patience: float) -> bool:
        deadline = now() + patience
        while ask.outcome == "unanswered" and now() < deadline:
            assert self._connection
            if self._connection.closed:
                break
            await self._answered.wait(min(deadline, now() + 1))
        return ask.outcome != "unanswered"

    def _send(self, point: site.Point, value: int, number: int | None = None) -> Ask:
        ask = Ask(self._via, point.path, value, now(), arrived=now())
        assert self._connection
        if self._connection.closed or self._machine.core is None:
            return ask
        number = len(self.asks) if number is None else number
        self.asks.append(ask)
        self._journal.asks.append(ask)
        if self._via == "modbus":
            pdu = modbus.write_request(point, value)
            self._connection.ask(
                point.unit, pdu, lambda reply: self.end(ask, modbus.outcome(point, reply)), number
            )
        else:
            payload = json.dumps({"value": bool(value) if point.is_relay else value, "id": number})
            topic = f"{site.BASE}/{point.path}/set"
            self._machine.commands.receive(
                SimpleNamespace(topic=topic, payload=payload.encode(), retained=False)
            )
        return ask

    def end(self, ask: Ask, outcome: str) -> None:
        ask.answered, ask.outcome = now(), outcome
        self._answered.fire()


def take_result(writers: dict[str, Writer], topic: str, payload: bytes) -> None:
    """Pass a result on to the MQTT client that writes to its point, if there is one."""
    result = json.loads(payload)
    writer = writers.get(topic.removeprefix(f"{site.BASE}/").removesuffix("/result"))
    if writer:
        is_unsent = (result["reason"] or "").startswith("not sent")
        writer.end(writer.asks[result["id"]], "unsent" if is_unsent else result["outcome"])
