"""Opens a connection, in the newest version of MQTT that the broker and the site allow."""

import uuid
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import anyio

from bridge.config.credentials.files import CredentialError
from bridge.outputs.common.broker import errors
from bridge.outputs.common.broker.client import BrokerTerms, dial
from bridge.outputs.common.broker.connection import BrokerConnection, Message
from bridge.outputs.common.broker.errors import ConnectionLost, NoAnswer, NotUnderstood, Refused
from bridge.outputs.common.broker.settings import BrokerSettings
from bridge.outputs.common.broker.will import Will

CONNECT_S = 10.0


@asynccontextmanager
async def connect(
    settings: BrokerSettings,
    client_id: str,
    will: Will | None,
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
    except NotUnderstood:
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
    will: Will | None,
    receive: Callable[[Message], None],
) -> BrokerConnection:
    try:
        client = await anyio.to_thread.run_sync(
            dial, settings, terms, client_id, will, abandon_on_cancel=True
        )
    except (OSError, ValueError, CredentialError) as error:
        raise ConnectionLost(str(getattr(error, "strerror", None) or error)) from error
    if will:
        will.sent()
    explain = partial(errors.refusal, settings, will.topic if will else None)
    connection = BrokerConnection(client, terms, receive, explain)
    try:
        with anyio.move_on_after(CONNECT_S):
            await connection.accepted()
            return connection
        raise NoAnswer(f"the broker did not answer within {CONNECT_S:g} s")
    except BaseException:
        connection.close()
        raise


def temporary_id(settings: BrokerSettings) -> str:
    """A new client id. It begins like the bridge's own, since brokers often admit by prefix."""
    if settings.client_id:
        return f"{settings.client_id}-{uuid.uuid4().hex[:6]}"
    return f"fieldbridge-{uuid.uuid4().hex[:11]}"  # 23 characters, which every broker must take


@asynccontextmanager
async def temporary_connection(
    settings: BrokerSettings,
    terms: BrokerTerms,
    receive: Callable[[Message], None],
    own_id: str | None,
) -> AsyncIterator[tuple[BrokerConnection, str]]:
    """Give a connection that has no will and is kept alive, and its client id.

    If the broker refuses a new client id, this tries `own_id`, which evicts whoever has that.
    Raises `ConnectionLost`, perhaps in a group.
    """
    async with AsyncExitStack() as stack:

        async def enter(client_id: str) -> BrokerConnection:
            opening = connect(settings, client_id, None, receive, terms)
            return await stack.enter_async_context(opening)

        client_id = temporary_id(settings)
        try:
            connection = await enter(client_id)
        except (Refused, NotUnderstood) as error:
            if own_id is None or isinstance(error, NoAnswer):
                raise
            try:
                # A broker that was just starting must not be taken for one that refuses the id.
                connection = await enter(client_id)
            except (Refused, NotUnderstood):
                client_id = own_id
                connection = await enter(client_id)
        async with anyio.create_task_group() as keeper:
            keeper.start_soon(connection.keep)
            yield connection, client_id
            keeper.cancel_scope.cancel()
        connection.disconnect()
