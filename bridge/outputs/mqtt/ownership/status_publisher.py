"""Keeps `status` and `heartbeat` fresh, and checks that the broker really passes them on."""

import asyncio
import logging
import uuid
from collections.abc import Callable
from typing import NoReturn

import anyio
import msgspec
from msgspec.structs import replace

from bridge.model import Wakeup
from bridge.outputs.common.broker.connection import BrokerConnection, Message
from bridge.outputs.mqtt.ownership.heartbeat import Heartbeat, expiry, parse_heartbeat, utc_now
from bridge.outputs.mqtt.ownership.owner import Ownership
from bridge.outputs.mqtt.ownership.owner_query import OwnerQuery
from bridge.outputs.mqtt.topics import OFFLINE, ONLINE, WHO, Topics

log = logging.getLogger("mqtt")

CLAIM_S = 0.25
"""How long a bridge with another client id has to object to the first heartbeat."""
ECHO_S = 5.0
ANSWER_PAUSE_S = 0.1
"""The least time between two heartbeats that others have asked for."""


class StatusPublisher:
    """Publishes and watches `status` and `heartbeat`, for the life of one connection."""

    def __init__(
        self,
        connection: BrokerConnection,
        topics: Topics,
        ownership: Ownership,
        send_all_again: Callable[[], None],
    ) -> None:
        self.heard = False
        """The broker has given back the `online` that this connection sent."""
        self.on_heard: Callable[[], None] = lambda: None
        self.displaced = False
        self._connection = connection
        self._topics = topics
        self._ownership = ownership
        self._send_all_again = send_all_again
        self._query = OwnerQuery(topics)
        self._online = False
        self._heartbeat_heard = False
        self._heartbeat_due = False
        self._rival: Heartbeat | None = None
        self._echoes: dict[bytes, asyncio.Event] = {}
        self._changed = Wakeup()

    def receive(self, message: Message) -> None:
        topic, payload, retained = message
        if topic not in (self._topics.status, self._topics.heartbeat, self._topics.probe):
            return
        self._query.receive(message)
        if retained:
            return
        if topic == self._topics.heartbeat:
            self._hear_heartbeat(parse_heartbeat(payload))
        elif topic == self._topics.status and self._online:
            self._hear_status(payload)
        elif payload == WHO:
            self._heartbeat_due = True
        elif payload in self._echoes:
            self._echoes[payload].set()
        self._changed.fire()

    async def claim(self) -> None:
        """Publish the first heartbeat, and give others time to object. Run `guard` beside it."""
        await self._query.read(self._connection)
        self._ownership.begin_claim(self._query)
        self._send_heartbeat()
        await anyio.sleep(CLAIM_S)
        self._ownership.establish()
        self._send_heartbeat()

    async def guard(self) -> NoReturn:
        """Answer other bridges. Raises `NameTaken` when one has the better right to the name."""
        while True:
            while not (self._rival or self._heartbeat_due):
                await self._changed.wait()
            rival = self._rival
            self._rival = None
            self._heartbeat_due = False
            if rival:
                self._ownership.meet(rival)
                self.displaced = False
                if rival.since:
                    self._send_all_again()  # The rival has been publishing too.
            self._send_heartbeat()
            await anyio.sleep(ANSWER_PAUSE_S)

    async def keep_publishing(self) -> NoReturn:
        """Say `online`, and renew it and the heartbeat until this is cancelled."""
        period = self._ownership.own.period
        self._online = True
        pause = min(period, ECHO_S / 2)
        while True:
            self._say_online()
            self._send_heartbeat()
            await anyio.sleep(pause)
            if self.heard and pause < period:
                await anyio.sleep(period - pause)
            pause = min(2 * pause, period)

    async def check_access(self) -> None:
        """Say which access rule is missing, if the bridge does not hear its own messages."""
        await anyio.sleep(ECHO_S)
        if not self.heard:
            log.error(
                "the broker does not give %s back, so it may be dropping all that the bridge "
                "sends. Events are sent once, and kept until it does. %s",
                self._topics.status,
                self._topics.access_rule,
            )
        elif not self._heartbeat_heard:
            log.error(
                "the broker does not give %s back, so a second bridge of this name would go "
                "unnoticed. %s",
                self._topics.heartbeat,
                self._topics.access_rule,
            )

    async def echo(self) -> bool:
        """True once a new message has come back, and with it all that the broker had queued."""
        nonce = uuid.uuid4().hex.encode()
        self._echoes[nonce] = returned = asyncio.Event()
        try:
            self._connection.publish_qos1(self._topics.probe, nonce)
            self._connection.flush()
            with anyio.move_on_after(ECHO_S):
                await returned.wait()
        finally:
            del self._echoes[nonce]
        return returned.is_set()

    async def wait_until_heard(self) -> None:
        """Wait until the broker has given `online` back, for `ECHO_S` at most."""
        deadline = asyncio.get_running_loop().time() + ECHO_S
        while not self.heard and await self._changed.wait(deadline):
            pass

    async def say_offline(self) -> None:
        """Publish `offline`, because a clean disconnect sends no will."""
        self._online = False
        acknowledgement = self._connection.publish_qos1(self._topics.status, OFFLINE, retain=True)
        await self._connection.drain()
        await acknowledgement

    def _hear_heartbeat(self, heartbeat: Heartbeat | None) -> None:
        if heartbeat is None:
            return
        if heartbeat.run == self._ownership.own.run:
            self._heartbeat_heard = True
        elif not self.displaced:
            self._rival = heartbeat
            self.displaced = heartbeat.outranks(self._ownership.own)

    def _hear_status(self, payload: bytes) -> None:
        if payload == ONLINE and not self.heard:
            self.heard = True
            self.on_heard()
        elif payload == OFFLINE and not self.displaced:
            # The will of an earlier connection can come late, as from another node of a cluster.
            self._say_online()
            self._send_all_again()

    def _say_online(self) -> None:
        lifetime = expiry(self._ownership.own.period)
        self._connection.publish_qos1(self._topics.status, ONLINE, retain=True, expiry=lifetime)
        self._connection.flush()

    def _send_heartbeat(self) -> None:
        # It does not expire: its time tells its age, and it shows that a real run had the name.
        heartbeat = replace(self._ownership.own, time=utc_now())
        self._connection.publish(self._topics.heartbeat, msgspec.json.encode(heartbeat), True)
        self._connection.flush()
