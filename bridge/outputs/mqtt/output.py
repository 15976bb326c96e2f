"""Stays connected to one of the site's brokers, under a name that this bridge may use."""

import asyncio
import logging
import random
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import Any

import anyio

from bridge.core.metrics import Family
from bridge.core.output_host import OutputHost
from bridge.model import Backoff
from bridge.model.errors import first_error
from bridge.outputs.common.broker.client import BrokerTerms
from bridge.outputs.common.broker.connecting import connect
from bridge.outputs.common.broker.connection import BrokerConnection, ConnectionLost
from bridge.outputs.common.broker.settings import BrokerUrl
from bridge.outputs.common.broker.will import Will
from bridge.outputs.mqtt.ownership.heartbeat import first_heartbeat
from bridge.outputs.mqtt.ownership.owner import NameTaken, NameUsedByRealRun, Ownership
from bridge.outputs.mqtt.publisher import Publisher
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.mqtt.topics import OFFLINE, Topics
from bridge.outputs.plugin import Output

log = logging.getLogger("mqtt")

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 5.0
SHUTDOWN_S = 3.0
SHORT_CONNECTION_S = 15.0
SHORT_CONNECTIONS_UNTIL_HINT = 3
SIMULATED = "-simulated"


class MqttOutput(Output[MqttSettings]):
    """Tries the brokers in turn, and tells in the log and the metrics how it goes.

    After a connection has ended, the first broker is tried again. If that fails, or connections
    keep ending early, the next has its turn. Each round of all brokers begins with a pause.
    """

    def __init__(self, host: OutputHost, settings: MqttSettings) -> None:
        self.connected = False
        """The bridge has its own connection. One that stands by for a taken name has not."""
        self.name = host.plan.name
        """The name in the topics. A simulated run may have another than its site."""
        self._host = host
        self._settings = settings
        self._heartbeat = first_heartbeat(
            host.directory, settings.refresh, host.simulated, host.run_id
        )
        self._stopping = asyncio.Event()
        self._stopped = asyncio.Event()
        self._has_connected = False
        self._connected_at = 0.0
        self._short_connections = 0
        self._outage = False
        self._last_failures: dict[BrokerUrl, str] = {}
        self._fault: str | None = "it has not connected yet"
        self._warned_of_version = False
        self._use_name()
        if host.simulated and host.state_shows_real_run():
            self._rename(f"{host.plan.state_dir} shows that a real run has used it")
        host.export(self._families)
        host.offer_details(self._details)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._run)
            try:
                yield
            finally:
                self._publisher.commands.close()
            self._stopping.set()
            with anyio.move_on_after(SHUTDOWN_S if self.connected else 0):
                await self._stopped.wait()
            tasks.cancel_scope.cancel()

    def _use_name(self) -> None:
        self._topics = Topics(f"{self._settings.prefix}/{self.name}")
        suffix = self.name.removeprefix(self._host.plan.name)
        own_id = self._settings.client_id or f"fieldbridge-{self._host.plan.name}"
        self._client_id = own_id + suffix
        self._ownership = Ownership(self._settings, self._topics, self._client_id, self._heartbeat)
        self._ownership.unreadable_is_real = not suffix
        self._publisher = Publisher(self._host, self._settings, self._topics)
        self._host.observe(*self._publisher.observers)

    def _rename(self, reason: str) -> None:
        old_name, self.name = self.name, self.name + SIMULATED
        log.warning(
            "this simulated run publishes as %s, not as %s: %s", self.name, old_name, reason
        )
        self._host.stop_observing(*self._publisher.observers)
        self._use_name()

    async def _run(self) -> None:
        urls = self._settings.urls
        backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        turn = 0
        while not self._stopping.is_set():
            url = urls[turn % len(urls)]
            error = await self._attempt(url)
            was_connected = self.connected
            self.connected = False
            if error is None:
                break
            if isinstance(error, NameUsedByRealRun):
                self._rename(str(error))
                continue
            if isinstance(error, NameTaken):
                self._short_connections = 1  # This makes the next query call the owner.
                continue
            self._outage = True
            if was_connected:
                self._note_loss(error)
            else:
                self._note_failure(url, error)
            if was_connected and self._short_connections <= 1:
                backoff.reset()
                turn = 0
            else:
                turn += 1
            if turn % len(urls) == 0:
                # The random share separates two bridges that evict each other in step.
                await anyio.sleep(backoff.next_pause() * random.uniform(0.7, 1))
        self._stopped.set()

    async def _attempt(self, url: BrokerUrl) -> BaseException | None:
        """Returns what has ended the connection, or None if the bridge has stopped."""
        error: BaseException | None = None
        try:
            terms = await self._ownership.wait_until_free(
                BrokerTerms(url), self._short_connections > 0
            )
            if self._ownership.had_real_run and not self._has_connected:
                # If the state directory is new, its totals would start again from 0.
                self._host.site_has_run_before(
                    "the broker shows that a bridge has run under this name before"
                )
            await self._session(terms)
        except* (ConnectionLost, NameUsedByRealRun) as errors:
            error = first_error(errors)
        return error

    async def _session(self, terms: BrokerTerms) -> None:
        will = Will(self._topics.status, OFFLINE)
        publisher = self._publisher
        opening = connect(self._settings, self._client_id, will, publisher.receive, terms)
        async with opening as connection:
            self.connected = self._has_connected = True
            self._connected_at = anyio.current_time()
            self._last_failures.clear()
            self._fault = None
            log.info("connected to %s with MQTT %s", terms.url, connection.terms.version)
            self._warn_of_limits(connection)
            try:
                await publisher.run(connection, self._ownership, self._stopping, self._outage)
            except* (NameTaken, NameUsedByRealRun):
                connection.disconnect()  # The will would call the other bridge offline.
                raise
            connection.disconnect()

    def _warn_of_limits(self, connection: BrokerConnection) -> None:
        if self._settings.retain and not connection.terms.retain:
            log.warning("the broker retains nothing, so new subscribers wait for the next refresh")
        if connection.terms.version == 5 or self._warned_of_version:
            return
        writable = any(
            point.plan.writable and not point.device.bus.plan.bus.settings.read_only
            for point in self._host.snapshot().points()
        )
        if writable and self._settings.allow_write:
            self._warned_of_version = True
            log.warning(
                "the connection uses MQTT 3.1.1, and points are writable. A retained command that "
                "crosses a link between brokers then looks new, and is carried out again at each "
                "relink. Use MQTT 5, or give each command `expires`"
            )

    def _note_loss(self, error: BaseException) -> None:
        self._fault = f"lost the broker: {error}"
        log.error("%s", self._fault)
        if anyio.current_time() - self._connected_at < SHORT_CONNECTION_S:
            self._short_connections += 1
        else:
            self._short_connections = 0
        if self._short_connections == SHORT_CONNECTIONS_UNTIL_HINT:
            log.error(
                "the broker keeps closing the connection, and its log will say why. Another "
                "client may be using the client id %s, or the broker may hang up on the retain "
                "flag (see mqtt.retain), on a large message or on a topic that it forbids",
                self._client_id,
            )

    def _note_failure(self, url: BrokerUrl, error: BaseException) -> None:
        self._short_connections = 0
        self._fault = f"cannot connect to {url}: {error}"
        if self._last_failures.get(url) != str(error):
            self._last_failures[url] = str(error)
            log.error("%s; trying again", self._fault)

    def _details(self) -> dict[str, Any]:
        return {"fault": self._fault, "base_topic": self._topics.base}

    def _families(self) -> Iterator[Family]:
        events = self._host.events
        publisher = self._publisher
        heard = publisher.status is not None and publisher.status.heard
        for name, text, value in (
            ("mqtt_connected", "1 while the broker is connected.", int(self.connected)),
            ("mqtt_status_heard", "1 while the broker gives the status back.", int(heard)),
            ("mqtt_name_taken", "1 while another bridge has the name.", int(self._ownership.taken)),
            ("mqtt_outbox_messages", "Events that wait for the broker.", events.waiting),
            ("mqtt_outbox_limit", "How many events may wait.", events.limit),
            (
                "mqtt_outbox_refused_messages",
                "Waiting events that the broker has refused, or not given back.",
                len(publisher.outbox.set_aside),
            ),
            (
                "mqtt_outbox_oldest_age_seconds",
                "How long the oldest event has waited for the broker.",
                events.oldest_age(),
            ),
        ):
            yield Family(name, "gauge", text, [({}, value)])
        dropped = {"event": events.dropped, **publisher.commands.dropped}
        samples = [({"kind": kind}, count) for kind, count in dropped.items()]
        yield Family("mqtt_dropped_total", "counter", "Messages that were dropped.", samples)
