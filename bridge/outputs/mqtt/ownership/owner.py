"""One name has one owner.

Before each connection the bridge asks the broker, under another client id. The first row that
fits what is retained decides:

    a rival is known from before     stand by
    status online, no heartbeat      listen for the states of a release that has no heartbeat
    no heartbeat, or our own         the name is free; but call first if nothing is retained on
                                     this broker, or if the last connection was cut short
    another's, new since we owned    stand by
    another's, status offline        call
    another's, status online, fresh  stand by
    another's, old or status gone    call, and give its bridge time to reconnect

To call is to ask the owner for a heartbeat; an answer means standing by. A bridge that stands by
only listens. It takes over after two silent periods, or `GRACE_S` after the owner's `offline`.

Two bridges may both find the name free. If they share a client id, the broker evicts one, which
asks again. If they do not, each hears the other's heartbeat, and the one that is outranked leaves.
"""

import asyncio
import logging
import time
from datetime import datetime

import anyio
from msgspec.structs import replace

from bridge.outputs.common.broker.client import BrokerTerms
from bridge.outputs.common.broker.connecting import temporary_connection
from bridge.outputs.common.broker.connection import BrokerConnection
from bridge.outputs.common.broker.errors import ConnectionLost
from bridge.outputs.mqtt.ownership.heartbeat import PERIODS_UNTIL_EXPIRY, Heartbeat, utc_now
from bridge.outputs.mqtt.ownership.owner_query import OwnerQuery
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.mqtt.topics import OFFLINE, ONLINE, Topics

log = logging.getLogger("mqtt")

ANSWER_S = 1.5
RETURN_S = 8.0
"""A running bridge is back within this time after its broker is."""
GRACE_S = 20.0
"""An owner that restarts or reconnects within this time keeps its name."""
SHARED_ID_PAUSE_S = 60.0


class NameTaken(ConnectionLost):
    """Another bridge has the better right to the name."""


class NameUsedByRealRun(Exception):
    """A simulated run may not have this name. The text says why."""


class Ownership:
    """Decides when this bridge may publish under its name, and when it must stop."""

    def __init__(
        self, settings: MqttSettings, topics: Topics, client_id: str, own: Heartbeat
    ) -> None:
        self.own = own
        self.taken = False
        """Another bridge holds the name."""
        self.unreadable_is_real = True
        """A simulated run does not use a name that the broker will not tell it about."""
        self.had_real_run = False
        """The broker has shown the heartbeat of an earlier run that was not simulated."""
        self._settings = settings
        self._topics = topics
        self._client_id = client_id
        self._rival_period = own.period
        self._has_claimed = False
        self._asks_under_own_id = False
        self._dead_runs: set[str] = set()

    async def wait_until_free(self, terms: BrokerTerms, cut_short: bool) -> BrokerTerms:
        """Wait until this bridge may use the name, and return what the broker takes.

        Raises `ConnectionLost` or `NameUsedByRealRun`, perhaps in a group.
        """
        if self.taken and self._asks_under_own_id:
            await anyio.sleep(SHARED_ID_PAUSE_S)  # Each query may evict the owner.
        query = OwnerQuery(self._topics)
        async with temporary_connection(
            self._settings, terms, query.receive, self._client_id
        ) as visited:
            connection, client_id = visited
            self._asks_under_own_id = client_id == self._client_id
            await query.read(connection)
            if self.own.simulated:
                await self._look_for_real_run(connection, query)
            if self.taken or await self._finds_rival(connection, query, cut_short):
                await self._stand_by(connection, query)
                log.warning("the other bridge is gone: taking over %s", self._topics.base)
                self.taken = False
            if query.heartbeat and query.heartbeat.run != self.own.run:
                self._dead_runs.add(query.heartbeat.run)
                if not query.heartbeat.simulated:
                    self.had_real_run = True
        # A broker that was starting may have seemed to lack MQTT 5, so that gets another try.
        return connection.terms._replace(version=5 if connection.terms.version == 5 else None)

    def begin_claim(self, query: OwnerQuery) -> None:
        """`query` is that of the bridge's own connection, which may be allowed to see more."""
        self._refuse_real_name(query)
        self._has_claimed = True

    def establish(self) -> None:
        """Become the owner, since nobody has objected to the claim."""
        self.own = replace(self.own, since=self.own.since or utc_now())

    def meet(self, other: Heartbeat) -> None:
        """Takes another bridge's live heartbeat. Raises `NameTaken` if this one must leave."""
        if other.outranks(self.own):
            if other.simulated == self.own.simulated:
                self._note_rival(other)
            raise NameTaken(f"another bridge has the name {self._topics.base}")

    async def _look_for_real_run(self, connection: BrokerConnection, query: OwnerQuery) -> None:
        self._refuse_real_name(query)
        if query.heartbeat is None:
            await query.call(connection, ANSWER_S)
            self._refuse_real_name(query)
            if self.unreadable_is_real and not query.heard_own_call:
                raise NameUsedByRealRun("the broker does not let the bridge see who has used it")

    def _refuse_real_name(self, query: OwnerQuery) -> None:
        if not self.own.simulated:
            return
        heartbeat = query.heartbeat
        if heartbeat and heartbeat.simulated:
            return
        # Without a heartbeat, a status is from release 0.1.0, or from this run's own will.
        if heartbeat or (query.status and not self._has_claimed):
            raise NameUsedByRealRun("the broker shows that a real run has used it")

    async def _finds_rival(
        self, connection: BrokerConnection, query: OwnerQuery, cut_short: bool
    ) -> bool:
        other = query.heartbeat
        if other and other.simulated and not self.own.simulated:
            return False
        if other is None and query.status == ONLINE and not self._has_claimed:
            connection.subscribe(self._topics.state_filter())
            return await query.listen(RETURN_S)
        if other is None or other.place == self.own.place or other.run in self._dead_runs:
            if cut_short or not connection.terms.retain:
                return await self._answers(connection, query, ANSWER_S)
            return query.signs_of_life > 0
        if self._has_claimed:
            return True
        if query.status == OFFLINE:
            return await self._answers(connection, query, ANSWER_S)
        if query.status == ONLINE and _looks_fresh(other):
            return True
        return await self._answers(connection, query, RETURN_S)

    async def _answers(
        self, connection: BrokerConnection, query: OwnerQuery, seconds: float
    ) -> bool:
        if not await query.call(connection, seconds):
            return False
        other = query.heartbeat
        return self.own.simulated or not (other and other.simulated)

    def _note_rival(self, other: Heartbeat | None) -> None:
        if other:
            self._rival_period = other.period
        if not self.taken:
            log.error(
                "another bridge%s has the name %s on this broker. This one publishes nothing and "
                "takes no MQTT command until the other is gone. Give each site its own name",
                f", on host {other.host!a}," if other else "",
                self._topics.base,
            )
        self.taken = True
        self.own = replace(self.own, since=None)

    async def _stand_by(self, connection: BrokerConnection, query: OwnerQuery) -> None:
        """Returns when the owner is dead."""
        loop = asyncio.get_running_loop()
        if query.heartbeat is None and query.status == ONLINE:
            connection.subscribe(self._topics.state_filter())
        signs = None
        deadline = 0.0
        while signs != query.signs_of_life or loop.time() < deadline:
            self._refuse_real_name(query)
            if signs != query.signs_of_life:
                signs = query.signs_of_life
                self._note_rival(query.heartbeat)
                deadline = loop.time() + max(2 * self._rival_period, GRACE_S)
            if query.status == OFFLINE:
                deadline = min(deadline, loop.time() + GRACE_S)
            await query.changed.wait(deadline)


def _looks_fresh(heartbeat: Heartbeat) -> bool:
    """Whether its time is recent. Clocks may differ, so an old time never proves a bridge dead."""
    try:
        age = time.time() - datetime.fromisoformat(heartbeat.time).timestamp()
    except (ValueError, OverflowError):
        return False
    return abs(age) <= PERIODS_UNTIL_EXPIRY * heartbeat.period + ANSWER_S
