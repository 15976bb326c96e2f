"""An open connection to a broker, as a driver sees it."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

import anyio

from adapters.kit.transport.errors import PortError
from bridge.model.errors import first_error
from bridge.outputs.common.broker.errors import ConnectionLost
from bridge.outputs.common.broker.settings import BrokerSettings, BrokerUrl
from bridge.outputs.common.broker.will import Will

if TYPE_CHECKING:
    from bridge.outputs.common.broker.connection import BrokerConnection, Message


class BrokerLink:
    """When the connection ends, the block that has opened the link is left with `PortError`."""

    def __init__(self) -> None:
        self.on_message: Callable[[str, bytes, bool], None] = lambda topic, payload, retained: None
        """Called with each message. `retained` says that it is from before the subscription."""
        self.on_round_trip: Callable[[float], None] = lambda sent: None
        """Called about once a second, with a time at which the broker was still passing on."""
        self._connection: BrokerConnection

    async def subscribe(self, filters: Iterable[str]) -> set[str]:
        """Return the filters that the broker has refused."""
        for each in filters:
            self._connection.subscribe(each)
        await self._connection.subscribed()
        return self._connection.refused_subscriptions

    def publish(self, topic: str, payload: bytes, expiry: int | None = None) -> None:
        """Publish at QoS 0. With MQTT 5, the broker drops it after `expiry` seconds."""
        self._connection.publish(topic, payload, expiry=expiry)
        self._connection.flush()

    def retain(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 1, for the broker to keep."""
        self._connection.publish_qos1(topic, payload, retain=True)
        self._connection.flush()

    async def round_trip(self) -> None:
        """Return once the broker has read all that was published before."""
        await self._connection.round_trip()

    def abort(self, reason: str) -> None:
        """End the connection, and drop whatever has not left this host."""
        self._connection.abort(reason)

    def _receive(self, message: "Message") -> None:
        self.on_message(*message)


@asynccontextmanager
async def open_link(
    settings: BrokerSettings, url: BrokerUrl, client_id: str, will: Will | None = None
) -> AsyncIterator[BrokerLink]:
    """Raises `PortError`."""
    from bridge.outputs.common.broker.client import BrokerTerms
    from bridge.outputs.common.broker.connecting import connect

    link, now = BrokerLink(), asyncio.get_running_loop().time
    reason = None
    try:
        opening = connect(settings, client_id, will, link._receive, BrokerTerms(url))
        async with opening as connection:
            link._connection = connection
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(connection.keep)
                tasks.start_soon(connection.keep_asking, now, lambda sent: link.on_round_trip(sent))
                yield link
                tasks.cancel_scope.cancel()
            connection.disconnect()
    except* ConnectionLost as errors:
        reason = first_error(errors)
    if reason is not None:
        raise PortError(f"{url}: {reason}")
