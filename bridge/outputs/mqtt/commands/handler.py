"""Commands in, and the results of all writes out."""

from collections import Counter, deque
from collections.abc import Awaitable, Callable
from typing import NoReturn

import anyio
import msgspec

from bridge.core.output_host import OutputHost
from bridge.core.points.observers import Observer, WriteRecord
from bridge.core.stall_detector import TICK_S, Backlog
from bridge.core.writes.command_parser import parse_command
from bridge.core.writes.request import Request
from bridge.core.writes.write_result import Cause, Result, rejected
from bridge.model import Kind, Outcome, Wakeup
from bridge.outputs.common.broker.connection import WINDOW, BrokerConnection, Message
from bridge.outputs.mqtt.commands.rate_limit import CommandRate
from bridge.outputs.mqtt.settings import MqttSettings

ORIGIN = "mqtt"
MAX_RESULTS = 1000
"""Results that wait for the broker. Beyond this, the oldest are dropped."""
QUIET_S = 0.5
"""Without an echo, the broker's backlog is taken to be over when no command comes for so long."""
LONG_BACKLOG_S = 5.0
SHORT_QUIET_S = 0.03
"""After `LONG_BACKLOG_S` this pause is enough, or a cyclic sender would be locked out for good."""
_MAX_PATH = 200
_STOPPING = rejected(Cause.BUSY, "the MQTT output is stopping")


class CommandHandler(Observer):
    """Hands the messages on `/set` topics to the write path, and publishes on `/result`."""

    def __init__(
        self,
        host: OutputHost,
        settings: MqttSettings,
        base: str | None = None,
        echo: Callable[[], Awaitable[bool]] | None = None,
    ) -> None:
        """`echo` sends a message through the broker, and gives True when it has come back."""
        self.dropped: Counter[str] = Counter(retained_command=0, result=0)
        self._host = host
        self._settings = settings
        self._base = (base or host.plan.topic()) + "/"
        self._results: deque[tuple[str, bytes]] = deque(maxlen=MAX_RESULTS)
        self._changed = Wakeup()
        self._rate = CommandRate(host.writes, settings.command_rate)
        self._echo = echo
        self._backlog = Backlog(host.stalls)
        self._caught_up = host.stalls.now()
        """All that the broker had at this time has been read."""
        self._received = 0
        self._closed = False

    def close(self) -> None:
        """Take no more commands. One that was held back could overtake a later run's."""
        self._closed = True
        self._rate.reject_held(_STOPPING)

    def subscribe(self, connection: BrokerConnection) -> None:
        """Begin to take commands over a new connection."""
        # A result that waited through an outage would be taken for that of a newer command.
        self.dropped["result"] += len(self._results)
        self._results.clear()
        # A new session has no backlog.
        self._backlog.drained()
        self._caught_up = self._host.stalls.now()
        connection.subscribe(f"{self._base}+/+/+/set", as_published=True)

    def receive(self, message: Message) -> None:
        path = message.topic.removeprefix(self._base).removesuffix("/set")
        # An empty message is how a user clears a retained command.
        if message.topic != f"{self._base}{path}/set" or not message.payload:
            return
        if message.retained:
            self.dropped["retained_command"] += 1
        self._received += 1
        arrived = self._arrival()
        point = self._host.snapshot().find(path)
        writer = self._host.writes
        if point is None:
            command = parse_command(message.payload, Kind.TEXT)
            writer.reject_stray(ORIGIN, ascii(path[:_MAX_PATH]), "there is no such point")
            if len(path) <= _MAX_PATH and not {"+", "#"} & set(path):
                self._answer(path, command.id, Outcome.REJECTED, "there is no such point")
            return
        command = parse_command(message.payload, point.plan.kind, point.plan.states)
        refusal = self._refusal(message, command.fault)
        request = Request([(point, command.value)], ORIGIN, arrived, command.id, command.expires)
        if refusal:
            writer.reject(request, refusal)
        else:
            self._rate.submit(point, request)

    def _arrival(self) -> float:
        stalls = self._host.stalls
        stalls.now()  # Reading the time is what notices a stall.
        if stalls.ended > self._caught_up:
            self._backlog.hold(stalls.began)
        return self._backlog.arrival()

    def _refusal(self, message: Message, fault: str | None) -> Result | None:
        if message.retained:
            return rejected(Cause.FORBIDDEN, "a retained command is never carried out")
        if not self._settings.allow_write:
            return rejected(Cause.FORBIDDEN, "commands over MQTT are turned off")
        if self._closed:
            return _STOPPING
        if fault:
            return rejected(Cause.BAD_VALUE, fault)
        return None

    def write_finished(self, record: WriteRecord) -> None:
        self._answer(record.point.path, record.id, record.outcome, record.reason, record.final)

    def _answer(
        self, path: str, tag: object, outcome: Outcome, reason: str | None, final: bool = True
    ) -> None:
        if len(self._results) == MAX_RESULTS:
            self.dropped["result"] += 1
        payload = msgspec.json.encode(
            {"id": tag, "outcome": outcome, "reason": reason, "final": final}
        )
        self._results.append((f"{self._base}{path}/result", payload))
        self._changed.fire()

    async def catch_up(self, connection: BrokerConnection) -> None:
        while self._results:
            for _ in range(min(WINDOW, len(self._results))):
                connection.publish(*self._results.popleft())
            await connection.drain()

    async def keep_publishing(self, connection: BrokerConnection) -> NoReturn:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._watch_backlog)
            while True:
                await self.catch_up(connection)
                await self._changed.wait()
        raise AssertionError("unreachable")

    async def _watch_backlog(self) -> None:
        """After a stall, commands count as old until the broker has handed over all that it had."""
        while True:
            await anyio.sleep(TICK_S)
            self._arrival()
            if self._backlog.since is None:
                continue
            began = self._host.stalls.now()
            if self._echo is None or not await self._echo():
                await self._quiet(began)
            self._caught_up = began
            if self._host.stalls.ended <= began:
                self._backlog.drained()

    async def _quiet(self, began: float) -> None:
        while True:
            received = self._received
            is_long = self._host.stalls.now() - began > LONG_BACKLOG_S
            await anyio.sleep(SHORT_QUIET_S if is_long else QUIET_S)
            # A timer that is late runs before the socket is read, so give the socket its turn.
            await anyio.sleep(0.005)
            if self._received == received:
                return
