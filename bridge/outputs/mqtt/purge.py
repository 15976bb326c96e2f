"""Takes all that one bridge has retained off the broker."""

import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio

from bridge.config.settings.mqtt import MqttSettings
from bridge.model import UserError
from bridge.outputs.mqtt.connection import WINDOW, Connection, Lost, Message, connect
from bridge.outputs.mqtt.survey import Survey
from bridge.outputs.mqtt.topics import Topics, clearing_order, is_signpost

PATIENCE_S = 300.0


class Purge:
    def __init__(self, settings: MqttSettings, name: str) -> None:
        self.topics = Topics(f"{settings.prefix}/{name}")
        self._settings = settings
        self._found: dict[str, bytes] = {}
        self._survey = self._new_survey()

    @property
    def overflowed(self) -> bool:
        """The last `find` has not brought everything."""
        return self._survey.overflowed

    async def find(self) -> dict[str, bytes]:
        """The bridge's retained messages, with any retained commands. Raises `UserError`."""
        self._found, self._survey = {}, self._new_survey()
        async with self._connected() as connection:
            connection.subscribe(self.topics.status)
            connection.subscribe(f"{self.topics.base}/+/+/+/set")
            await self._survey.finish(connection)
        return self._found

    async def clear(self) -> list[str]:
        """Returns what it has cleared of the last `find`. A broker may ignore that, so look again.

        Raises `UserError`.
        """
        ordered = sorted(self._found, key=clearing_order)
        if self.overflowed:
            ordered = [topic for topic in ordered if not is_signpost(topic)] or ordered
        async with self._connected() as connection:
            for start in range(0, len(ordered), WINDOW):
                batch = ordered[start : start + WINDOW]
                verdicts = [connection.publish_surely(topic, b"", retain=True) for topic in batch]
                await connection.drain()
                for verdict in verdicts:
                    await verdict
        return ordered

    def _new_survey(self) -> Survey:
        return Survey(
            self.topics,
            lambda connection: connection.publish_surely(f"{self.topics.status}/probe", b""),
            [self._settings.home_assistant_prefix],
        )

    def _receive(self, message: Message) -> None:
        topic, payload, retained = message
        if retained and payload:
            self._survey.receive(message)
        # What a running bridge sends meanwhile is retained too, though it comes without the flag.
        if payload and (
            topic == self.topics.status
            or self.topics.is_state(topic, payload)
            or self.topics.is_for_home_assistant(topic)
            or (retained and self.topics.is_command(topic))
        ):
            self._found[topic] = payload

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[Connection]:
        # With the bridge's own client id, this would throw a running bridge off the broker.
        client_id, url = f"fieldbridge.{uuid.uuid4().hex[:11]}", self._settings.url
        hint = ""
        try:
            async with connect(self._settings, client_id, None, self._receive) as connection:
                hint = "; check its access rules, as a broker may hang up on a forbidden message"
                async with anyio.create_task_group() as keeper:
                    keeper.start_soon(connection.keep)
                    with anyio.move_on_after(PATIENCE_S) as waiting:
                        yield connection
                    if waiting.cancelled_caught:
                        raise Lost(f"the broker has not finished after {PATIENCE_S:g} s")
                    keeper.cancel_scope.cancel()
                connection.disconnect()
        except* Lost as errors:
            raise UserError(f"{url}: {errors.exceptions[0]}{hint}") from None
