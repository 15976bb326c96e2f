"""Commands in, and the results of all writes out."""

from collections import Counter, deque
from typing import NoReturn

import msgspec

from bridge.config.settings.mqtt import MqttSettings
from bridge.core.core import Core
from bridge.core.observers import Observer, WriteRecord
from bridge.core.results import Cause, Result, rejected
from bridge.core.writer import Request
from bridge.model import Kind, Outcome, Wakeup
from bridge.outputs.mqtt.connection import WINDOW, Connection, Message
from bridge.outputs.mqtt.payloads import parse_command

ORIGIN = "mqtt"
MAX_RESULTS = 1000
"""Results that wait for the broker. Beyond this, the oldest are dropped."""
_MAX_PATH = 200


class Commands(Observer):
    def __init__(self, core: Core, settings: MqttSettings, base: str | None = None) -> None:
        self.dropped: Counter[str] = Counter(retained_command=0, result=0)
        self._core = core
        self._settings = settings
        self._base = (base or core.plan.topic()) + "/"
        self._results: deque[tuple[str, bytes]] = deque(maxlen=MAX_RESULTS)
        self._changed = Wakeup()
        self._allowance = float(settings.command_rate)
        self._counted = core.table.now()

    def subscribe(self, connection: Connection) -> None:
        """A result that waited through an outage would be taken for that of a newer command."""
        self.dropped["result"] += len(self._results)
        self._results.clear()
        connection.subscribe(f"{self._base}+/+/+/set", as_published=True)

    def receive(self, message: Message) -> None:
        path = message.topic.removeprefix(self._base).removesuffix("/set")
        # An empty message is how a user clears a retained command.
        if message.topic != f"{self._base}{path}/set" or not message.payload:
            return
        self.dropped["retained_command"] += message.retained
        point = self._core.table.find(path)
        command = parse_command(message.payload, point.plan.kind if point else Kind.TEXT)
        refusal = self._refusal(message, command.fault)
        writer = self._core.writer
        if point is None:
            writer.reject_stray(ORIGIN, ascii(path[:_MAX_PATH]), "there is no such point")
            if len(path) <= _MAX_PATH and not {"+", "#"} & set(path):
                self._answer(path, command.id, Outcome.REJECTED, "there is no such point")
            return
        arrived = self._core.stalls.arrival()
        request = Request([(point, command.value)], ORIGIN, arrived, command.id)
        if refusal:
            writer.reject(request, refusal)
        else:
            writer.submit(request)

    def _refusal(self, message: Message, fault: str | None) -> Result | None:
        rate, now = self._settings.command_rate, self._core.table.now()
        if message.retained:
            return rejected(Cause.FORBIDDEN, "a retained command is never carried out")
        if not self._settings.allow_write:
            return rejected(Cause.FORBIDDEN, "commands over MQTT are turned off")
        if fault:
            return rejected(Cause.BAD_VALUE, fault)
        self._allowance = min(rate, self._allowance + (now - self._counted) * rate)
        self._counted = now
        if self._allowance < 1:
            return rejected(Cause.BUSY, f"more than {rate} commands a second")
        self._allowance -= 1
        return None

    def write_finished(self, record: WriteRecord) -> None:
        self._answer(record.point.path, record.id, record.outcome, record.reason)

    def _answer(self, path: str, tag: object, outcome: Outcome, reason: str | None) -> None:
        self.dropped["result"] += len(self._results) == MAX_RESULTS
        payload = msgspec.json.encode({"id": tag, "outcome": outcome, "reason": reason})
        self._results.append((f"{self._base}{path}/result", payload))
        self._changed.fire()

    async def catch_up(self, connection: Connection) -> None:
        while self._results:
            for _ in range(min(WINDOW, len(self._results))):
                connection.publish(*self._results.popleft())
            await connection.drain()

    async def pump(self, connection: Connection) -> NoReturn:
        while True:
            await self.catch_up(connection)
            await self._changed.wait()
