"""The demo's own MQTT broker. It is not fit for a plant."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.util import find_spec
from typing import Any

import anyio

from bridge.config.settings.types import Listen
from bridge.model import UserError

_STOP_S = 2.0


def is_installed() -> bool:
    return find_spec("amqtt") is not None


def _report_unless_the_brokers(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """amqtt leaves a failed task behind when a client goes while a message is on its way to it."""
    trace = getattr(context.get("exception"), "__traceback__", None)
    if trace is None or not trace.tb_frame.f_globals.get("__name__", "").startswith("amqtt."):
        loop.default_exception_handler(context)


@asynccontextmanager
async def embedded_broker(address: Listen) -> AsyncIterator[None]:
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    class OwnTopicsBroker(Broker):  # type: ignore[misc]
        """amqtt sends a new client what is retained for the subscriptions of every client."""

        async def _publish_retained_messages_for_subscription(
            self, subscription: tuple[str, int], session: Any
        ) -> None:
            subscribers = self._subscriptions.get(subscription[0], ())
            if any(subscriber is session for subscriber, _ in subscribers):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    asyncio.get_running_loop().set_exception_handler(_report_unless_the_brokers)
    broker = OwnTopicsBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": str(address)}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise UserError(f"the demo's broker cannot listen on {address}: {error}") from error
    try:
        yield
    finally:
        with anyio.move_on_after(_STOP_S, shield=True):
            await broker.shutdown()
