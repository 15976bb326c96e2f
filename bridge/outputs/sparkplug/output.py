"""Keeps the edge node connected to one of the site's brokers."""

import asyncio
import logging
import random
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import Any

import anyio

from bridge.core.metrics import Family
from bridge.core.output_host import OutputHost
from bridge.model import Backoff, Wakeup
from bridge.model.errors import first_error
from bridge.outputs.common.broker.client import BrokerTerms
from bridge.outputs.common.broker.connecting import connect
from bridge.outputs.common.broker.errors import ConnectionLost
from bridge.outputs.common.broker.pacing import Pacer
from bridge.outputs.common.broker.settings import BrokerUrl
from bridge.outputs.plugin import Output
from bridge.outputs.sparkplug.commands import CommandHandler
from bridge.outputs.sparkplug.identity import Identity, IdTaken
from bridge.outputs.sparkplug.primary_host import PrimaryHost
from bridge.outputs.sparkplug.sender import DeathCertificate
from bridge.outputs.sparkplug.session import Edge, HostOffline, Session
from bridge.outputs.sparkplug.settings import SparkplugSettings

log = logging.getLogger("sparkplug")

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 5.0
SHUTDOWN_S = 2.0
SHORT_CONNECTION_S = 15.0
SHORT_CONNECTIONS_UNTIL_HINT = 3
FIRST_BACKLOG_PAUSE_S = 1.0
LONGEST_BACKLOG_PAUSE_S = 300.0


class SparkplugOutput(Output[SparkplugSettings]):
    """Tries the brokers in turn, and tells in the log and the metrics how it goes."""

    def __init__(self, host: OutputHost, settings: SparkplugSettings) -> None:
        self._host = host
        self._settings = settings
        self._identity = Identity(settings, host.plan.name, host.simulated)
        if host.state_shows_real_run():
            self._identity.avoid_real_run(f"{host.plan.state_dir} shows a real run")
        changed = Wakeup()
        commands = CommandHandler(host, settings.allow_write, self._identity.run, changed)
        pacer = Pacer(settings.backlog_rate)
        self._edge = Edge(
            host, settings, self._identity, commands, host.back_fill(), pacer, changed
        )
        self._primary_hosts = {url: PrimaryHost() for url in settings.urls}
        self._will = DeathCertificate(self._identity.node)
        self._session: Session | None = None
        self._may_have_rival = True
        self._short_connections = 0
        self._backlog_pauses = Backoff(FIRST_BACKLOG_PAUSE_S, LONGEST_BACKLOG_PAUSE_S)
        self._fault = "it has not connected yet"
        self._logged: dict[BrokerUrl, str] = {}
        self._stopping = asyncio.Event()
        self._stopped = asyncio.Event()
        host.export(self._families)
        host.offer_details(self._details)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._run)
            yield
            self._stopping.set()
            with anyio.move_on_after(SHUTDOWN_S if self._session else 0):
                await self._stopped.wait()
            tasks.cancel_scope.cancel()

    async def _run(self) -> None:
        backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        while not self._stopping.is_set():
            for url in self._settings.urls:
                began = anyio.current_time()
                try:
                    await self._attempt(url)
                except* ConnectionLost as errors:
                    self._note_failure(url, first_error(errors))
                if self._stopping.is_set():
                    self._stopped.set()
                    return
                backoff.reset_if_stable(anyio.current_time() - began)
            # The random share separates two bridges that evict each other in step.
            await anyio.sleep(backoff.next_pause() * random.uniform(0.7, 1))

    async def _attempt(self, url: BrokerUrl) -> None:
        """Return when the bridge stops. Raises `ConnectionLost`, perhaps in a group."""
        identity, terms = self._identity, BrokerTerms(url, retain=False)
        if self._may_have_rival:
            terms = await identity.wait_until_free(terms)
            self._may_have_rival = False
        if self._will.node != identity.node:
            self._will = DeathCertificate(identity.node)
        session = Session(self._edge, self._primary_hosts[url])
        opening = connect(self._settings, identity.client_id, self._will, session.receive, terms)
        async with opening as connection:
            began = anyio.current_time()
            if url not in self._logged:
                log.info("connected to %s with MQTT %s", url, connection.terms.version)
            self._session = session
            try:
                await session.run(connection, self._will.bd_seq, self._stopping)
            except* ConnectionLost as errors:
                self._note_end(first_error(errors), anyio.current_time() - began)
                raise
            finally:
                self._session = None
                if session.has_been_heard:
                    self._logged.clear()

    def _note_end(self, error: BaseException, seconds: float) -> None:
        """A short connection may have been ended by a rival, or by a message from the backlog."""
        if isinstance(error, HostOffline):
            self._short_connections = 0
            return
        self._may_have_rival = isinstance(error, IdTaken) or seconds < SHORT_CONNECTION_S
        self._short_connections = self._short_connections + 1 if seconds < SHORT_CONNECTION_S else 0
        backlog_ran_for = seconds - self._edge.backlog_pause
        if backlog_ran_for >= SHORT_CONNECTION_S:
            self._backlog_pauses.reset()
            self._edge.backlog_pause = 0.0
        elif backlog_ran_for >= 0:
            self._edge.backlog_pause = self._backlog_pauses.next_pause()

    def _note_failure(self, url: BrokerUrl, error: BaseException) -> None:
        self._fault = f"{url}: {error}"
        if self._short_connections >= SHORT_CONNECTIONS_UNTIL_HINT:
            self._fault += (
                ". Connections keep ending early: check the broker's limit on a packet's size, and "
                f"that it lets the edge node write and read {self._identity.node.everything()}"
            )
        if self._logged.get(url) != self._fault and not isinstance(error, IdTaken):
            self._logged[url] = self._fault
            log.error("%s; trying again", self._fault)

    def _details(self) -> dict[str, Any]:
        return {"fault": self._current_fault(), "node": str(self._identity.node)}

    def _current_fault(self) -> str | None:
        node = self._identity.node
        if self._identity.taken:
            return f"another bridge is the edge node {node}, so this one publishes nothing"
        if self._session is None:
            return self._fault
        if not self._session.born and self._settings.primary_host:
            return f"it waits for the primary host {self._settings.primary_host}"
        if self._session.born and not self._session.is_heard:
            return (
                "the broker does not give its heartbeat back, so events and history are kept. "
                f"The edge node must be allowed to write and read {node.everything()}"
            )
        return None

    def _families(self) -> Iterator[Family]:
        session, events = self._session, self._host.events
        for name, text, value in (
            ("connected", "1 while the broker is connected.", session is not None),
            ("born", "1 while the edge node publishes.", session is not None and session.born),
            (
                "heartbeat_heard",
                "1 while the broker gives the heartbeat back.",
                session is not None and session.is_heard,
            ),
            ("node_taken", "1 while another bridge has the node's id.", self._identity.taken),
            ("outbox_messages", "Events that are not yet known to be delivered.", events.waiting),
            ("outbox_oldest_age_seconds", "How long the oldest has waited.", events.oldest_age()),
        ):
            yield Family(f"sparkplug_{name}", "gauge", text, [({}, float(value))])
        for name, text, count in (
            ("births_total", "NBIRTH messages.", self._edge.births),
            ("events_dropped_total", "Events for which the outbox had no room.", events.dropped),
        ):
            yield Family(f"sparkplug_{name}", "counter", text, [({}, count)])
