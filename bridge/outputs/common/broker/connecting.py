"""Opens a connection, in the newest version of MQTT that the broker and the site allow."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial

import anyio

from bridge.config.credentials.files import CredentialError
from bridge.outputs.common.broker import errors
from bridge.outputs.common.broker.client import BrokerTerms, dial
from bridge.outputs.common.broker.connection import BrokerConnection, Message
from bridge.outputs.common.broker.errors import ConnectionLost
from bridge.outputs.common.broker.settings import BrokerSettings

CONNECT_S = 10.0


@asynccontextmanager
async def connect(
    settings: BrokerSettings,
    client_id: str,
    will: tuple[str, bytes] | None,
    receive: Callable[[Message], None],
    terms: BrokerTerms | None = None,
) -> AsyncIterator[BrokerConnection]:
    """Connect with a new client, so that nothing of an old connection is sent again.

    Unless the settings or the `terms` name a version, this tries MQTT 5 and then 3.1.1.
    Raises `ConnectionLost`.
    """
    terms = terms or BrokerTerms(settings.urls[0])
    version = settings.version or terms.version
    terms = terms._replace(version=version or 5, retain=terms.retain and settings.retain)
    try:
        connection = await _open(settings, terms, client_id, will, receive)
    except errors.NotUnderstood:
        if version:
            raise
        terms = terms._replace(version="3.1.1")
        connection = await _open(settings, terms, client_id, will, receive)
    try:
        yield connection
    finally:
        connection.close()


async def _open(
    settings: BrokerSettings,
    terms: BrokerTerms,
    client_id: str,
    will: tuple[str, bytes] | None,
    receive: Callable[[Message], None],
) -> BrokerConnection:
    try:
        client = await anyio.to_thread.run_sync(
            dial, settings, terms, client_id, will, abandon_on_cancel=True
        )
    except (OSError, ValueError, CredentialError) as error:
        raise ConnectionLost(str(getattr(error, "strerror", None) or error)) from error
    explain = partial(errors.refusal, settings, will[0] if will else None)
    connection = BrokerConnection(client, terms, receive, explain)
    try:
        with anyio.move_on_after(CONNECT_S):
            await connection.accepted()
            return connection
        raise errors.NoAnswer(f"the broker did not answer within {CONNECT_S:g} s")
    except BaseException:
        connection.close()
        raise
